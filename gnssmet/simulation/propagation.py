"""Signal delays: bent rays through the simulated air, and a thin-shell ionosphere.

No mapping function is used, so the estimator's are checked independently.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from gnssmet.atmosphere.surface_models import saastamoinen_zhd
from gnssmet.atmosphere.thermodynamics import K2_PRIME_K_HPA, K3_K2_HPA
from gnssmet.core.arrays import FloatArray, TimeArray
from gnssmet.geodesy.constants import (
    DRY_GAS_CONSTANT_J_KG_K,
    STANDARD_GRAVITY_M_S2,
    VAPOUR_GAS_CONSTANT_J_KG_K,
)
from gnssmet.geodesy.frames import local_axes
from gnssmet.geodesy.heights import Site
from gnssmet.simulation.air import Air
from gnssmet.simulation.land import RADIUS_KM

K1_K_HPA = 77.6  # Bevis et al. 1994
AIR_CENTRE_OF_MASS_KM = 7.3
RAY_NODES, COLUMN_NODES = 24, 8
CHUNK_RAYS = 2048
"""Rays evaluated at once; more would fall out of the processor's cache."""

SHELL_KM = 400.0
NIGHT_TECU, DAY_TECU = 8.0, 32.0
METRES_HZ2_PER_TECU = 40.3e16
# Medium-scale disturbances: Earth-fixed wave vector in cycles/km, period in hours, share of TEC.
TRAVELLING_DISTURBANCES = (
    ((0.003, 0.002, -0.003), 0.4, 0.008),
    ((-0.0005, 0.0016, 0.0007), 0.9, 0.015),
)


@dataclass(frozen=True)
class Delays:
    """The tropospheric delays and water along each ray."""

    hydrostatic_m: FloatArray
    """Including the geometric delay of the bent ray."""
    wet_m: FloatArray
    water_mm: FloatArray


