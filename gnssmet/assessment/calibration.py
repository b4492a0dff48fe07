"""Adjusting a grid of UNB3m's values to weather stations (Leandro, Santos and Langley 2009).

The paper's least squares are made Bayesian here. The nodes have a correlated prior about UNB3m, and
each station a local offset, so that years of hourly readings cannot outweigh its neighbours.
A station enters only by its sums over each ten days of the year.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from gnssmet.atmosphere.barometers import BAROMETER_REMEDY, SurfaceRecord
from gnssmet.atmosphere.blind_models import SeaLevel, unb3m, unb_column
from gnssmet.atmosphere.gpt import gpt_pressure_temperature
from gnssmet.atmosphere.lattice import Lattice
from gnssmet.atmosphere.overlay import matern_correlation
from gnssmet.atmosphere.regional import QUANTITIES, RegionalClimate, annual_terms
from gnssmet.atmosphere.thermodynamics import vapour_pressure_hpa
from gnssmet.atmosphere.weather import climate_sigma_hpa
from gnssmet.core.arrays import BoolArray, FloatArray, TimeArray
from gnssmet.core.errors import InputError
from gnssmet.core.notices import leave_out, warn
from gnssmet.formats.weather.isd import IsdYear
from gnssmet.geodesy.frames import distance_matrix_km
from gnssmet.geodesy.heights import Site
from gnssmet.geodesy.time import day_of_year, modified_julian_date

OBSERVED = ("temperature_k", "pressure_hpa", "vapour_hpa")
UNKNOWNS = (("temperature_k", "lapse_k_km"), ("pressure_hpa",), ("humidity_pct", "vapour_decrease"))
"""What each of the OBSERVED determines: a sea-level value, and a lapse rate if those are free."""
BINS = 36
ITERATIONS, FOLDS = 3, 10
MAX_NODES = 1500
"""The normal matrix is dense."""

# The priors are judgements of how much climates differ, and are not from the paper.
# Sigmas of mean and amplitude: of a region about UNB3m, and of a station about its region.
REGIONAL_SIGMAS = {
    "temperature_k": (4.0, 3.0),
    "lapse_k_km": (1.0, 0.5),
    "pressure_hpa": (3.0, 2.0),
    "humidity_pct": (15.0, 8.0),
    "vapour_decrease": (0.6, 0.3),
}
LOCAL_SIGMAS = {"temperature_k": (1.2, 0.8), "pressure_hpa": (0.7, 0.5), "humidity_pct": (5.0, 3.0)}
WEATHER_SIGMAS, WEATHER_CORRELATION_DAYS = (5.0, 8.0, 0.3), 4.0
"""Weather departs from the climate by so many K, hPa and shares of the vapour, for so long."""
CORRELATION_LENGTH_KM = 1000.0
"""The climate departs from its zonal mean on the scale of continents and their coasts."""
MARGIN_DEG = 5.0
"""Beyond the stations' cells the corrections fall to zero over this distance, or over one cell."""
GPT_ERROR_HPA = 8.0
"""GPT gives a place's mean pressure better than this at sea level, and twice this at 2 km."""


class WeatherStation(NamedTuple):
    """A weather station."""

    name: str
    lat_deg: float
    lon_deg: float
    altitude_m: float
    reduced: bool
    """Whether it reports pressure reduced to sea level."""


StationRecord = tuple[WeatherStation, TimeArray, FloatArray]
"""A station, its times, and its readings on (OBSERVED, time)."""


def isd_record(year: IsdYear, place: WeatherStation) -> StationRecord:
    """A year of NOAA's Integrated Surface Database; vapour pressure from the dew point."""
    expected_hpa = unb3m(place.lat_deg, place.altitude_m, 1.0).pressure_hpa
    vapour_hpa = vapour_pressure_hpa(100.0, year.dew_point_k, expected_hpa)
    return place, year.time, np.array([year.temperature_k, year.sea_level_hpa, vapour_hpa])


def sensor_record(record: SurfaceRecord) -> StationRecord:
    """A weather sensor's record; vapour pressure from the relative humidity."""
    site = Site.at(record.station, record.lat_deg, record.lon_deg, record.height_m)
    place = WeatherStation(site.name, site.lat_deg, site.lon_deg, site.altitude_m, reduced=False)
    expected_hpa = unb3m(place.lat_deg, place.altitude_m, 1.0).pressure_hpa
    vapour_hpa = vapour_pressure_hpa(record.humidity_pct, record.temperature_k, expected_hpa)
    return place, record.time, np.array([record.temperature_k, record.pressure_hpa, vapour_hpa])


