"""The main job."""

from collections.abc import Iterable
from contextlib import nullcontext
from pathlib import Path

from gnssmet.api.open_run import Run, open_run
from gnssmet.config.network import Overrides, PathLike
from gnssmet.core.record import RunRecord
from gnssmet.pipeline.maps import map_stage
from gnssmet.pipeline.pictures import importing_matplotlib, picture_stage
from gnssmet.pipeline.solve import Given, configure_given, read_stage, solve_stage
from gnssmet.pipeline.stages import Stages
from gnssmet.pipeline.workers import Workers
from gnssmet.storage.commit import updating


def run(
    paths: "Given | Iterable[Given]",
    out: PathLike | None = None,
    *,
    preset: str | None = None,
    settings: Overrides | None = None,
    pictures: bool = True,
    workers: int = 1,
    scheduler: str | None = None,
    fetch: bool = False,
) -> Run:
    """Solve a network and map it: the main job.

    `paths` are files, folders, a network.toml, or observations that georinex has loaded.
    `out` is the run folder, by default `outputs/<name>`.
    `settings` overrides keys of network.toml, as in `{"map.grid_km": 2}`.
    `pictures=False` skips the PNGs, the animation and the report.
    `workers` local processes, or the Dask `scheduler` at an address, share many days or stations.
    `fetch=True` first downloads what the inputs lack; see docs/fetching.md.
    Raises InputError where nothing can be solved; the folder then stays as it was.
    """
    network, datasets = configure_given(paths, preset, settings)
    pool = Workers(workers, scheduler)
    with updating(Path(out or network.default_folder)) as update, pool.start():
        with read_stage(update, network, datasets, fetch) as job:
            stages = Stages(update, job)
            solved = stages.do("solution", lambda: solve_stage(update, job))

        def maps() -> RunRecord:
            with importing_matplotlib() if pictures else nullcontext():
                return map_stage(update, solved, network.settings)[0]

        mapped = stages.do("maps", maps)
        if pictures:
            stages.do("pictures", lambda: picture_stage(update, mapped, network.settings))
        stages.commit()
        return open_run(update.folder)
