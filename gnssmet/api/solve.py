"""`gnssmet solve`."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

from gnssmet.api.open_run import Run
from gnssmet.config.network import Overrides, PathLike
from gnssmet.pipeline.workers import Workers

if TYPE_CHECKING:
    import xarray as xr

    Given = PathLike | xr.Dataset
from gnssmet.api.run import _configure, _do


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
