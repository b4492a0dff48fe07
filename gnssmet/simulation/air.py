"""The simulated weather: fronts, convective cells and turbulence in a standard profile.

Places are kilometres east and north of the network's centre and above sea level, and times are
hours since the midnight before the campaign. Arguments broadcast against each other.
"""

import numpy as np

from gnssmet.atmosphere.gpt import gpt_pressure_temperature
from gnssmet.atmosphere.thermodynamics import (
    LAPSE_RATE_K_M,
    pressure_aloft_hpa,
    saturation_vapour_pressure_hpa,
)
from gnssmet.core.arrays import FloatArray, TimeArray
from gnssmet.geodesy.constants import VAPOUR_GAS_CONSTANT_J_KG_K
from gnssmet.geodesy.time import seconds_since
from gnssmet.simulation.land import TangentPlane
from gnssmet.simulation.random_fields import Tile, generator
from gnssmet.simulation.settings import SimulationSettings

Array = np.ndarray

MEAN_HUMIDITY = 0.68
VAPOUR_SCALE_KM, VAPOUR_TOP_KM = 2.6, 7.5
TROPOPAUSE_K = 219.0

# Cold and warm fronts alternate. The first cold one crosses the centre at 14 h.
FRONT_HOUR, FRONT_SPEED_KM_H, FRONT_REPEAT_KM, FRONT_WIDTH_KM = 14.0, 22.0, 1400.0, 28.0
FRONT_SLOPE = 12.0
"""Kilometres by which the front lags behind for each kilometre of height."""
FRONT_VAPOUR, FRONT_K, TROUGH_HPA = 0.22, 2.5, 4.0

CELL_RADIUS_KM, CELL_SPACING_KM, CELL_LIFE_H, CELL_VAPOUR = 6.0, 65.0, 3.0, 0.42
# Shares of the vapour. They make the zenith delay wander by about 5 mm in an hour.
LOW_TURBULENCE, HIGH_TURBULENCE = 0.025, 0.035
LOW_WIND_KM_H, HIGH_WIND_KM_H = (14.0, 9.0), (31.0, 4.0)
KOLMOGOROV_SLOPE = 11 / 3
# The optional moist layer: a Gaussian in height, in bands that drift with the low wind.
LAYER_SIGMA_KM, LAYER_BANDS_KM = 0.5, 50.0


