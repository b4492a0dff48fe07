"""The first half of the main job."""

from collections.abc import Iterable
from pathlib import Path

from gnssmet.api.open_run import Run, open_run
from gnssmet.config.network import Overrides, PathLike
from gnssmet.pipeline.solve import Given, configure_given, read_stage, solve_stage
from gnssmet.pipeline.stages import Stages
from gnssmet.pipeline.workers import Workers
from gnssmet.storage.commit import updating


def solve(
    paths: "Given | Iterable[Given]",
    out: PathLike | None = None,
    *,
    preset: str | None = None,
    settings: Overrides | None = None,
    workers: int = 1,
    scheduler: str | None = None,
    fetch: bool = False,
) -> Run:
    """Turn observations, or another program's solution, into zenith and slant water.

    The arguments are those of `run`. Maps of an earlier run in the folder are removed.
    """
    network, datasets = configure_given(paths, preset, settings)
    pool = Workers(workers, scheduler)
    with updating(Path(out or network.default_folder)) as update, pool.start():
        with read_stage(update, network, datasets, fetch) as job:
            stages = Stages(update, job)
            stages.do("solution", lambda: solve_stage(update, job))
        stages.commit()
        return open_run(update.folder)
