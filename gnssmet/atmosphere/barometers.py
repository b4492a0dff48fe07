"""Measured weather: sensors at or near the stations, over a background."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gnssmet.atmosphere.fading import MEMORY
from gnssmet.atmosphere.humidity import vapour_pressure_hpa, virtual_temperature_k
from gnssmet.atmosphere.overlay import Readings, overlay
from gnssmet.atmosphere.screening import screen_sensors
from gnssmet.atmosphere.standard import berg_pressure_hpa
from gnssmet.atmosphere.weather import Weather, WeatherSource
from gnssmet.core.arrays import FloatArray, TimeArray, group_mean
from gnssmet.core.notices import leave_out, warn
from gnssmet.geodesy.frames import distance_km
from gnssmet.geodesy.site import Site

BAROMETER_SIGMA_HPA = 0.3
SERIES = ("pressure_hpa", "temperature_k", "humidity_pct")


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


@dataclass(frozen=True)
class Barometers:
    """A weather source: sensors over a background."""

    records: Sequence[SurfaceRecord]
    background: WeatherSource

    def __call__(self, sites: Sequence[Site], time: TimeArray) -> Weather:
        """The weather at every site and time."""
        start, end = time.min() - MEMORY, time.max() + MEMORY
        antennas, readings = {site.name: site for site in sites}, []
        for record in join_records(self.records):
            if not ((record.time > start) & (record.time < end)).any():
                reason = "its readings are of other days"
                leave_out("weather", f"The weather of {record.station}", reason)
            elif site := _locate(record, antennas.get(record.station)):
                readings.append(_readings(record, site))
        return overlay("barometer", readings, self.background, sites, time, screen_sensors)


def join_records(records: Iterable[SurfaceRecord]) -> list[SurfaceRecord]:
    """One record for each station and sensor position. Repeated epochs get their mean."""
    groups: dict[tuple[str, str], list[SurfaceRecord]] = {}
    for record in records:
        place = f"{record.lat_deg:.3f} {record.lon_deg:.3f} {record.height_m:.0f}"
        groups.setdefault((record.station, place), []).append(record)
    return [_joined(groups[key]) for key in sorted(groups)]


def _joined(parts: Sequence[SurfaceRecord]) -> SurfaceRecord:
    time, epoch = np.unique(np.concatenate([part.time for part in parts]), return_inverse=True)
    means: dict[str, Any] = {}
    for name in SERIES:
        values = np.concatenate([getattr(part, name) for part in parts])
        means[name] = group_mean(epoch, np.nan_to_num(values), np.isfinite(values) * 1.0)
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
