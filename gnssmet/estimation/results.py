"""Reading each station's results out of a fit."""

from dataclasses import dataclass

import numpy as np

from gnssmet.core.arrays import FloatArray, IntArray, group_median
from gnssmet.estimation.adjustment import Fit, Problem
from gnssmet.estimation.ambiguities import Fixes
from gnssmet.estimation.parameters import setup_slots
from gnssmet.estimation.paths import Columns
from gnssmet.estimation.signals import PAIRS
from gnssmet.estimation.sky import PRECISE_CLOCK_M


@dataclass(frozen=True)
class Residuals(Columns):
    """One station's rows of a fit."""

    epoch: IntArray
    satellite: IntArray
    azimuth_deg: FloatArray
    elevation_deg: FloatArray
    phase_m: FloatArray
    """With both clocks taken out."""
    unexplained_m: FloatArray
    """The same, but for a path that alone sees its satellite and so shares no clock with others."""
    one_way_m: FloatArray
    """With the product's satellite clock; NaN where that is not precise."""


@dataclass(frozen=True)
class StationResult:
    """Corrections to a station's a priori values, at the times asked for."""

    offset_m: FloatArray
    zenith_m: FloatArray
    zenith_sigma_m: FloatArray
    shared_sigma_m: FloatArray
    """The part of that sigma which the stations of the fit have in common."""
    gradient_m: FloatArray
    """North and east; NaN if they were not estimated."""
    gradient_sigma_m: FloatArray
    residuals: Residuals
    arcs: int
    fixed: IntArray
    """Of the double differences on the baseline that joins this station, by pair of frequencies."""
    fixable: IntArray


def station_results(
    fit: Fit, fixes: Fixes | None, problem: Problem, time_s: FloatArray
) -> dict[int, StationResult]:
    """The results of the stations that have rows in the fit, by their number."""
    paths, count = fit.paths, len(problem.positions_m)

    def series(values: FloatArray, nodes_s: FloatArray) -> FloatArray:
        rows = [np.interp(time_s, nodes_s, row) for row in values.reshape(-1, len(nodes_s))]
        return np.reshape(rows, (count, -1, len(time_s)))

    zenith_m, zenith_sigma_m = (
        series(f("zenith"), problem.zenith_nodes_s) for f in (fit.values, fit.sigmas)
    )
    gradient_m = gradient_sigma_m = np.full((count, 2, len(time_s)), np.nan)
    if (nodes_s := problem.gradient_nodes_s) is not None:
        gradient_m, gradient_sigma_m = (
            series(f("gradients"), nodes_s) for f in (fit.values, fit.sigmas)
        )

    shared_m = np.interp(time_s, problem.zenith_nodes_s, _shared_sigma_m(fit, count))

    phase_m, clock_m = fit.residuals_m()
    precise = problem.sky.clock_sigma_m[paths.epoch, paths.satellite] <= PRECISE_CLOCK_M
    if precise.any():
        # Some products carry broadcast clocks, and some antenna files outdated satellites.
        satellite = paths.satellite[precise]
        usual_m = group_median(satellite, np.abs(clock_m[precise]))[satellite]
        precise[precise] = 1.4826 * usual_m <= 2 * PRECISE_CLOCK_M
    one_way_m = np.where(precise, phase_m + clock_m, np.nan)
    slot = fit.normals.clocks.cube.satellite_clock
    unexplained_m = np.where(precise & (np.bincount(slot)[slot] == 1), one_way_m, phase_m)
    residuals = Residuals(
        paths.epoch,
        paths.satellite,
        paths.azimuth_deg,
        paths.elevation_deg,
        phase_m,
        unexplained_m,
        one_way_m,
    )
    offsets_m, slots, starts = (
        fit.values("coordinates").reshape(-1, 3),
        setup_slots(paths),
        paths.arc_start,
    )
    fixed, fixable = np.zeros((2, count, len(PAIRS)), np.int64)
    if fixes:
        for counts, found in ((fixed, fixes.fixed), (fixable, fixes.fixable)):
            np.add.at(counts, (paths.station[starts][found.arcs[:, 1]], found.pair), 1)
    results = {}
    for station in np.unique(paths.station).tolist():
        rows = np.arange(*np.searchsorted(paths.station, [station, station + 1]))
        results[station] = StationResult(
            offset_m=offsets_m[np.bincount(slots[rows]).argmax()],
            zenith_m=zenith_m[station, 0],
            zenith_sigma_m=zenith_sigma_m[station, 0],
            shared_sigma_m=np.minimum(shared_m, zenith_sigma_m[station, 0]),
            gradient_m=gradient_m[station],
            gradient_sigma_m=np.sqrt(np.mean(gradient_sigma_m[station] ** 2, axis=0)),
            residuals=residuals.take(rows),
            arcs=int(starts[rows].sum()),
            fixed=fixed[station],
            fixable=fixable[station],
        )
    return results


def _shared_sigma_m(fit: Fit, count: int) -> FloatArray:
    """At each node, from the median covariance between stations."""
    stations = np.unique(fit.paths.station)
    nodes = np.arange(len(fit.unknowns))[fit.normals.design.slices["zenith"]].reshape(count, -1)
    if len(stations) < 2:
        return np.zeros(nodes.shape[1])
    covariance = fit.factor.covariance(nodes[stations], nodes[np.roll(stations, 1)])
    return np.asarray(np.sqrt(np.maximum(np.median(covariance, axis=0), 0)))
