"""Scoring the maps of a run against its own stations."""

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from gnssmet.api.open_run import settings_of, stored_run
from gnssmet.config.network import Overrides, PathLike
from gnssmet.core.errors import InputError
from gnssmet.core.notices import listed, track, warn
from gnssmet.maps.cross_validation import leave_one_out_scores
from gnssmet.maps.methods import INTERPOLATORS
from gnssmet.pipeline.fields import Fields


def validate(run: PathLike, *, settings: Overrides | None = None) -> pd.DataFrame:
    """Leave-one-station-out scores of a solved run, by method and station.

    Every hour, each station is predicted from those more than 1 km away. The columns are `method`,
    `station`, `inside` (the outline of the others), `count`, `bias_mm` (map less station),
    `rms_mm`, `coverage_pct` (of the 95 % interval, from the map's sigma and the station's),
    `m2_rms_mm` (from zenith values alone) and `offset_mm` (the steady offset, over several days).
    Each method's last row, `all`, holds the stations that are inside.
    `settings` overrides the run's, as in `{"map.reach_km": 300}`.
    """
    solved = stored_run(run)
    chosen = settings_of(solved, settings).map
    tables = {}
    for name in INTERPOLATORS:
        fields = Fields.of(solved, chosen.model_copy(update={"method": name}), days_kept=0)
        names, sums, offsets_mm, unsure = fields.region.stations.index, [], [], []
        with threadpool_limits(1, "blas"):
            for day in track("Validating", fields.days(), len(fields.midnights)):
                sums.append(day.tally())
                if not day.interpolator.converged:
                    unsure.append(np.datetime_as_string(day.midnight, "D"))
                if (biases := day.readings.biases) and sums[-1].any():
                    offsets_mm.append(biases.offset_mm)
        if unsure:
            cause = f"A fit of the {name} parameters did not converge on {listed(unsure)}"
            warn("validate", f"{cause}, so the scores are less sure. Look for faulty stations.")
        scores = leave_one_out_scores(np.sum(sums, axis=0), names)
        offset_mm = pd.DataFrame(offsets_mm, columns=names, dtype=float).mean()
        tables[name] = scores.assign(offset_mm=scores["station"].map(offset_mm))
    table = pd.concat(tables, names=["method"]).reset_index("method").reset_index(drop=True)
    if table.empty:
        remedy = "Compare it with sondes or another solution: gnssmet validate RUN --against PATH."
        raise InputError("no three of its stations have delays at one time", remedy, solved.folder)
    if not table["inside"].any():
        warn("validate", "No station lies inside the others, so these are scores of extrapolation.")
    return table