def screen_pressure(place: WeatherStation, time: TimeArray, values: FloatArray) -> FloatArray:
    """The readings, with NaN for the pressures if their median is too far from GPT's."""
    known = np.isfinite(values[1])
    if place.reduced or not known.any():
        return values
    expected_hpa, _ = gpt_pressure_temperature(
        place.lat_deg, place.lon_deg, place.altitude_m, time[known]
    )
    offset_hpa = np.median(values[1, known] - expected_hpa)
    days = len(np.unique(time[known].astype("datetime64[D]")))
    samples = max(days / WEATHER_CORRELATION_DAYS, 1)
    weather_hpa = 3 * climate_sigma_hpa(np.array(place.lat_deg)) / np.sqrt(samples)
    if abs(offset_hpa) > GPT_ERROR_HPA * (1 + place.altitude_m / 2000) + weather_hpa:
        cause = f"it reads {offset_hpa:+.0f} hPa from what is expected at its height"
        leave_out("stations", f"The barometer of {place.name}", f"{cause}. {BAROMETER_REMEDY}")
        values[1] = np.nan
    return values


def seasonal_sums(time: TimeArray, values: FloatArray) -> FloatArray:
    """Sums on (5, quantity, bin) of readings on (OBSERVED, time). Those of two files add up."""
    day = day_of_year(time)
    part = ((day - 1) / 366 * BINS).astype(int)
    sums = np.zeros((5, len(OBSERVED), BINS))
    for quantity, series in enumerate(values):
        known = np.isfinite(series)
        elapsed = modified_julian_date(time[known])
        lasting = np.clip(np.diff(elapsed, prepend=elapsed[:1]), 1e-4, 1)
        terms = None, lasting, day[known], series[known], series[known] ** 2
        sums[:, quantity] = [np.bincount(part[known], term, BINS) for term in terms]
    return sums


@dataclass(frozen=True)
class StationStatistics:
    """Places as columns, and their statistics on (quantity, station, bin)."""

    lat_deg: FloatArray
    lon_deg: FloatArray
    altitude_m: FloatArray
    reduced: BoolArray
    count: FloatArray
    days: FloatArray
    """The time that the readings cover."""
    day_of_year: FloatArray
    mean: FloatArray
    variance: FloatArray

    @classmethod
    def of(
        cls, places: Sequence[WeatherStation], sums: Sequence[FloatArray]
    ) -> "StationStatistics":
        """From each station's `seasonal_sums`."""
        count, days, *totals = np.stack(sums, axis=2)
        day, mean, square = np.array(totals) / np.maximum(count, 1)
        lat_deg, lon_deg, altitude_m, reduced = np.array([p[1:] for p in places]).T[..., None]
        variance = np.maximum(square - mean**2, 0)
        return cls(lat_deg, lon_deg, altitude_m, reduced > 0, count, days, day, mean, variance)

    def __len__(self) -> int:
        return len(self.lat_deg)

    def take(self, chosen: BoolArray) -> "StationStatistics":
        """Some of the stations."""
        return StationStatistics(
            **{name: array[..., chosen, :] for name, array in vars(self).items()}
        )

    def modelled(self, sea: SeaLevel, quantity: int) -> FloatArray:
        """What a model's sea-level values make of one of the `OBSERVED`, on (station, bin)."""
        name = OBSERVED[quantity]
        values: FloatArray = getattr(unb_column(sea, self.lat_deg, self.altitude_m), name)
        return (
            np.where(self.reduced, sea.pressure_hpa, values) if name == "pressure_hpa" else values
        )


def calibrate_grid(
    stations: StationStatistics, step_deg: float, free_lapse: bool
) -> tuple[RegionalClimate, pd.DataFrame]:
    """The grid from all stations, and its cross-validated scores beside UNB3m's."""
    lattice, prior = calibration_grid(stations.lat_deg[:, 0], stations.lon_deg[:, 0], step_deg)
    adjustment = _Adjustment(lattice, prior, free_lapse)
    quantities = [int(quantity) for quantity in np.flatnonzero(stations.count.any(axis=(1, 2)))]
    while True:
        scores = _cross_validate(adjustment, stations, quantities)
        worse = [q for q in quantities if scores["bias_rms"][q] > scores["unb3m_bias_rms"][q]]
        if not worse:
            scores.insert(1, "calibrated", scores.index.isin(quantities))
            return adjustment.fit(stations, quantities), scores
        quantities.remove(worse[0])
        warn(
            "calibration",
            f"At the control stations the calibrated {OBSERVED[worse[0]]} is no better than "
            "UNB3m's, which is therefore kept. More stations may help.",
        )


