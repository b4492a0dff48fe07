"""Putting the stations' results into the tables of a solution."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gnssmet.core import solution
from gnssmet.core.arrays import FloatArray, IntArray, TimeArray, find_sorted
from gnssmet.core.notices import listed, warn
from gnssmet.core.solution import Solution, table
from gnssmet.estimation.baselines import double_difference_rows
from gnssmet.estimation.corrections import loading_for
from gnssmet.estimation.model import Station
from gnssmet.estimation.paths import Paths
from gnssmet.estimation.products import Products
from gnssmet.estimation.results import Residuals, StationResult
from gnssmet.estimation.settings import EstimationSettings
from gnssmet.estimation.signals import PAIRS
from gnssmet.estimation.sky import Sky
from gnssmet.geodesy.frames import distance_matrix_km, to_geodetic
from gnssmet.geodesy.time import seconds_since

# What orbits, mapping functions and antennas leave in any zenith delay, unseen by the residuals.
MODEL_SIGMA_M = 0.002
UNCALIBRATED_SIGMA_M = 0.008
ROUGHNESS_S = 3600.0


@dataclass(frozen=True)
class Solved:
    """All that is known of one station after the adjustment."""

    station: Station
    paths: Paths
    result: StationResult
    ztd_m: FloatArray
    alone: Residuals | None
    """Of the station's own solution, where one was made as a check."""


def solution_tables(
    solved: Sequence[Solved],
    sky: Sky,
    products: Products,
    time: TimeArray,
    settings: EstimationSettings,
) -> Solution:
    """The solution, with warnings for what the model lacked."""
    names = [item.station.site.name for item in solved]
    positions_m = np.array([item.station.position_m + item.result.offset_m for item in solved])
    lat_deg, lon_deg, height_m = to_geodetic(positions_m)
    stations = {"station": names, "lat_deg": lat_deg, "lon_deg": lon_deg, "height_m": height_m}
    zenith = pd.concat([_zenith(item, sky, time) for item in solved])
    residuals = Residuals.stack([item.result.residuals for item in solved])
    number = np.repeat(np.arange(len(solved)), [len(item.result.residuals) for item in solved])

    reference = (settings.reference or "").upper()
    if reference and reference not in names:
        warn("stations", f"The reference {reference} is not among the solved stations.")
    rows = double_difference_rows(
        number,
        residuals.epoch * (sky.system.max() + 1) + sky.system[residuals.satellite],
        residuals.satellite,
        distance_matrix_km(lat_deg, lon_deg),
        settings.baselines == "star",
        names.index(reference) if reference in names else None,
    )
    a1, b1, a2, b2 = residuals.phase_m[rows]
    differences = {
        "time_gps": sky.time[residuals.epoch[rows[0]]],
        "station_a": _named(number[rows[0]], names),
        "station_b": _named(number[rows[1]], names),
        "satellite_1": _named(residuals.satellite[rows[0]], sky.satellites),
        "satellite_2": _named(residuals.satellite[rows[2]], sky.satellites),
        "residual_m": (a1 - b1) - (a2 - b2),
    }
    if len(names) > 1 and len(lone := np.setdiff1d(number, number[rows[:2]])):
        warn(
            "stations",
            f"No common epochs with any other station for {listed(np.array(names)[lone])}. "
            "Each is solved alone, from the satellite clocks.",
        )
    _warn_of_gaps_in_the_model(solved, products, zenith)
    return Solution(
        table(solution.STATION_COLUMNS, stations),
        table(solution.ZENITH_COLUMNS, zenith),
        table(solution.PATH_COLUMNS, _paths(solved, sky, names)),
        table(solution.DOUBLE_DIFFERENCE_COLUMNS, differences),
        _quality(solved, residuals, sky),
    )


def _named(codes: IntArray, names: Sequence[str]) -> pd.Categorical:
    return pd.Categorical.from_codes(codes, pd.Index(names))


def _zenith(item: Solved, sky: Sky, time: TimeArray) -> pd.DataFrame:
    """The series at the times that observations stand behind."""
    result, station = item.result, item.station
    time_s = seconds_since(time, time[0])
    seen_s = seconds_since(sky.time[np.unique(result.residuals.epoch)], time[0])
    nearest = np.rint(np.interp(time_s, seen_s, np.arange(len(seen_s)))).astype(int)
    observed = np.abs(seen_s[nearest] - time_s) <= np.diff(time_s).max(initial=0) / 2
    unseen_m = np.hypot(MODEL_SIGMA_M, 0 if all(station.patterns) else UNCALIBRATED_SIGMA_M)
    columns = {
        "station": station.site.name,
        "time": time,
        "ztd_m": item.ztd_m,
        "ztd_sigma_m": np.sqrt(
            result.zenith_sigma_m**2 + unseen_m**2 + _roughness_m2(result.residuals, sky, time)
        ),
        "ztd_shared_sigma_m": result.shared_sigma_m,
        "gradient_north_m": result.gradient_m[0],
        "gradient_east_m": result.gradient_m[1],
        "gradient_sigma_m": result.gradient_sigma_m,
    }
    return pd.DataFrame(columns)[observed]


