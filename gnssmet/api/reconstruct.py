"""The 3-D field of water vapour: `gnssmet tomography`."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, overload

import numpy as np
import pandas as pd

from gnssmet.api.open_run import Run, stored_run
from gnssmet.api.sample import parse_points
from gnssmet.config.network import Network, Overrides, PathLike, configure, nested, resolve_settings
from gnssmet.core.errors import InputError
from gnssmet.core.notices import warn
from gnssmet.core.record import RunRecord
from gnssmet.formats.source import Source
from gnssmet.formats.tables.user_tables import read_points
from gnssmet.formats.vapour_file import VAPOUR, VAPOUR_FILES
from gnssmet.inputs.humidity import open_sources
from gnssmet.pipeline.tomography import plan_tomography, tomography_stage
from gnssmet.storage.commit import updating
from gnssmet.storage.pinned import PinnedFile
from gnssmet.storage.runs import commit_run, read_record
from gnssmet.tomography.covariance import TOP_M
from gnssmet.tomography.field import POINT_COLUMNS, Points

if TYPE_CHECKING:
    import xarray as xr

REPORT = "report.html"
SECTIONS = ("tomography", "time", "reading", "pictures")
"""The settings that have an effect."""
Paths = PathLike | Iterable[PathLike]


@overload
def reconstruct(
    run: PathLike,
    paths: Paths = (),
    *,
    points: None = None,
    settings: Overrides | None = None,
    pictures: bool = True,
) -> "xr.Dataset": ...
@overload
def reconstruct(
    run: PathLike,
    paths: Paths = (),
    *,
    points: PathLike | pd.DataFrame,
    settings: Overrides | None = None,
    pictures: bool = True,
) -> pd.DataFrame: ...
def reconstruct(
    run: PathLike,
    paths: Paths = (),
    *,
    points: PathLike | pd.DataFrame | None = None,
    settings: Overrides | None = None,
    pictures: bool = True,
) -> "xr.Dataset | pd.DataFrame":
    """Estimate the 3-D field of water vapour above a solved run, and store it as vapour.nc.

    `paths` are sondes, a weather model or surface weather. Sondes also score the field, each site
    left out in turn, in vapour_validation.csv. `settings` overrides the run's, as in
    `{"tomography.voxel_km": 10}`. See docs/tomography.md.

    Returns the field, opened lazily. With `points`, a table or its file as `sample` takes them, it
    returns those in order with `wet_refractivity_ppm`, `density_g_m3` and their sigmas, which are
    NaN outside the field. Either way `attrs["files"]` names what was written.
    Raises InputError for bad input; an earlier field then stays as it was.
    """
    given = stored_run(run)
    with updating(given.folder) as update:
        record = read_record(update.folder)
        if isinstance(run, Run) and not record.has_solution_of(given.record):
            remedy = "Solve this run again, or give the folder to use what it holds now."
            raise InputError("another run has replaced this one", remedy, given.folder)
        network = _configure(record, paths, settings)
        chosen = network.settings
        domain, epochs = plan = plan_tomography(update, record, chosen)
        wanted = None
        if points is not None:
            if not isinstance(points, pd.DataFrame):
                points = read_points(Source(Path(points), hints=chosen.reading))
            step = np.timedelta64(chosen.tomography.interval_min, "m")
            wanted = Points(domain, step, *parse_points(points, TOP_M))
        with open_sources(network, record, domain, epochs) as sources:
            profiles = tomography_stage(update, record, chosen, plan, sources, wanted)
        if pictures:
            from gnssmet.display.sheet import Caption  # Matplotlib is slow to import
            from gnssmet.display.tomography import draw_field

            draw_field(
                update.staging,
                domain,
                profiles,
                Caption.of_run(record),
                chosen.tomography,
                chosen.pictures,
            )
        kept = [name for name in record.files if name not in VAPOUR_FILES]
        if pictures or REPORT in kept:  # or its tab would show the earlier field
            from gnssmet.pipeline.pictures import report_stage

            shown = record.model_copy(update={"files": [*kept, *update.staged()]})
            report_stage(update, shown, resolve_settings(record.settings, None, None))
        files = [name for name in (VAPOUR, REPORT, *VAPOUR_FILES[1:]) if name in update.staged()]
        commit_run(update, record, keep=kept)
        result = (
            PinnedFile(update.folder / VAPOUR).xarray()
            if wanted is None
            else _table(points, wanted)
        )
    result.attrs["files"] = [str(update.folder / name) for name in files]
    return result


def _configure(record: RunRecord, paths: Paths, overrides: Overrides | None) -> Network:
    """The run's settings, then those of a network.toml among the paths, then the overrides.

    The run's `reading` describes its own files, and so does not apply to those given here.
    """
    network = configure(paths, None, overrides)
    if fixed := [key for key in nested(overrides or {}) if key.lower() not in SECTIONS]:
        cause = f"The {fixed[0]} settings have no effect on a tomography"
        raise InputError(cause, f"Those of {', '.join(SECTIONS)} have.")
    stated = network.settings.model_dump(mode="json", include=set(SECTIONS), exclude_unset=True)
    stored = {name: value for name, value in record.settings.items() if name != "reading"}
    return replace(network, settings=resolve_settings(stored, None, stated))


def _table(points: pd.DataFrame, wanted: Points) -> pd.DataFrame:
    values = wanted.values()
    if empty := np.isnan(values[0]).sum():
        cause = "are incomplete, or lie under the ground or outside the grid or its times"
        warn("tomography", f"{empty} of {len(points)} points have no value. They {cause}.")
    return points.assign(**dict(zip(POINT_COLUMNS, values, strict=True)))
