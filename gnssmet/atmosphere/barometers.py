"""Barometers and thermometers at or near the stations as a weather source, and their screening."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gnssmet.atmosphere.overlay import (
    LOCAL_KM,
    MAX_READING_AGE,
    Readings,
    interpolate_in_time,
    matern_correlation,
    overlay,
    pressure_scales,
    separation_km,
)
from gnssmet.atmosphere.thermodynamics import (
    berg_pressure_hpa,
    vapour_pressure_hpa,
    virtual_temperature_k,
)
from gnssmet.atmosphere.weather import Weather, WeatherSource
from gnssmet.core.arrays import BoolArray, FloatArray, Floats, TimeArray, group_mean
from gnssmet.core.notices import leave_out, warn
from gnssmet.geodesy.frames import distance_km
from gnssmet.geodesy.heights import Site

BAROMETER_SIGMA_HPA = 0.3  # the usual specification of a station barometer
SERIES = ("pressure_hpa", "temperature_k", "humidity_pct")

# The limits of the screening are judgements.
MAX_TEMPERATURE_ANOMALY_K = 45.0  # beyond any cold spell or heat wave
# A barometer is wrong when its offset exceeds both: some 25 m of height, 1 mm of IPW.
MIN_FAULT_HPA, FAULT_SIGMAS = 3.0, 4.0
# Real pressure does not change by this much and back within this time.
SPIKE_HPA, SPIKE_TIME = 5.0, np.timedelta64(2, "h")
MAX_SPREAD_HPA = 1.5  # readings of one time that differ by more are not one barometer's
TEST_EPOCHS = 7  # an offset is the median over this many
BAROMETER_REMEDY = (
    "Check the sensor's ellipsoidal height, and give pressure in hPa, not reduced to sea level"
)


@dataclass(frozen=True)
class SurfaceRecord:
    """One sensor's readings in order of time; NaN where a quantity was not measured."""

    station: str
    time: TimeArray
    pressure_hpa: FloatArray
    temperature_k: FloatArray
    humidity_pct: FloatArray
    lat_deg: float = np.nan
    lon_deg: float = np.nan
    height_m: float = np.nan
    """Ellipsoidal. What is unknown of the position is taken from the station's antenna."""
    marker: str = ""
    """The station's fullest name in the file."""


@dataclass(frozen=True)
class Barometers:
    """A weather source: sensors over a background."""

    records: Sequence[SurfaceRecord]
    background: WeatherSource

    def __call__(self, sites: Sequence[Site], time: TimeArray) -> Weather:
        """The weather at every site and time."""
        start, end = time.min() - MAX_READING_AGE, time.max() + MAX_READING_AGE
        antennas, readings = {site.name: site for site in sites}, []
        for record in join_records(self.records):
            if not ((record.time > start) & (record.time < end)).any():
                reason = "its readings are of other days"
                leave_out("weather", f"The weather of {record.station}", reason)
            elif site := _locate(record, antennas.get(record.station)):
                readings.append(_readings(record, site))
        return overlay("barometer", readings, self.background, sites, time, _screen_sensors)


def join_records(records: Iterable[SurfaceRecord]) -> list[SurfaceRecord]:
    """One record for each station and sensor position. Repeated epochs get their mean.

    Where their pressures disagree they are not one sensor's, and are dropped with a warning.
    """
    groups: dict[tuple[str, str], list[SurfaceRecord]] = {}
    for record in records:
        place = f"{record.lat_deg:.3f} {record.lon_deg:.3f} {record.height_m:.0f}"
        groups.setdefault((record.station, place), []).append(record)
    return [_joined(groups[key]) for key in sorted(groups)]


def is_impossible_pressure(off_hpa: FloatArray, sigma_hpa: Floats) -> BoolArray:
    """Where pressures are further from a background than any weather takes them."""
    return np.asarray(np.abs(off_hpa) > 5 * sigma_hpa + MIN_FAULT_HPA)