def calibration_grid(
    lat_deg: FloatArray, lon_deg: FloatArray, step_deg: float
) -> tuple[Lattice, FloatArray]:
    """A grid around the stations, and the prior correlation of its nodes."""
    if not (0.1 <= step_deg <= 30 and np.isclose(90 / step_deg, round(90 / step_deg))):
        raise InputError(
            f"A grid step of {step_deg:g}° cannot be used",
            "Choose one that divides 90°, from 0.1° to 30°.",
        )
    ordered = np.sort(lon_deg % 360)
    west_deg = (ordered[np.argmax(np.diff(ordered, prepend=ordered[-1] - 360))] + 180) % 360 - 180
    east_deg = west_deg + np.max((lon_deg - west_deg + 1e-9) % 360)
    margin, quarter = int(np.ceil(MARGIN_DEG / step_deg)), round(90 / step_deg)
    rows, by_row = _axis(lat_deg.min() / step_deg, lat_deg.max() / step_deg, margin)
    rows, by_row = rows[np.abs(rows) <= quarter], by_row[np.abs(rows) <= quarter]
    columns, by_column = _axis(west_deg / step_deg, east_deg / step_deg, margin)
    if len(columns) >= 4 * quarter:
        columns, by_column = np.arange(-2 * quarter, 2 * quarter), np.ones(4 * quarter)
    lattice = Lattice(
        rows[-1] * step_deg, columns[0] * step_deg, step_deg, step_deg, len(rows), len(columns)
    )
    if lattice.size > MAX_NODES:
        cause = f"The grid would have {lattice.size:,} nodes, and the limit is {MAX_NODES:,}"
        raise InputError(cause, "Choose a larger --grid-deg, or fewer regions.")
    taper = np.outer(by_row[::-1], by_column).ravel()
    node_lat_deg, node_lon_deg = np.meshgrid(lattice.lat_deg, lattice.lon_deg, indexing="ij")
    apart_km = distance_matrix_km(node_lat_deg.ravel(), node_lon_deg.ravel())
    return lattice, np.outer(taper, taper) * matern_correlation(apart_km, CORRELATION_LENGTH_KM)


def _axis(low: float, high: float, margin: int) -> tuple[np.ndarray, FloatArray]:
    """Node numbers around a range of them, and a taper from 1 inside to 0 at the ends."""
    nodes = np.arange(int(np.floor(low)) - margin, int(np.ceil(high)) + margin + 1)
    return nodes, np.minimum(np.minimum(nodes - nodes[0], nodes[-1] - nodes) / margin, 1)


@dataclass(frozen=True)
class _Adjustment:
    """A grid and its prior, to be fitted to any of the stations."""

    lattice: Lattice
    prior: FloatArray
    free_lapse: bool

    def fit(self, stations: StationStatistics, quantities: Collection[int]) -> RegionalClimate:
        """Temperature first, since the reduction of pressure and humidity depends on it."""
        climate = RegionalClimate(self.lattice, np.zeros((len(QUANTITIES), 2, self.lattice.size)))
        for quantity in sorted(quantities):
            names = UNKNOWNS[quantity][: 1 + self.free_lapse]
            rows = [QUANTITIES.index(name) for name in names]
            # Only the decrease of vapour with height enters other than linearly.
            for _ in range(ITERATIONS if "vapour_decrease" in names else 1):
                climate.corrections[rows] = self._solve(climate, stations, quantity, names)
        return climate

    def _solve(
        self,
        climate: RegionalClimate,
        stations: StationStatistics,
        quantity: int,
        names: tuple[str, ...],
    ) -> FloatArray:
        normal, right = _station_normals(climate, stations, quantity, names)
        node, weight = self.lattice.corners(stations.lat_deg[:, 0], stations.lon_deg[:, 0])
        unknowns, size = right.shape[1], self.lattice.size
        present = climate.corrections[[QUANTITIES.index(name) for name in names]].reshape(-1, size)
        right += np.einsum("skl,lsc,sc->sk", normal, present[:, node], weight)
        matrix, vector = np.zeros((size, size, unknowns, unknowns)), np.zeros((size, unknowns))
        np.add.at(
            matrix,
            (node[:, :, None], node[:, None]),
            np.einsum("sc,sd,skl->scdkl", weight, weight, normal),
        )
        np.add.at(vector, node, weight[..., None] * right[:, None])
        # Nodes without a station follow from the others. This form needs no inverse of the prior.
        used, variance = np.unique(node), np.ravel([REGIONAL_SIGMAS[name] for name in names]) ** 2
        normals = matrix[np.ix_(used, used)].transpose(2, 0, 3, 1).reshape(unknowns * len(used), -1)
        prior = np.kron(np.diag(variance), self.prior[np.ix_(used, used)])
        dual = np.linalg.solve(np.eye(len(prior)) + normals @ prior, vector[used].T.ravel())
        return np.asarray(
            (variance[:, None] * dual.reshape(unknowns, -1) @ self.prior[used]).reshape(-1, 2, size)
        )