class Air:
    """Vapour, temperature and pressure at any place and time."""

    def __init__(self, settings: SimulationSettings, plane: TangentPlane):
        self.plane = plane
        self._midnight = np.datetime64(settings.start.date(), "ns")
        self.layer_g_m3, self._layer_km = settings.moist_layer_g_m3, settings.moist_layer_m / 1000
        self._solar_lead_h = plane.lon_deg / 15
        # Numbers stay plain floats, which leave single-precision arrays as they are.
        sea_level = gpt_pressure_temperature(plane.lat_deg, plane.lon_deg, 0.0, self._midnight)
        self.mean_temperature_k = float(sea_level[1])
        saturation_hpa = float(saturation_vapour_pressure_hpa(self.mean_temperature_k))
        vapour_pa = 100 * MEAN_HUMIDITY * saturation_hpa
        self._mean_g_m3 = 1000 * vapour_pa / (VAPOUR_GAS_CONSTANT_J_KG_K * self.mean_temperature_k)
        random = generator(settings.seed, "air")
        self._heading, self._meander = random.uniform((-0.7, 0), (-0.2, 2 * np.pi)).tolist()
        self._low = Tile.power_law(random, 1.0, 60.0, KOLMOGOROV_SLOPE)
        self._high = Tile.power_law(random, 1.7, 150.0, KOLMOGOROV_SLOPE)
        self._cells = Tile.gaussian_cells(random, 2.0, CELL_RADIUS_KM, CELL_SPACING_KM)

    def hours(self, time: TimeArray) -> FloatArray:
        """Times as the other methods take them."""
        return seconds_since(time, self._midnight) / 3600

    def vapour_and_temperature(
        self, east: Array, north: Array, up: Array, hours: Array
    ) -> tuple[Array, Array]:
        """Vapour density in g/m³ and temperature in K."""
        phase = self._front_phase(east, north, up, hours)
        warmth = np.tanh(np.sin(phase) * (FRONT_REPEAT_KM / FRONT_WIDTH_KM / (2 * np.pi)))
        afternoon = np.cos((hours + (self._solar_lead_h - 15)) * (np.pi / 12))
        near_ground = np.exp(-((up / 1.8) ** 2))

        low = self._low(east - LOW_WIND_KM_H[0] * hours, north - LOW_WIND_KM_H[1] * hours)
        # Wind shear tilts what drifts aloft.
        drifted = east - HIGH_WIND_KM_H[0] * hours - 2 * up, north - HIGH_WIND_KM_H[1] * hours
        aloft = HIGH_TURBULENCE * self._high(*drifted)
        convection = (0.6 + 0.4 * afternoon) * (0.65 + 0.35 * warmth)
        aloft = aloft + CELL_VAPOUR * convection * self._convective_cells(*drifted, hours)
        # Moist air converges just ahead of the cold front.
        band = np.exp((np.cos(phase - 0.2) - 1) * 20)
        excess = FRONT_VAPOUR * (warmth + 0.6 * band) + aloft
        excess = excess + near_ground * (LOW_TURBULENCE * low - 0.7 * aloft - 0.06 * warmth)
        profile = excess - up / VAPOUR_SCALE_KM - (up / VAPOUR_TOP_KM) ** 2
        temperature_k = self.mean_profile_k(up) + FRONT_K * warmth + 3.5 * afternoon * near_ground
        vapour_g_m3 = self._mean_g_m3 * np.exp(profile)
        if self.layer_g_m3:
            across = np.sin((east - LOW_WIND_KM_H[0] * hours) * (np.pi / LAYER_BANDS_KM)) ** 2
            within = np.exp(-(((up - self._layer_km) / LAYER_SIGMA_KM) ** 2) / 2)
            vapour_g_m3 = vapour_g_m3 + self.layer_g_m3 * across * within
        return vapour_g_m3, temperature_k

    def mean_profile_k(self, up: Array) -> Array:
        """Temperature falls at the standard rate up to the tropopause."""
        return np.asarray(
            np.maximum(self.mean_temperature_k - 1000 * LAPSE_RATE_K_M * up, TROPOPAUSE_K)
        )

    def sea_level_pressure_hpa(self, east: Array, north: Array, hours: Array) -> Array:
        """Lowest along the cold front."""
        phase = self._front_phase(east, north, np.zeros(()), hours)
        return np.asarray(1014 - TROUGH_HPA * np.cos(phase))

    def pressure_hpa(self, east: Array, north: Array, up: Array, hours: Array) -> Array:
        """In hydrostatic balance with the mean virtual temperature, below the tropopause."""
        virtual_k = self.mean_temperature_k * (1 + 0.0004 * self._mean_g_m3)
        sea_level_hpa = self.sea_level_pressure_hpa(east, north, hours)
        return pressure_aloft_hpa(sea_level_hpa, virtual_k, 1000 * up)

    def _front_phase(self, east: Array, north: Array, up: Array, hours: Array) -> Array:
        """Zero on the cold front, and positive in the warm air ahead of it."""
        cos, sin = float(np.cos(self._heading)), float(np.sin(self._heading))
        ahead_km = cos * east + sin * north - FRONT_SPEED_KM_H * (hours - FRONT_HOUR)
        wave_km = 18 * np.sin((cos * north - sin * east) / 45 + (self._meander + hours / 5))
        return np.asarray((ahead_km + wave_km + FRONT_SLOPE * up) * (2 * np.pi / FRONT_REPEAT_KM))

    def _convective_cells(self, east: Array, north: Array, hours: Array) -> Array:
        """Two generations: one grows while the other decays, and then restarts elsewhere."""
        total = np.zeros((), east.dtype)
        for lives in (hours / CELL_LIFE_H, hours / CELL_LIFE_H + 100.5):
            birth = np.floor(lives)
            cells = self._cells(east + 197 * birth % 512, north + 83 * birth % 512)
            total = total + np.sin(np.pi * lives) ** 2 * cells
        return total