def _roughness_m2(residuals: Residuals, sky: Sky, time: TimeArray) -> FloatArray:
    """How far the column straight up may be from the estimate, which is a mean over the sky.

    As far as the paths around that time are, scaled to the zenith.
    """
    square_m2 = (residuals.unexplained_m * np.sin(np.radians(residuals.elevation_deg))) ** 2
    sums = [np.bincount(residuals.epoch, weights, len(sky.time)) for weights in (square_m2, None)]
    hours = [seconds_since(times, time[0]) / ROUGHNESS_S for times in (time, sky.time)]
    nearness = 1 / (1 + np.square(np.subtract.outer(*hours) ** 2))
    return np.asarray((nearness @ sums[0]) / (nearness @ sums[1]))


def _paths(solved: Sequence[Solved], sky: Sky, names: Sequence[str]) -> dict[str, Any]:
    """Every line of sight that was tracked, also those without a residual."""

    def one_way_m(paths: Paths, fitted: Residuals | None) -> FloatArray:
        if fitted is None:
            return np.full(len(paths), np.nan)
        row = find_sorted(
            *(rows.satellite * len(sky.time) + rows.epoch for rows in (fitted, paths))
        )
        return np.where(row >= 0, fitted.one_way_m[row], np.nan)

    def column(name: str) -> np.ndarray:
        return np.concatenate([getattr(item.paths, name) for item in solved])

    return {
        "station": _named(np.repeat(np.arange(len(names)), [len(s.paths) for s in solved]), names),
        "time_gps": sky.time[column("epoch")],
        "satellite": _named(column("satellite"), sky.satellites),
        "azimuth_deg": column("azimuth_deg"),
        "elevation_deg": column("elevation_deg"),
        "residual_m": np.concatenate([one_way_m(s.paths, s.result.residuals) for s in solved]),
        "single_station_m": np.concatenate([one_way_m(s.paths, s.alone) for s in solved]),
    }


def _warn_of_gaps_in_the_model(
    solved: Sequence[Solved], products: Products, zenith: pd.DataFrame
) -> None:
    uncalibrated: dict[str, list[str]] = {}
    for item in solved:
        for setup, patterns in zip(item.station.setups, item.station.patterns, strict=True):
            if not patterns:
                model = " ".join(setup.antenna.split()) or "of unstated type"
                uncalibrated.setdefault(model, []).append(item.station.site.name)
    for model, names in uncalibrated.items():
        warn(
            "antennas",
            f"No calibration for the antenna {model} at {listed(names)}. The zenith delay may be "
            f"off by {1000 * UNCALIBRATED_SIGMA_M:.0f} mm, which its sigma includes. "
            "Add an ANTEX file that holds it.",
        )
    sites = [item.station.site for item in solved]
    if unloaded := [
        site.name for site in sites if loading_for(site, products.ocean_loading) is None
    ]:
        warn(
            "loading",
            f"No ocean-loading coefficients for {listed(unloaded)}. Near a coast this puts tides "
            "of some millimetres into the zenith delay. Add a BLQ file that holds them.",
        )
    if not any(np.isfinite(item.result.residuals.one_way_m).any() for item in solved):
        warn(
            "level",
            "No precise satellite clocks tie the absolute level of the delays, and double "
            "differences barely see what a small network shares: the zenith delays' sigma is "
            f"{1000 * zenith['ztd_sigma_m'].median():.0f} mm. Add final or rapid SP3 or clock "
            "files with their ANTEX file, or a station 500 km or more away.",
        )


def _quality(solved: Sequence[Solved], residuals: Residuals, sky: Sky) -> dict[str, Any]:
    def rms_mm(rows: Residuals) -> float:
        return round(1000 * float(np.sqrt(np.mean(rows.unexplained_m**2))), 2)

    fixed, fixable = np.sum([(item.result.fixed, item.result.fixable) for item in solved], axis=0)
    return {
        "systems": "".join(sorted({sky.satellites[s][0] for s in np.unique(residuals.satellite)})),
        "observations": len(residuals),
        "residual_rms_mm": rms_mm(residuals),
        "ambiguities": {
            letter: {"fixed": int(fixed[of_system].sum()), "fixable": int(fixable[of_system].sum())}
            for letter in "GEC"
            if fixable[of_system := np.array([pair[0][0] == letter for pair in PAIRS])].any()
        },
        "stations": {
            item.station.site.name: {
                "observations": len(item.result.residuals),
                "arcs": item.result.arcs,
                "residual_rms_mm": rms_mm(item.result.residuals),
            }
            for item in solved
        },
    }