class Troposphere:
    """The air as one site sees it. Rays bend as they do in the site's mean profile."""

    def __init__(self, air: Air, site: Site):
        self._air, self._site, self._up_km = air, site, site.altitude_m / 1000
        self._place_km = air.plane.project_km(site.lat_deg, site.lon_deg)
        self._to_plane = local_axes(site.lat_deg, site.lon_deg)[:2] @ air.plane.axes[:2].T
        self._rise_km = 80 * np.linspace(0, 1, 400) ** 2
        hydrostatic, wet = self._mean_refractivity()
        index_radius = (1 + hydrostatic + wet) * (RADIUS_KM + self._rise_km)
        self._snell = index_radius[0] / index_radius
        """The cosine of a ray's elevation aloft over that at the antenna."""
        self._vacuum_rad, self._bent_rad, self._factor = self._trace(hydrostatic)

    def surface(self, time: TimeArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Pressure in hPa, temperature in K and vapour pressure in hPa at the antenna."""
        at = (*self._place_km, np.array(self._up_km), self._air.hours(time))
        vapour_g_m3, temperature_k = self._air.vapour_and_temperature(*at)
        return self._air.pressure_hpa(*at), temperature_k, _vapour_hpa(vapour_g_m3, temperature_k)

    def zenith(self, time: TimeArray) -> Delays:
        """Straight up."""
        return self.slant(time, np.zeros(len(time)), np.full(len(time), 90.0))

    def slant(self, time: TimeArray, azimuth_deg: FloatArray, elevation_deg: FloatArray) -> Delays:
        """Towards satellites at these vacuum elevations."""
        hours, azimuth, vacuum = self._air.hours(time), *np.radians([azimuth_deg, elevation_deg])
        elevation = vacuum + np.interp(vacuum, self._vacuum_rad, self._bent_rad)
        east, north = self._to_plane.T @ [np.sin(azimuth), np.cos(azimuth)]
        rays = np.array([hours, east, north, np.cos(elevation), np.sin(elevation)], np.float32)
        blocks = np.split(rays, np.arange(CHUNK_RAYS, len(time), CHUNK_RAYS), axis=1)
        wet_m, water_mm = np.hstack([self._wet(*block) for block in blocks]).astype(np.float64)

        # The pressure under the ray's middle gives the hydrostatic delay its gradient.
        reach_km = AIR_CENTRE_OF_MASS_KM / np.tan(elevation)
        middle = self._place_km[0] + reach_km * east, self._place_km[1] + reach_km * north
        pressure_hpa = self._air.pressure_hpa(*middle, np.array(self._up_km), hours)
        zenith_m = saastamoinen_zhd(pressure_hpa, self._site.lat_deg, self._site.altitude_m)
        factor = np.interp(vacuum, self._vacuum_rad, self._factor) / np.sin(vacuum)
        return Delays(zenith_m * factor, wet_m, water_mm)

    def _wet(
        self,
        hours: np.ndarray,
        east: np.ndarray,
        north: np.ndarray,
        cos: np.ndarray,
        sin: np.ndarray,
    ) -> np.ndarray:
        """Wet delay in m and water in mm. Arrays in here are on (node, ray)."""
        nodes = _quadrature_km(RAY_NODES)
        snell = np.interp(nodes[0], self._rise_km, self._snell)
        rise_km, weight_km, snell = np.array([*nodes, snell], np.float32)[..., None]
        sin_aloft = np.sqrt(1 - (snell * cos) ** 2)
        # The chord of an arc has the mean of its ends' elevations.
        reach_km = rise_km * cos * (1 + snell) / (sin + sin_aloft)
        vapour_g_m3, temperature_k = self._air.vapour_and_temperature(
            float(self._place_km[0]) + reach_km * east,
            float(self._place_km[1]) + reach_km * north,
            self._up_km + rise_km,
            hours,
        )
        water_mm = vapour_g_m3 * weight_km / sin_aloft
        wet_m = 1000 * _wet_refractivity(water_mm, temperature_k)
        return np.array([wet_m.sum(axis=0), water_mm.sum(axis=0)])

    def _mean_refractivity(self) -> tuple[FloatArray, FloatArray]:
        """n − 1, hydrostatic and wet. The stratosphere warms by 1 K/km."""
        air, up_km, start = self._air, self._up_km + self._rise_km, np.zeros(())
        temperature_k = air.mean_profile_k(up_km) + np.clip(up_km - 20, 0, 30)
        gravity = STANDARD_GRAVITY_M_S2 / (1 + up_km / RADIUS_KM) ** 2
        decay = 1000 * gravity / (DRY_GAS_CONSTANT_J_KG_K * temperature_k)
        scale_heights = np.r_[0, np.cumsum(np.diff(up_km) * (decay[1:] + decay[:-1]) / 2)]
        pressure_hpa = air.pressure_hpa(*self._place_km, up_km[:1], start) * np.exp(-scale_heights)
        wet = _wet_refractivity(*air.vapour_and_temperature(*self._place_km, up_km, start))
        return 1e-6 * K1_K_HPA * pressure_hpa / temperature_k, wet

    def _trace(self, hydrostatic: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """By vacuum elevation: the bending, and the hydrostatic factor times the sine."""
        launch = np.radians(np.geomspace(2, 90, 300))
        elevation = np.arccos(np.cos(launch)[:, None] * self._snell)
        radius_km, middle = RADIUS_KM + self._rise_km, (elevation[:, 1:] + elevation[:, :-1]) / 2
        length_km = np.diff(self._rise_km) / np.sin(middle)
        turn = length_km * np.cos(middle) / ((radius_km[1:] + radius_km[:-1]) / 2)
        heading = middle - (np.cumsum(turn, axis=1) - turn / 2)
        vacuum = heading[:, -1]
        geometric_delay_km = (length_km * (1 - np.cos(heading - vacuum[:, None]))).sum(axis=1)
        delay_km = length_km @ (hydrostatic[1:] + hydrostatic[:-1]) / 2 + geometric_delay_km
        return vacuum, launch - vacuum, delay_km / delay_km[-1] * np.sin(vacuum)


def vertical_water_mm(
    air: Air, east_km: FloatArray, north_km: FloatArray, altitude_m: FloatArray, time: TimeArray
) -> FloatArray:
    """Precipitable water above some places; the arguments broadcast."""
    rise_km, weight_km = _quadrature_km(RAY_NODES if air.layer_g_m3 else COLUMN_NODES)
    columns = (east_km, north_km, altitude_m / 1000, air.hours(time))
    east, north, up, hours = (np.asarray(column, np.float32) for column in columns)
    layers = (
        weight * air.vapour_and_temperature(east, north, up + rise, hours)[0]
        for rise, weight in zip(rise_km.tolist(), weight_km.tolist(), strict=True)
    )
    return np.asarray(sum(layers), np.float64)


def ionospheric_delay_m(
    site: Site, hours: FloatArray, towards_enu: FloatArray, frequency_hz: FloatArray
) -> FloatArray:
    """40.3 · slant TEC / f², which ranges gain and phases lose. `hours` count from a midnight.

    The TEC has a daily cycle and travelling disturbances.
    """
    axes, sin = local_axes(site.lat_deg, site.lon_deg), towards_enu[:, 2]
    radius_km = RADIUS_KM + SHELL_KM
    sin_at_shell = np.sqrt(1 - (RADIUS_KM / radius_km) ** 2 * (1 - sin**2))
    distance_km = radius_km * sin_at_shell - RADIUS_KM * sin
    pierce_km = RADIUS_KM * axes[2] + distance_km[:, None] * (towards_enu @ axes)
    peak_lon = np.pi / 12 * (14 - hours)
    sunward = (pierce_km[:, 0] * np.cos(peak_lon) + pierce_km[:, 1] * np.sin(peak_lon)) / radius_km
    vertical_tecu = NIGHT_TECU + (DAY_TECU - NIGHT_TECU) * ((1 + sunward) / 2) ** 2
    for wave, period_h, share in TRAVELLING_DISTURBANCES:
        vertical_tecu *= 1 + share * np.sin(2 * np.pi * (pierce_km @ wave - hours / period_h))
    return np.asarray(METRES_HZ2_PER_TECU * vertical_tecu / sin_at_shell / frequency_hz**2)


@cache
def _quadrature_km(nodes: int) -> tuple[FloatArray, FloatArray]:
    """Gauss–Legendre heights and weights up to 15 km, dense where the vapour is."""
    x, weight = np.polynomial.legendre.leggauss(nodes)
    scale_km, span = 3.5, 1 - np.exp(-15 / 3.5)
    left = 1 - span * (x + 1) / 2
    return -scale_km * np.log(left), scale_km * span * weight / 2 / left


def _vapour_hpa(vapour_g_m3: np.ndarray, temperature_k: np.ndarray) -> np.ndarray:
    return np.asarray(1e-5 * VAPOUR_GAS_CONSTANT_J_KG_K * vapour_g_m3 * temperature_k)


def _wet_refractivity(vapour_g_m3: np.ndarray, temperature_k: np.ndarray) -> np.ndarray:
    per_hpa = (K2_PRIME_K_HPA + K3_K2_HPA / temperature_k) / temperature_k
    return np.asarray(1e-6 * per_hpa * _vapour_hpa(vapour_g_m3, temperature_k))
