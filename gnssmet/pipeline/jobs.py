"""The main job and its two halves."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from gnssmet.core.errors import InputError
from gnssmet.core.notices import Notice, collect, warn
from gnssmet.core.version import __version__
from gnssmet.pipeline.configure import Network, Overrides, PathLike, configure, nested, resolve
from gnssmet.pipeline.folder import Update, read_record, update
from gnssmet.pipeline.inputs import Inputs
from gnssmet.pipeline.run import Run, open_run
from gnssmet.pipeline.settings import MAP_SECTIONS, PRESET_NOTES, Settings
from gnssmet.pipeline.solutions import of_one_origin
from gnssmet.pipeline.solving import SOLVED_FILES, solve_stage
from gnssmet.pipeline.survey import survey
from gnssmet.pipeline.terrain import keep_terrain
from gnssmet.pipeline.timing import Stopwatch
from gnssmet.pipeline.unchanged import is_done, job_key, note_done
from gnssmet.pipeline.workers import Workers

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


def solve(
    paths: "Given | Iterable[Given]",
    out: PathLike | None = None,
    *,
    preset: str | None = None,
    settings: Overrides | None = None,
    workers: int = 1,
    scheduler: str | None = None,
) -> Run:
    """Turn observations, or another program's solution, into zenith and slant water.

    The arguments are those of `run`. Maps of an earlier run in the folder are removed.
    """
    return _do("solution", *_configure(paths, preset, settings), out, Workers(workers, scheduler))


def map_run(
    run: PathLike,
    *,
    preset: str | None = None,
    settings: Overrides | None = None,
    pictures: bool = True,
) -> Run:
    """Make the maps, animation and report of a solved run; again, if other settings are given.

    The settings start from those that the run was solved with.
    """
    folder = Path(run)
    read_record(folder)
    with update(folder) as change:
        record = read_record(folder)
        solved = record["solved_with"]
        if fixed := [key for key in nested(settings or {}) if key not in MAP_SECTIONS]:
            resolve(solved, None, settings)  # a misspelt key gets its suggestion first
            cause = f"The {fixed[0]} settings cannot change once a run is solved"
            raise InputError(cause, "Give them to `gnssmet run` or `gnssmet solve`.")
        changed = resolve(solved, preset, settings).model_dump(
            mode="json", include=set(MAP_SECTIONS)
        )
        record["warnings"] = [w for w in record["warnings"] if w["stage"] == "solve"]
        if preset and preset != solved["preset"]:
            note = f"The run was solved without {preset}, so only its map settings apply."
            _add_warnings(record, [Notice("preset", note)], "map")
        _map(change, record, resolve(solved | changed, None, None), pictures)
        change.commit(record, keep=SOLVED_FILES)
    return open_run(folder)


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
    from gnssmet.pipeline.mapping import map_stage

    watch = Stopwatch()
    record.pop("map", None)
    record |= {"name": settings.name, "settings": settings.model_dump(mode="json")}
    record["stage_times_s"].pop("pictures", None)
    with watch.stage("map"), collect() as notices:
        region = map_stage(change, record, settings)
    _add_warnings(record, notices, "map")
    if pictures:
        from gnssmet.pipeline.drawing import picture_stage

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
