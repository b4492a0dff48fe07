"""From a fit to each station's results, and from those to the tables of a solution."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gnssmet.core import solution
from gnssmet.core.arrays import BoolArray, FloatArray, IntArray, TimeArray, distinct, find_sorted
from gnssmet.core.notices import listed, warn
from gnssmet.core.solution import Solution, table
from gnssmet.core.threads import alongside
from gnssmet.estimation.adjustment import Fit, Problem
from gnssmet.estimation.ambiguities import Fixes
from gnssmet.estimation.baselines import double_difference_rows
from gnssmet.estimation.parameters import setup_index
from gnssmet.estimation.paths import Paths
from gnssmet.estimation.preprocessing import Station
from gnssmet.estimation.products import SatelliteStates
from gnssmet.estimation.residuals import Residuals, fit_residuals, with_common_part_m
from gnssmet.estimation.settings import EstimationSettings
from gnssmet.estimation.signals import PAIRS
from gnssmet.estimation.site_quality import SiteQuality, assess_site, warn_of_poor_sites
from gnssmet.estimation.steps import Step
from gnssmet.geodesy.frames import distance_matrix_km, ecef_to_geodetic
from gnssmet.geodesy.tides import LOADING_RMS_M
from gnssmet.geodesy.time import regular_times, seconds_since

# What orbits, mapping functions and antennas leave in any zenith delay, unseen by the residuals,
# and the time over which residuals count. The sigma was set against simulated days.
MODEL_ZTD_SIGMA_M, ANISOTROPY_WINDOW_S = 0.002, 3600.0
# What an antenna without a calibration adds (judgement).
UNCALIBRATED_ZTD_SIGMA_M = 0.008
# The share of an unmodelled vertical motion that goes into the zenith delay (judgement).
ZTD_PER_HEIGHT = 0.25
# A last change of the zenith delay that is small against any of its sigmas.
CONVERGED_M = 0.001


@dataclass(frozen=True)
class StationResult:
    """Corrections to a station's a priori values, at the times asked for."""

    offset_m: FloatArray
    zenith_m: FloatArray
    zenith_sigma_m: FloatArray
    common_sigma_m: FloatArray
    """The part of that sigma which the stations of the fit have in common."""
    gradient_m: FloatArray
    """North and east; NaN if they were not estimated."""
    gradient_sigma_m: FloatArray
    residuals: Residuals
    arcs: int
    fixed: IntArray
    """Of the double differences on the baseline that joins this station, by pair of frequencies."""
    fixable: IntArray
    prior_share: float
    """How much of the zenith delay's level comes from its a priori value."""
    steps: tuple[Step, ...]
    restless: bool
    """Whether the antenna made further steps, which are not modelled."""
    unsettled_m: FloatArray
    """What the last iteration still changed in the zenith delay; zero after convergence."""

    @property
    def converged(self) -> bool:
        """Whether further iterations would change the delays by little."""
        return bool(self.unsettled_m.max() < CONVERGED_M)


@dataclass(frozen=True)
class SolvedStation:
    """All that is known of one station after the adjustment."""

    station: Station
    paths: Paths
    result: StationResult
    ztd_m: FloatArray


