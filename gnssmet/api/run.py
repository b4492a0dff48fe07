"""The main job and its two halves."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from gnssmet.api.open_run import Run, open_run
from gnssmet.config.network import Network, Overrides, PathLike, configure
from gnssmet.config.settings import PRESET_NOTES, Settings
from gnssmet.core.notices import Notice, collect, warn
from gnssmet.core.version import __version__
from gnssmet.inputs.files import Inputs
from gnssmet.inputs.survey import survey
from gnssmet.pipeline.day import of_one_origin
from gnssmet.pipeline.record import Stopwatch
from gnssmet.pipeline.solve import is_done, job_key, note_done, solve_stage
from gnssmet.pipeline.terrain import keep_terrain
from gnssmet.pipeline.workers import Workers
from gnssmet.storage.commit import Update, update

if TYPE_CHECKING:
    import xarray as xr

    Given = PathLike | xr.Dataset

Job = Literal["solution", "maps", "pictures"]
"""How far a run goes."""


def run(
    paths: "Given | Iterable[Given]",
    out: PathLike | None = None,
    *,
    preset: str | None = None,
    settings: Overrides | None = None,
    pictures: bool = True,
    workers: int = 1,
    scheduler: str | None = None,
) -> Run:
    """Solve a network and map it: the main job.

    `paths` are files, folders, a network.toml, or observations that georinex has loaded.
    `out` is the run folder, by default `outputs/<name>`.
    `settings` overrides keys of network.toml, as in `{"map.grid_km": 2}`.
    `pictures=False` skips the PNGs, the animation and the report.
    `workers` local processes, or the Dask `scheduler` at an address, share many days or stations.
    Raises InputError where nothing can be solved; the folder then stays as it was.
    """
    job: Job = "pictures" if pictures else "maps"
    return _do(job, *_configure(paths, preset, settings), out, Workers(workers, scheduler))


def _configure(
    given: "Given | Iterable[Given]", preset: str | None, settings: Overrides | None
) -> tuple[Network, list[Any]]:
    """The network of the paths, and the Datasets among them."""
    several = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
    items: list[Any] = list(given) if several else [given]  # type: ignore[arg-type]
    paths = [item for item in items if not hasattr(item, "data_vars")]
    return configure(paths, preset, settings), [
        item for item in items if hasattr(item, "data_vars")
    ]


def _do(
    job: Job, network: Network, datasets: list[Any], out: PathLike | None, workers: Workers
) -> Run:
    settings, watch = network.settings, Stopwatch()
    with update(Path(out or network.default_folder)) as change:
        with collect() as notices, ExitStack() as stack:
            if settings.preset:
                warn("preset", PRESET_NOTES[settings.preset])
            with watch.stage("read"):
                inputs = stack.enter_context(
                    survey(network.paths, settings.reading, change.cache, datasets)
                )
            inputs = of_one_origin(inputs, settings.reading)
            if is_done(change, key := job_key(job, inputs, settings, notices)):
                return open_run(change.folder)
            solved = solve_stage(inputs, settings, change, workers, watch, notices)
            keep_terrain(inputs, network, change)
        record = _record(network, inputs, solved, watch)
        _add_warnings(record, notices, "solve")
        if job != "solution":
            _map(change, record, settings, pictures=job == "pictures")
        change.commit(record)
        note_done(change, key, record)
    return open_run(change.folder)


def _record(
    network: Network, inputs: Inputs, solved: dict[str, Any], watch: Stopwatch
) -> dict[str, Any]:
    settings = network.settings.model_dump(mode="json")
    return {
        "version": __version__,
        "name": network.name,
        "simulated": any(file.simulated for file in inputs.files),
        **solved,
        "warnings": [],
        "left_out": [],
        "stage_times_s": watch.times_s,
        "settings": settings,
        "solved_with": settings,
        "inputs": [
            {"path": str(file.source), "format": file.format, "sha256": file.sha256}
            for file in inputs.files
        ],
    }


def _map(change: Update, record: dict[str, Any], settings: Settings, pictures: bool) -> None:
    # Imported here, so that solving alone does not wait for the libraries of maps and pictures.
    from gnssmet.pipeline.maps import map_stage

    watch = Stopwatch()
    record.pop("map", None)
    record |= {"name": settings.name, "settings": settings.model_dump(mode="json")}
    record["stage_times_s"].pop("pictures", None)
    with watch.stage("map"), collect() as notices:
        region = map_stage(change, record, settings)
    _add_warnings(record, notices, "map")
    if pictures:
        from gnssmet.pipeline.pictures import picture_stage

        with watch.stage("pictures"), collect() as notices:
            picture_stage(change, record, region, settings)
        _add_warnings(record, notices, "map")
    record["stage_times_s"] |= watch.times_s


def _add_warnings(record: dict[str, Any], notices: Sequence[Notice], stage: str) -> None:
    record["warnings"] += [
        {
            "stage": stage,
            "topic": notice.topic,
            "message": notice.message,
            "left_out": notice.left_out,
        }
        for notice in notices
    ]
    record["left_out"] = list(
        dict.fromkeys(w["left_out"] for w in record["warnings"] if w["left_out"])
    )