def _joined(parts: Sequence[SurfaceRecord]) -> SurfaceRecord:
    time, epoch = np.unique(np.concatenate([part.time for part in parts]), return_inverse=True)
    means: dict[str, Any] = {}
    for name in SERIES:
        values = np.concatenate([getattr(part, name) for part in parts])
        means[name] = group_mean(epoch, np.nan_to_num(values), np.isfinite(values) * 1.0)
    off_hpa = np.concatenate([part.pressure_hpa for part in parts]) - means["pressure_hpa"][epoch]
    if len(torn := np.unique(epoch[np.abs(off_hpa) > MAX_SPREAD_HPA / 2])):
        warn(
            "weather",
            f"The weather files of {parts[0].station} give different pressures at the same times, "
            "so those readings are not used. Give each sensor its own name or its position.",
        )
        for values in means.values():
            values[torn] = np.nan
    return replace(parts[0], time=time, **means)


def _readings(record: SurfaceRecord, site: Site) -> Readings:
    pressure_hpa, temperature_k = record.pressure_hpa, record.temperature_k
    roughly_hpa = berg_pressure_hpa(1013.0, site.altitude_m)
    vapour_hpa = vapour_pressure_hpa(record.humidity_pct, temperature_k, roughly_hpa)
    values = {
        "pressure_hpa": pressure_hpa,
        "temperature_k": temperature_k,
        "vapour_hpa": vapour_hpa,
        "layer_k": virtual_temperature_k(temperature_k, np.nan_to_num(vapour_hpa), roughly_hpa),
    }
    return Readings(site, record.time, values, BAROMETER_SIGMA_HPA)


def _locate(record: SurfaceRecord, antenna: Site | None) -> Site | None:
    place = np.array([record.lat_deg, record.lon_deg, record.height_m])
    if antenna is None:
        if np.isfinite(place).all():
            return Site.at(record.station, *place)
        reason = "no station has that name, and the sensor's position is not given"
        leave_out("weather", f"The weather of {record.station}", reason)
        return None
    if np.isnan(place).all():
        return antenna
    place = np.where(np.isnan(place), [antenna.lat_deg, antenna.lon_deg, antenna.height_m], place)
    geoid_m, below_m = antenna.height_m - antenna.altitude_m, antenna.height_m - place[2]
    beside = distance_km(antenna.lat_deg, antenna.lon_deg, place[0], place[1]) < 1
    if beside and abs(geoid_m) > 15 and abs(below_m - geoid_m) < min(abs(geoid_m) / 3, 12):
        warn(
            "weather",
            f"The barometer of {record.station} is said to stand at {place[2]:.0f} m, and the "
            f"antenna is at {antenna.height_m:.0f} m. If the first is above sea level, pressure "
            f"is {abs(geoid_m) / 8.3:.0f} hPa off: give the sensor's ellipsoidal height.",
        )
    return Site.at(record.station, *place)


def _screen_sensors(sensors: list[Readings], below: Weather, time: TimeArray) -> list[Readings]:
    """The anomalies without impossible readings, and without barometers that are offset."""
    usual_hpa, sigma_hpa = below.pressure_hpa.mean(axis=1), below.pressure_sigma_hpa.max(axis=1)
    sensors = list(map(_without_outliers, sensors, usual_hpa, sigma_hpa))
    for index, off_hpa in _offset_barometers(sensors, below, time).items():
        sensor = sensors[index]
        reason = f"it reads {off_hpa:+.0f} hPa from what the other sources give there. "
        reason += BAROMETER_REMEDY
        leave_out("weather", f"The barometer of {sensor.site.name}", reason)
        sensors[index] = _without(sensor, "pressure_hpa", np.ones(len(sensor.time), bool))
    return sensors


def _pressures(sensor: Readings) -> FloatArray:
    return sensor.values.get("pressure_hpa", np.full(len(sensor.time), np.nan))


def _without(sensor: Readings, name: str, bad: BoolArray) -> Readings:
    if name not in sensor.values:
        return sensor
    kept = np.where(bad, np.nan, sensor.values[name])
    return replace(sensor, values={**sensor.values, name: kept})