def station_results(
    fit: Fit, fixes: Fixes | None, problem: Problem, time_s: FloatArray
) -> dict[int, StationResult]:
    """The results of the stations that have rows in the fit, by their number."""
    paths, count = fit.paths, len(problem.positions_m)

    def series(values: FloatArray, nodes_s: FloatArray) -> FloatArray:
        rows = [np.interp(time_s, nodes_s, row) for row in values.reshape(-1, len(nodes_s))]
        return np.reshape(rows, (count, -1, len(time_s)))

    zenith_sigmas_m, residuals = alongside(
        lambda: fit.formal_sigmas("zenith"), lambda: fit_residuals(fit, problem.states)
    )
    zenith_m, zenith_sigma_m = (
        series(m, problem.zenith_nodes_s) for m in (fit.values("zenith"), zenith_sigmas_m)
    )
    gradient_m = gradient_sigma_m = np.full((count, 2, len(time_s)), np.nan)
    if (nodes_s := problem.gradient_nodes_s) is not None:
        gradient_m, gradient_sigma_m = (
            series(f("gradients"), nodes_s) for f in (fit.values, fit.formal_sigmas)
        )

    unsettled_m = np.zeros(zenith_m.shape)
    if fit.unsettled_m is not None:
        unsettled_m = series(fit.unsettled_m, problem.zenith_nodes_s)
    # In a linear model the prior's weight in the estimate is the ratio of the two variances.
    prior_share = np.minimum(zenith_sigma_m.min(axis=(1, 2)) / problem.level_sigma_m, 1) ** 2
    diurnal_m = ZTD_PER_HEIGHT * LOADING_RMS_M[1, 2] * problem.unknown_loading[:, 1]
    common_m = np.interp(time_s, problem.zenith_nodes_s, _common_sigma_m(fit, count))

    offsets_m = fit.values("coordinates").reshape(-1, 3)
    slots, starts = setup_index(paths), paths.arc_start
    fixed, fixable = np.zeros((2, count, len(PAIRS)), np.int64)
    if fixes:
        for counts, found in ((fixed, fixes.fixed), (fixable, fixes.fixable)):
            np.add.at(counts, (paths.station[starts][found.arcs[:, 1]], found.pair), 1)
    results = {}
    for station in distinct(paths.station).tolist():
        rows = np.arange(*np.searchsorted(paths.station, [station, station + 1]))
        results[station] = StationResult(
            offset_m=offsets_m[np.bincount(slots[rows]).argmax()],
            zenith_m=zenith_m[station, 0],
            zenith_sigma_m=np.hypot(zenith_sigma_m[station, 0], diurnal_m[station]),
            common_sigma_m=np.minimum(common_m, zenith_sigma_m[station, 0]),
            gradient_m=gradient_m[station],
            gradient_sigma_m=np.sqrt(np.mean(gradient_sigma_m[station] ** 2, axis=0)),
            residuals=residuals.take(rows),
            arcs=int(starts[rows].sum()),
            fixed=fixed[station],
            fixable=fixable[station],
            prior_share=float(prior_share[station]),
            steps=tuple(step for step in fit.steps if step.station == station),
            restless=station in fit.restless,
            unsettled_m=unsettled_m[station, 0],
        )
    return results


def _common_sigma_m(fit: Fit, count: int) -> FloatArray:
    """At each node, from the median covariance between stations."""
    stations = distinct(fit.paths.station)
    nodes = np.arange(len(fit.unknowns))[fit.normals.design.slices["zenith"]].reshape(count, -1)
    if len(stations) < 2:
        return np.zeros(nodes.shape[1])
    covariance = fit.factor.covariance(nodes[stations], nodes[np.roll(stations, 1)])
    return np.asarray(np.sqrt(np.maximum(np.median(covariance, axis=0), 0)))


