"""Four constellations on Kepler ellipses, with their clocks and hardware biases."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gnssmet.core.arrays import FloatArray, IntArray, TimeArray, unit
from gnssmet.estimation.signals import CHANNEL_SPACING_HZ, FREQUENCY_HZ
from gnssmet.geodesy.constants import EARTH_GM_M3_S2, EARTH_ROTATION_RAD_S, SPEED_OF_LIGHT_M_S
from gnssmet.geodesy.frames import rotate_about_pole
from gnssmet.geodesy.orbits import Clocks, Orbits
from gnssmet.geodesy.time import seconds_since
from gnssmet.simulation.random_fields import generator
from gnssmet.simulation.settings import SimulationSettings


class Constellation(NamedTuple):
    """A Walker pattern and its two signals."""

    first_prn: int
    planes: int
    per_plane: int
    inclination_deg: float
    turns_per_sidereal_day: float
    eccentricity: float
    bands: tuple[str, str]
    signals: tuple[str, str]
    """Band and tracking mode, as in RINEX 3."""


CONSTELLATIONS = {
    "G": Constellation(1, 6, 5, 55.0, 2, 0.012, ("G01", "G02"), ("1C", "2W")),
    "R": Constellation(1, 3, 8, 64.8, 17 / 8, 0.002, ("R01", "R02"), ("1C", "2P")),
    "E": Constellation(1, 3, 8, 56.0, 17 / 10, 0.0005, ("E01", "E05"), ("1C", "5Q")),
    "C": Constellation(19, 3, 8, 55.0, 13 / 7, 0.001, ("C02", "C06"), ("2I", "6I")),
}
CLOCK_PERIODS_S = np.geomspace(130, 40_000, 9)
CLOCK_WALK_M = 0.001
"""The amplitude of each period, over its square root in seconds."""
# Errors of the published products, about those of the IGS's final ones.
ORBIT_ERROR_M, CLOCK_ERROR_M, CLOCK_BIAS_M = 0.015, 0.005, 0.03


@dataclass(frozen=True)
class _Draws:
    """Each satellite's random parameters."""

    eccentricity: FloatArray
    perigee_rad: FloatArray
    out_of_slot_rad: FloatArray
    clock: FloatArray
    """Offset in seconds, and drift."""
    clock_phase_rad: FloatArray
    orbit_error_m: FloatArray
    clock_bias_m: FloatArray
    phase_bias_cycles: FloatArray
    range_bias_m: FloatArray


