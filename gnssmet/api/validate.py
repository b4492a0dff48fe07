"""Scoring the maps of a run against its own stations."""

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from gnssmet.api.open_run import settings_of, stored_run
from gnssmet.config.network import Overrides, PathLike
from gnssmet.core.errors import InputError
from gnssmet.core.notices import track, warn
from gnssmet.maps.cross_validation import leave_one_out_scores
from gnssmet.maps.methods import INTERPOLATORS
from gnssmet.maps.region import plan_region
from gnssmet.pipeline.maps import map_days, midnights


def validate(run: PathLike, *, settings: Overrides | None = None) -> pd.DataFrame:
    """Leave-one-station-out scores of a solved run, by method and station.

    Every hour, each station is predicted from those more than 1 km away. The columns are `method`,
    `station`, `inside` (the outline of the others), `count`, `bias_mm` (map less station),
    `rms_mm`, `coverage_pct` (of the 95 % interval) and `m2_rms_mm` (from zenith values alone).
    Each method's last row, `all`, holds the stations that are inside.
    `settings` overrides the run's, as in `{"map.reach_km": 300}`.
    """
    solved = stored_run(run)
    chosen = settings_of(solved, settings).map
    region, dates = plan_region(solved.table("stations"), chosen), midnights(solved.record, chosen)
    tallies: dict[str, list[np.ndarray]] = {name: [] for name in INTERPOLATORS}
    days = map_days(solved.solution, dates, region, chosen)
    with threadpool_limits(1, "blas"):
        for day in track("Validating", days, len(dates)):
            for name, method in INTERPOLATORS.items():
                tallies[name].append(day.tally(method(day.readings)))
    tables = {
        name: leave_one_out_scores(np.sum(t, axis=0), region.stations.index)
        for name, t in tallies.items()
    }
    table = pd.concat(tables, names=["method"]).reset_index("method").reset_index(drop=True)
    if table.empty:
        remedy = "Compare it with sondes or another solution: gnssmet validate RUN --against PATH."
        raise InputError("no three of its stations have delays at one time", remedy, solved.folder)
    if not table["inside"].any():
        warn("validate", "No station lies inside the others, so these are scores of extrapolation.")
    return table
