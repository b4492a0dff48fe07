"""Warnings for observations that the orbits or the chosen interval leave unused."""

from collections.abc import Sequence

import numpy as np

from gnssmet.core.arrays import TimeArray
from gnssmet.core.notices import listed, warn
from gnssmet.core.observations import Observations
from gnssmet.estimation.model import Station
from gnssmet.estimation.sky import Sky
from gnssmet.geodesy.time import SECOND, label

# Clock products are tabulated this often, or at a divisor of it.
CLOCK_STEP_S = 900


def warn_of_lost_epochs(
    stations: Sequence[Station], observations: Sequence[Observations], sky: Sky, interval_s: int
) -> None:
    """Say where the solution is thinner than the files and the settings lead one to expect."""
    covered = np.asarray(sky.usable.any(axis=1))
    inside = np.maximum.accumulate(covered) & np.maximum.accumulate(covered[::-1])[::-1]
    if len(gap := sky.time[inside & ~covered]):
        warn(
            "orbits",
            f"{len(gap)} epochs between {label(gap[0])} and {label(gap[-1])} have no orbits or "
            "clocks, and are not solved. Add SP3 files without that gap.",
        )

    given = {records.station: records for records in observations}
    thinned: dict[tuple[int, int], list[str]] = {}
    for station in stations:
        used_s = _usual_step_s(sky.time[station.measurements.epoch])
        if used_s > interval_s:
            records = next(iter(given[station.site.name].tracking.values()))
            if used_s > (recorded_s := _usual_step_s(records.time)) > 0:
                thinned.setdefault((recorded_s, used_s), []).append(station.site.name)
    for (recorded_s, used_s), names in thinned.items():
        warn(
            "interval",
            f"The records of {listed(names)} are {recorded_s} s apart, and meet "
            f"estimation.interval_s = {interval_s} only every {used_s} s. "
            f"Choose a multiple of {recorded_s} s.",
        )

    tied_s = _usual_step_s(sky.time[np.isfinite(sky.clock_sigma_m).any(axis=1)])
    if tied_s > CLOCK_STEP_S and CLOCK_STEP_S % interval_s:
        warn(
            "interval",
            f"estimation.interval_s = {interval_s} meets the precise clocks only every {tied_s} s, "
            f"which weakens the delays. Choose a divisor of {CLOCK_STEP_S} s, or add a clock file.",
        )


def _usual_step_s(time: TimeArray) -> int:
    """Of times that run forward satellite by satellite; zero if there is no step."""
    steps_s = np.diff(time) / SECOND
    return round(float(np.median(steps_s[steps_s > 0]))) if (steps_s > 0).any() else 0