def solution_tables(
    solved: Sequence[SolvedStation],
    states: SatelliteStates,
    time: TimeArray,
    settings: EstimationSettings,
) -> Solution:
    """The solution: stations, zenith series, paths, double differences and quality figures."""
    names = [item.station.site.name for item in solved]
    positions_m = np.array([item.station.position_m + item.result.offset_m for item in solved])
    lat_deg, lon_deg, height_m = ecef_to_geodetic(positions_m)
    stations = {"station": names, "lat_deg": lat_deg, "lon_deg": lon_deg, "height_m": height_m}
    equipment = pd.DataFrame([item.station.equipment for item in solved])
    zenith = pd.concat([_zenith(item, states, time) for item in solved])
    residuals = Residuals.stack([item.result.residuals for item in solved])
    number = np.repeat(np.arange(len(solved)), [len(item.result.residuals) for item in solved])

    def with_common_part() -> dict[str, FloatArray]:
        if not settings.common_part or len(solved) < 2:
            return {}
        restored_m, sigma_m = with_common_part_m(residuals, number, states)
        return {"restored_m": restored_m, "common_sigma_m": sigma_m}

    reference = (settings.reference or "").upper()
    if reference and reference not in names:
        warn("stations", f"The reference {reference} is not among the solved stations.")
    common, rows = alongside(
        with_common_part,
        lambda: double_difference_rows(
            number,
            residuals.epoch * (states.system.max() + 1) + states.system[residuals.satellite],
            residuals.satellite,
            distance_matrix_km(lat_deg, lon_deg),
            settings.baselines == "star",
            names.index(reference) if reference in names else None,
        ),
    )
    fitted = {"residual_m": np.where(residuals.precise, residuals.one_way_m, np.nan)} | common
    # Within a cluster the double differences stay as they are; between clusters they gain.
    best_m = common.get("restored_m", residuals.phase_m)
    best_m = np.where(np.isnan(best_m), residuals.phase_m, best_m)
    wanted = np.isin(
        states.time, regular_times(states.time[0], states.time[-1], settings.interval_s)
    )
    paths, sites = alongside(
        lambda: table(solution.PATH_COLUMNS, _paths(solved, states, wanted, names, fitted)),
        lambda: {
            name: assess_site(
                position_m, item.paths, item.result.residuals, states, settings.cutoff_deg
            )
            for name, position_m, item in zip(names, positions_m, solved, strict=True)
        },
    )
    rows = rows[:, wanted[residuals.epoch[rows[0]]]]
    a1, b1, a2, b2 = best_m[rows]
    differences = {
        "time_gps": states.time[residuals.epoch[rows[0]]],
        "station_a": _categorical(number[rows[0]], names),
        "station_b": _categorical(number[rows[1]], names),
        "satellite_1": _categorical(residuals.satellite[rows[0]], states.satellites),
        "satellite_2": _categorical(residuals.satellite[rows[2]], states.satellites),
        "residual_m": (a1 - b1) - (a2 - b2),
    }
    if len(names) > 1 and len(
        lone := np.setdiff1d(np.arange(len(names)), distinct(number[rows[:2]].ravel()))
    ):
        warn(
            "stations",
            f"No common epochs with any other station for {listed(np.array(names)[lone])}. "
            "Each is solved alone, from the satellite clocks.",
        )
    warn_of_poor_sites(sites)
    return Solution(
        table(solution.STATION_COLUMNS, stations).join(equipment),
        table(solution.ZENITH_COLUMNS, zenith),
        paths,
        table(solution.DOUBLE_DIFFERENCE_COLUMNS, differences),
        _quality(solved, sites, residuals, states),
    )


def _categorical(codes: IntArray, names: Sequence[str]) -> pd.Categorical:
    return pd.Categorical.from_codes(codes, pd.Index(names))


def _zenith(item: SolvedStation, states: SatelliteStates, time: TimeArray) -> pd.DataFrame:
    """The station's zenith series, at the times that have observations."""
    result, station = item.result, item.station
    time_s = seconds_since(time, time[0])
    seen_s = seconds_since(states.time[distinct(result.residuals.epoch)], time[0])
    nearest = np.rint(np.interp(time_s, seen_s, np.arange(len(seen_s)))).astype(int)
    observed = np.abs(seen_s[nearest] - time_s) <= np.diff(time_s).max(initial=0) / 2
    systematic_m = np.hypot(
        MODEL_ZTD_SIGMA_M, 0 if station.calibrated else UNCALIBRATED_ZTD_SIGMA_M
    )
    columns = {
        "station": station.site.name,
        "time": time,
        "ztd_m": item.ztd_m,
        "ztd_sigma_m": np.sqrt(
            result.zenith_sigma_m**2
            + systematic_m**2
            + result.unsettled_m**2
            + _anisotropy_m2(result.residuals, states, time)
        ),
        "ztd_shared_sigma_m": result.common_sigma_m,
        "gradient_north_m": result.gradient_m[0],
        "gradient_east_m": result.gradient_m[1],
        "gradient_sigma_m": result.gradient_sigma_m,
    }
    return pd.DataFrame(columns)[observed]