class Satellites:
    """Every satellite of the chosen systems. Seconds count from the campaign's first midnight."""

    def __init__(self, settings: SimulationSettings):
        self._settings, self.midnight = settings, np.datetime64(settings.start.date(), "ns")
        slots = [
            (system, kind, number)
            for system in settings.systems
            for kind in [CONSTELLATIONS[system]]
            for number in range(kind.planes * kind.per_plane)
        ]
        self.names = tuple(f"{s}{kind.first_prn + number:02}" for s, kind, number in slots)
        drawn = [_draw(generator(settings.seed, name)) for name in self.names]
        self._drawn = _Draws(*(np.array(column) for column in zip(*drawn, strict=True)))
        self.phase_bias_cycles = self._drawn.phase_bias_cycles
        self.range_bias_m = self._drawn.range_bias_m
        # GLONASS satellites on opposite sides of the Earth share a channel.
        self.channel = np.array([(n // 8 * 4 + n % 4 - 6) * (s == "R") for s, _, n in slots])
        self.frequency_hz = np.array(
            [
                [FREQUENCY_HZ[b] + channel * CHANNEL_SPACING_HZ.get(b, 0) for b in kind.bands]
                for (_, kind, _), channel in zip(slots, self.channel, strict=True)
            ]
        )

        elements = np.array([_elements(*slot) for slot in slots]).T
        self._motion_rad_s, inclination, node, latitude, eccentricity = elements
        self._axis_m = np.cbrt(EARTH_GM_M3_S2 / self._motion_rad_s**2)
        self._eccentricity = eccentricity * self._drawn.eccentricity
        perigee = self._drawn.perigee_rad[:, None]
        self._anomaly_rad = latitude + self._drawn.out_of_slot_rad - perigee[:, 0]
        to_node = rotate_about_pole(np.array([1.0, 0, 0]), node)
        to_apex = rotate_about_pole(
            np.column_stack([0 * node, np.cos(inclination), np.sin(inclination)]), node
        )
        self._major = np.cos(perigee) * to_node + np.sin(perigee) * to_apex
        self._minor = np.cos(perigee) * to_apex - np.sin(perigee) * to_node

    def seconds(self, time: TimeArray) -> FloatArray:
        """Times as the other methods take them."""
        return seconds_since(time, self.midnight)

    def inertial_m(self, satellite: IntArray, seconds: FloatArray) -> FloatArray:
        """Centres of mass, along the Earth's axes of the first midnight."""
        anomaly, e = self._eccentric_anomaly(satellite, seconds), self._eccentricity[satellite]
        x = self._axis_m[satellite] * (np.cos(anomaly) - e)
        y = self._axis_m[satellite] * np.sqrt(1 - e**2) * np.sin(anomaly)
        return np.asarray(
            x[..., None] * self._major[satellite] + y[..., None] * self._minor[satellite]
        )

    def earth_fixed_m(self, time: TimeArray) -> FloatArray:
        """Centres of mass on (time, satellite, axis)."""
        seconds = self.seconds(time)[:, None]
        inertial_m = self.inertial_m(np.arange(len(self.names)), seconds)
        return rotate_about_pole(inertial_m, -EARTH_ROTATION_RAD_S * seconds)

    def clock_s(self, time: TimeArray) -> FloatArray:
        """Offsets from GPS time on (time, satellite), without the relativistic term."""
        seconds = self.seconds(time)[:, None]
        waves = np.exp(2j * np.pi * seconds / CLOCK_PERIODS_S) * np.sqrt(CLOCK_PERIODS_S)
        walk_m = CLOCK_WALK_M * (waves @ np.exp(1j * self._drawn.clock_phase_rad).T).real
        offset_s, drift = self._drawn.clock.T
        return np.asarray(offset_s + drift * seconds + walk_m / SPEED_OF_LIGHT_M_S)

    def relativity_s(self, satellite: IntArray, seconds: FloatArray) -> FloatArray:
        """The periodic term of a clock on an ellipse (IS-GPS-200, 20.3.3.3.3.1)."""
        size = self._eccentricity[satellite] * np.sqrt(EARTH_GM_M3_S2 * self._axis_m[satellite])
        sin = np.sin(self._eccentric_anomaly(satellite, seconds))
        return np.asarray(-2 * size * sin / SPEED_OF_LIGHT_M_S**2)

    def published_orbits(self, time: TimeArray) -> Orbits:
        """With errors once a revolution, across the radius; clocks absorb those along it."""
        position_m = self.earth_fixed_m(time)
        wave = np.exp(1j * self._motion_rad_s * self.seconds(time)[:, None])[..., None]
        error_m = np.cross(unit(position_m), (wave * self._drawn.orbit_error_m).real)
        sigma_m = np.full(position_m.shape[:2], ORBIT_ERROR_M)
        return Orbits(time, self.names, position_m + self._settings.noise * error_m, sigma_m)

    def published_clocks(self, time: TimeArray) -> Clocks:
        """With a bias for each satellite and noise for each record."""
        random = generator(self._settings.seed, "clock products", time[0])
        error_m = random.normal(
            self._drawn.clock_bias_m, CLOCK_ERROR_M, (len(time), len(self.names))
        )
        offset_s = self.clock_s(time) + self._settings.noise * error_m / SPEED_OF_LIGHT_M_S
        return Clocks(time, self.names, offset_s, np.ones(offset_s.shape, bool))

    def _eccentric_anomaly(self, satellite: IntArray, seconds: FloatArray) -> FloatArray:
        mean = self._anomaly_rad[satellite] + self._motion_rad_s[satellite] * seconds
        e = self._eccentricity[satellite]
        # One Newton step from this start leaves e⁵, under a millimetre.
        start = mean + e * np.sin(mean) * (1 + e * np.cos(mean))
        return np.asarray(start + (mean - start + e * np.sin(start)) / (1 - e * np.cos(start)))


def _elements(system: str, kind: Constellation, number: int) -> list[float]:
    """Mean motion, inclination, node, argument of latitude and largest eccentricity."""
    plane, slot = divmod(number, kind.per_plane)
    return [
        kind.turns_per_sidereal_day * EARTH_ROTATION_RAD_S,
        np.radians(kind.inclination_deg),
        2 * np.pi * plane / kind.planes + 0.5 * list(CONSTELLATIONS).index(system),
        2 * np.pi * (slot + plane / kind.planes) / kind.per_plane,
        kind.eccentricity,
    ]


def _draw(random: np.random.Generator) -> tuple[object, ...]:
    """The fields of `_Draws` for one satellite."""
    return (
        random.uniform(0.2, 1),
        random.uniform(0, 2 * np.pi),
        random.normal(0, 0.08),
        random.uniform(-1, 1, 2) * [5e-4, 5e-12],
        random.uniform(0, 2 * np.pi, len(CLOCK_PERIODS_S)),
        random.normal(0, ORBIT_ERROR_M, (3, 2)) @ [1, 1j],
        random.normal(0, CLOCK_BIAS_M),
        random.uniform(-0.5, 0.5, 2),
        # Mostly a differential bias, which the clock's ionosphere-free combination does not see.
        random.normal(0, 1.5) * np.array([1, 1.65]) + random.normal(0, 0.15, 2),
    )