def _without_outliers(sensor: Readings, usual_hpa: float, sigma_hpa: float) -> Readings:
    off_hpa = usual_hpa * np.expm1(_pressures(sensor))
    bad = is_impossible_pressure(off_hpa, sigma_hpa)
    if bad.sum() > np.isfinite(off_hpa).sum() / 2:
        reason = f"it reads {np.nanmedian(off_hpa):+.0f} hPa from what is expected at its height"
        leave_out(
            "weather", f"The barometer of {sensor.site.name}", f"{reason}. {BAROMETER_REMEDY}"
        )
        bad[:] = True
    elif (bad := bad | _spikes(sensor, off_hpa)).any():
        warn("weather", f"Impossible pressures of {sensor.site.name} are skipped.")
    sensor = _without(sensor, "pressure_hpa", bad)
    if "temperature_k" in sensor.values:
        bad = np.abs(sensor.values["temperature_k"]) > MAX_TEMPERATURE_ANOMALY_K
        for name in ("temperature_k", "layer_k", "vapour_hpa"):
            sensor = _without(sensor, name, bad)
    return sensor


def _spikes(sensor: Readings, off_hpa: FloatArray) -> BoolArray:
    known, spike = np.flatnonzero(np.isfinite(off_hpa)), np.zeros(len(off_hpa), bool)
    step_hpa, time = np.diff(off_hpa[known]), sensor.time[known]
    there_and_back = (
        np.minimum(step_hpa[:-1], -step_hpa[1:]),
        np.minimum(-step_hpa[:-1], step_hpa[1:]),
    )
    spike[known[1:-1]] = (np.maximum(*there_and_back) > SPIKE_HPA) & (
        time[2:] - time[:-2] <= SPIKE_TIME
    )
    return spike


def _offset_barometers(
    sensors: list[Readings], below: Weather, time: TimeArray
) -> dict[int, float]:
    """Iterative leave-one-out test: the barometers that fail, with their offsets in hPa."""
    tested = np.unique(np.linspace(0, len(time) - 1, TEST_EPOCHS).astype(int))
    carried = [interpolate_in_time(s.time, _pressures(s), time[tested]) for s in sensors]
    ratio, fresh = np.moveaxis(np.array(carried), 0, -1)
    at = below.take((slice(None), tested))
    sigma_hpa, present = at.pressure_sigma_hpa.T, fresh > 0.99
    anomaly = ratio * at.pressure_hpa.T / sigma_hpa
    length_km, noise = pressure_scales(sensors, below)
    between = matern_correlation(separation_km([sensor.site for sensor in sensors]), length_km)
    precision = np.zeros((len(tested), *between.shape))
    for matrix, there in zip(precision, present, strict=True):
        block = np.ix_(there, there)
        matrix[block] = np.linalg.inv((between + np.diag(noise**2))[block])

    faults: dict[int, float] = {}
    while True:
        # The inverse covariance gives at once what each sensor differs by from all the others.
        weight = np.where(present, np.einsum("pii->pi", precision), 1)
        misfit = np.where(present, np.einsum("pij,pj->pi", precision, anomaly) / weight, np.nan)
        misfit[0, ~present.any(axis=0)] = 0
        off_hpa, score = np.nanmedian(misfit * np.array([sigma_hpa, weight**0.5]), axis=1)
        worst = int(np.argmax(np.abs(score) * (np.abs(off_hpa) > MIN_FAULT_HPA)))
        if abs(score[worst]) < FAULT_SIGMAS or abs(off_hpa[worst]) <= MIN_FAULT_HPA:
            return faults
        group = np.flatnonzero(present.any(axis=0) & (between[worst] > 0.5))
        if len(group) == 2 and length_km > LOCAL_KM:  # one against one, and no model to decide
            names = " and ".join(sensors[i].site.name for i in group)
            warn(
                "weather",
                f"The barometers of {names} disagree by {abs(off_hpa[worst]):.0f} hPa. "
                f"{BAROMETER_REMEDY}.",
            )
        else:
            faults[worst] = float(off_hpa[worst])
        column = precision[:, :, worst].copy()
        precision -= column[:, :, None] * column[:, None, :] / weight[:, worst, None, None]
        present[:, worst] = False