def _anisotropy_m2(residuals: Residuals, states: SatelliteStates, time: TimeArray) -> FloatArray:
    """The variance of the true zenith delay about the estimate, which is a mean over the sky.

    It is the mean square of the residuals around that time, mapped to the zenith.
    """
    square_m2 = (residuals.postfit_m * np.sin(np.radians(residuals.elevation_deg))) ** 2
    sums = [
        np.bincount(residuals.epoch, weights, len(states.time)) for weights in (square_m2, None)
    ]
    hours = [seconds_since(times, time[0]) / ANISOTROPY_WINDOW_S for times in (time, states.time)]
    window = 1 / (1 + np.square(np.subtract.outer(*hours) ** 2))
    return np.asarray((window @ sums[0]) / (window @ sums[1]))


def _paths(
    solved: Sequence[SolvedStation],
    states: SatelliteStates,
    wanted: BoolArray,
    names: Sequence[str],
    fitted: Mapping[str, FloatArray],
) -> dict[str, Any]:
    """Every line of sight at the wanted epochs, with the columns that the fit's rows have."""

    def keys(parts: Sequence[Paths | Residuals]) -> IntArray:
        return np.concatenate(
            [
                (number * len(states.satellites) + part.satellite) * len(states.time) + part.epoch
                for number, part in enumerate(parts)
            ]
        )

    kept = wanted[np.concatenate([item.paths.epoch for item in solved])]
    tracked = keys([item.paths for item in solved])[kept]
    row = find_sorted(keys([item.result.residuals for item in solved]), tracked)

    def column(name: str) -> np.ndarray:
        return np.concatenate([getattr(item.paths, name) for item in solved]).compress(kept)

    return {
        "station": _categorical(
            np.repeat(np.arange(len(names)), [len(s.paths) for s in solved])[kept], names
        ),
        "time_gps": states.time[column("epoch")],
        "satellite": _categorical(column("satellite"), states.satellites),
        "azimuth_deg": column("azimuth_deg"),
        "elevation_deg": column("elevation_deg"),
    } | {name: np.where(row >= 0, values[row], np.nan) for name, values in fitted.items()}


def _quality(
    solved: Sequence[SolvedStation],
    sites: Mapping[str, SiteQuality],
    residuals: Residuals,
    states: SatelliteStates,
) -> dict[str, Any]:
    def rms_mm(rows: Residuals) -> float:
        return round(1000 * float(np.sqrt(np.mean(rows.postfit_m**2))), 2)

    fixed, fixable = np.sum([(item.result.fixed, item.result.fixable) for item in solved], axis=0)
    return {
        "systems": "".join(
            sorted({states.satellites[s][0] for s in distinct(residuals.satellite)})
        ),
        "observations": len(residuals),
        "residual_rms_mm": rms_mm(residuals),
        "ambiguities": {
            letter: {"fixed": int(fixed[of_system].sum()), "fixable": int(fixable[of_system].sum())}
            for letter in "GEC"
            if fixable[of_system := np.array([pair[0][0] == letter for pair in PAIRS])].any()
        },
        "stations": {
            name: {
                "observations": len(item.result.residuals),
                "arcs": item.result.arcs,
                "residual_rms_mm": rms_mm(item.result.residuals),
                "zenith_scatter_mm": round(1000 * site.scatter_m, 2),
                "sky_share": round(site.sky_share, 3),
            }
            for item, (name, site) in zip(solved, sites.items(), strict=True)
        },
    }
