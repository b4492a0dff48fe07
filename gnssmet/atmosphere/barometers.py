"""Measured weather, spread over a network so that no change of source draws a front.

What a sensor reads above a background model is interpolated optimally in space and time. At the
sensor the result is the measurement; away from it, and through a gap, it fades into the
background while the sigma grows.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gnssmet.atmosphere.humidity import vapour_pressure_hpa
from gnssmet.atmosphere.water import BEVIS_SCATTER_K, weighted_mean_temperature
from gnssmet.atmosphere.weather import Weather, WeatherSource, site_columns
from gnssmet.core.arrays import FloatArray, TimeArray
from gnssmet.core.notices import leave_out
from gnssmet.geodesy.frames import distance_matrix_km
from gnssmet.geodesy.site import Site
from gnssmet.geodesy.time import seconds_since

BAROMETER_SIGMA_HPA = 0.3
# Stations and sensors that no chain of such steps connects do not share their weather.
LINK_KM = 300.0
AT_SITE_KM = 1.0
AT_SITE_S = 3600.0


@dataclass(frozen=True)
class Scales:
    """How far and how long a departure from the background persists."""

    length_km: float
    duration_s: float
    noise: float
    """A sensor's own error, as a share of the background's."""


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
        base = self.background(sites, time)
        sensors = [found for record in self.records if (found := self._sensor(record, sites, time))]
        if not sensors:
            return base
        lat_deg, lon_deg, _ = site_columns([*sites, *(sensor.site for sensor in sensors)])
        distance_km = _linked(distance_matrix_km(lat_deg[:, 0], lon_deg[:, 0]))[:, len(sites) :]
        anomaly, gap_s = np.stack([sensor.departures(time) for sensor in sensors], axis=2)

        background_hpa = float(np.median(base.pressure_sigma_hpa))
        synoptic = Scales(900.0, 30 * 3600.0, min(BAROMETER_SIGMA_HPA / background_hpa, 0.5))
        local = Scales(300.0, 6 * 3600.0, 0.2)
        ratio, unexplained = spread(anomaly[0], gap_s[0], distance_km, synoptic)
        warming_k, unexplained_k = spread(anomaly[1], gap_s[1], distance_km, local)
        moistening, _ = spread(anomaly[2], gap_s[2], distance_km, local)

        at_site = (distance_km[: len(sites)] <= AT_SITE_KM) @ (gap_s[0] <= AT_SITE_S)
        source = np.where(unexplained < 0.98, base.source + " + distant barometer", base.source)
        source = np.where(unexplained < 0.25, "nearby barometer", source)
        measured = replace(
            base,
            pressure_hpa=base.pressure_hpa * np.exp(ratio),
            pressure_sigma_hpa=base.pressure_sigma_hpa * np.sqrt(unexplained),
            temperature_k=base.temperature_k + warming_k,
            vapour_hpa=base.vapour_hpa * np.exp(moistening),
            source=np.where(at_site, "barometer", source),
        )
        return _with_surface_tm(measured, base, unexplained_k)

    def _sensor(
        self, record: SurfaceRecord, sites: Sequence[Site], time: TimeArray
    ) -> "_Sensor | None":
        site = _locate(record, sites)
        if site is None:
            return None
        two_days = np.timedelta64(2, "D")
        near = (record.time >= time.min() - two_days) & (record.time <= time.max() + two_days)
        if not near.any():
            leave_out("weather", f"The weather of {site.name}", "its readings are of other days")
            return None
        base = self.background([site], record.time[near])
        pressure_hpa, temperature_k = record.pressure_hpa[near], record.temperature_k[near]
        off_hpa = pressure_hpa - base.pressure_hpa[0]
        plausible = np.abs(off_hpa) < 5 * base.pressure_sigma_hpa[0] + 3
        if plausible.sum() < np.isfinite(off_hpa).sum() / 2:
            leave_out(
                "weather",
                f"The barometer of {site.name}",
                f"it reads {np.nanmedian(off_hpa):+.0f} hPa from what is expected at its height. "
                "Give the pressure at the sensor in hPa, not reduced to sea level",
            )
            plausible[:] = False
        vapour_hpa = vapour_pressure_hpa(record.humidity_pct[near], temperature_k, pressure_hpa)
        warming_k = temperature_k - base.temperature_k[0]
        # Pressure departs as a ratio, which carries over to other heights.
        anomalies = [
            np.log(np.where(plausible, pressure_hpa, np.nan) / base.pressure_hpa[0]),
            np.where(np.abs(warming_k) < 45, warming_k, np.nan),
            np.log(np.where(vapour_hpa > 0, vapour_hpa, np.nan) / base.vapour_hpa[0]),
        ]
        return _Sensor(site, record.time[near], np.array(anomalies))


@dataclass(frozen=True)
class _Sensor:
    site: Site
    time: TimeArray
    anomalies: FloatArray

    def departures(self, time: TimeArray) -> FloatArray:
        """Anomalies and seconds to the nearest reading, on (2, quantity, time)."""
        wanted_s, result = seconds_since(time, time[0]), np.zeros((2, 3, len(time)))
        result[1] = np.inf
        for quantity, values in enumerate(self.anomalies):
            known = np.isfinite(values)
            if known.any():
                known_s = seconds_since(self.time[known], time[0])
                nearest = np.rint(np.interp(wanted_s, known_s, np.arange(len(known_s))))
                result[0, quantity] = np.interp(wanted_s, known_s, values[known])
                result[1, quantity] = np.abs(wanted_s - known_s[nearest.astype(int)])
        return result


def _locate(record: SurfaceRecord, sites: Sequence[Site]) -> Site | None:
    place = np.array([record.lat_deg, record.lon_deg, record.height_m])
    for site in sites:
        if site.name == record.station:
            place = np.where(np.isnan(place), [site.lat_deg, site.lon_deg, site.height_m], place)
    if np.isnan(place).any():
        reason = "no station has that name, and the sensor's position is not given"
        leave_out("weather", f"The weather of {record.station}", reason)
        return None
    return Site.at(record.station, *place)


def _linked(distance_km: FloatArray) -> FloatArray:
    """The distances, made endless between groups that are far apart."""
    from scipy.sparse.csgraph import connected_components

    _, group = connected_components(distance_km < LINK_KM, directed=False)
    return np.where(group[:, None] == group, distance_km, np.inf)


def _matern(ratio: FloatArray) -> FloatArray:
    scaled = np.sqrt(3) * np.minimum(ratio, 100)
    return np.asarray((1 + scaled) * np.exp(-scaled))


def spread(
    anomaly: FloatArray, gap_s: FloatArray, distance_km: FloatArray, scales: Scales
) -> tuple[FloatArray, FloatArray]:
    """Anomalies at the sites, and the share of the background's variance that remains.

    `anomaly` and `gap_s` are on (sensor, time). The rows of `distance_km` are the sites and then
    the sensors, and its columns the sensors.
    """
    count = len(anomaly)
    correlation = _matern(distance_km / scales.length_km)
    to_sites, between = correlation[:-count], correlation[-count:]
    estimate, explained = np.empty((2, len(to_sites), anomaly.shape[1]))
    for epoch, fresh in enumerate(_matern(gap_s / scales.duration_s).T):
        # An old reading is the present anomaly times `fresh`, plus what has changed since.
        covariance = between * np.outer(fresh, fresh) + np.diag(1 - fresh**2 + scales.noise**2)
        gain = np.linalg.solve(covariance, (to_sites * fresh).T).T
        estimate[:, epoch] = gain @ anomaly[:, epoch]
        explained[:, epoch] = np.sum(gain * to_sites * fresh, axis=1)
    return estimate, np.maximum(1 - explained, 0)


def _with_surface_tm(measured: Weather, base: Weather, unexplained: FloatArray) -> Weather:
    """Take Tm from the thermometers where the background knows it less well than they do."""
    weight = np.where(base.tm_sigma_k > BEVIS_SCATTER_K, 1 - unexplained, 0)
    surface_k = weighted_mean_temperature(measured.temperature_k)
    return replace(
        measured,
        tm_k=base.tm_k + weight * (surface_k - base.tm_k),
        tm_sigma_k=base.tm_sigma_k + weight * (BEVIS_SCATTER_K - base.tm_sigma_k),
    )