def _station_normals(
    climate: RegionalClimate, stations: StationStatistics, quantity: int, names: tuple[str, ...]
) -> tuple[FloatArray, FloatArray]:
    """Each station's normal equations for a change of the means and amplitudes at its place."""
    day, days = stations.day_of_year[quantity], stations.days[quantity]
    sea = climate.sea_level(stations.lat_deg, stations.lon_deg, day)
    modelled, step = stations.modelled(sea, quantity), 1e-3
    moved = (replace(sea, **{name: getattr(sea, name) + step}) for name in names)
    slopes = ((stations.modelled(other, quantity) - modelled) / step for other in moved)
    design = np.concatenate([slope[..., None] * annual_terms(day) for slope in slopes], axis=-1)

    sigma = WEATHER_SIGMAS[quantity] * (
        modelled.mean(axis=1, keepdims=True) if quantity == 2 else 1
    )
    # Short records mostly show the same weather, which must not count once for each station.
    repeats = 1 + 4 * len(stations) * np.mean(days == 0, axis=1, keepdims=True) ** 4
    weight = days / np.clip(days, 1e-9, WEATHER_CORRELATION_DAYS) / (sigma**2 * repeats)
    normal = np.einsum("sbk,sb,sbl->skl", design, weight, design)
    right = np.einsum("sbk,sb->sk", design, weight * (stations.mean[quantity] - modelled))
    local = np.ravel([LOCAL_SIGMAS.get(name, (0, 0)) for name in names]) ** 2
    damping = np.eye(len(local)) + normal * local
    return np.linalg.solve(damping, normal), np.linalg.solve(damping, right[..., None])[..., 0]


def _cross_validate(
    adjustment: _Adjustment, stations: StationStatistics, quantities: Collection[int]
) -> pd.DataFrame:
    errors, fold = np.zeros(stations.mean.shape), np.arange(len(stations)) % FOLDS
    unb3m = adjustment.fit(stations, ())
    for number in np.unique(fold):
        control = fold == number
        climate = unb3m if control.all() else adjustment.fit(stations.take(~control), quantities)
        errors[:, control] = _errors(climate, stations.take(control))
    reporting = stations.count.any(axis=2).sum(axis=1)
    columns = {"quantity": OBSERVED, "stations": reporting}
    for prefix, error in (("unb3m_", _errors(unb3m, stations)), ("", errors)):
        share = stations.count / np.maximum(stations.count.sum(axis=2, keepdims=True), 1)
        bias, square = np.sum(share * np.array([error, error**2 + stations.variance]), axis=-1)
        count = np.where(reporting, reporting, np.nan)
        # Rounded, so that the same model scores the same by either path.
        columns[f"{prefix}bias_rms"] = np.sqrt(np.sum(bias**2, axis=1) / count).round(6)
        columns[f"{prefix}rms"] = np.sqrt(square.sum(axis=1) / count)
    return pd.DataFrame(columns)


def _errors(climate: RegionalClimate, stations: StationStatistics) -> FloatArray:
    """Model less mean reading, on (quantity, station, bin)."""
    seas = (
        climate.sea_level(stations.lat_deg, stations.lon_deg, day) for day in stations.day_of_year
    )
    return np.array([stations.modelled(sea, q) for q, sea in enumerate(seas)]) - stations.mean
