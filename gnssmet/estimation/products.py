"""The products that the observation model draws on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from gnssmet.core.arrays import BoolArray, FloatArray, IntArray, TimeArray, dot, norm
from gnssmet.core.notices import listed, warn
from gnssmet.estimation.signals import FREQUENCY_HZ, PAIRS, ionosphere_free
from gnssmet.geodesy.antennas import Antenna, satellite_antenna
from gnssmet.geodesy.attitude import body_axes, in_shadow, in_yaw_turn
from gnssmet.geodesy.broadcast import is_geostationary
from gnssmet.geodesy.constants import EARTH_GM_M3_S2, EARTH_ROTATION_RAD_S, SPEED_OF_LIGHT_M_S
from gnssmet.geodesy.frames import rotate_about_pole
from gnssmet.geodesy.orbits import Clocks, Orbits, clocks_at, interpolate_orbits
from gnssmet.geodesy.tides import OceanLoading, PolarMotion, sun_and_moon_m
from gnssmet.geodesy.time import seconds_since


@dataclass(frozen=True)
class Products:
    """Only the orbits are indispensable, with clocks good to a microsecond."""

    orbits: Orbits
    clocks: Sequence[Clocks]
    antennas: Sequence[Antenna] = ()
    ocean_loading: Sequence[OceanLoading] = ()
    polar_motion: PolarMotion | None = None
    glonass_channels: Mapping[int, int] = field(default_factory=dict)
    known_xyz_m: Mapping[str, FloatArray] = field(default_factory=dict)
    """Marker coordinates in the orbits' frame, at the epoch of the data."""


PRECISE_CLOCK_M = 0.008
# What a broadcast or predicted clock does within an hour, and what it and the orbit do slowly.
ROUGH_CLOCK_M, ROUGH_ORBIT_M = 0.1, 1.0
NADIR_STEP_DEG = 0.1
NADIR_DEG = np.arange(0, 20, NADIR_STEP_DEG)
# GPS Blocks II and IIA spin in the shadow and need this long to recover (Kouba 2009).
RECOVERY_S = 1800.0


@dataclass(frozen=True)
class SatelliteStates:
    """Arrays on (epoch, satellite)."""

    time: TimeArray
    satellites: tuple[str, ...]
    sun_m: FloatArray
    moon_m: FloatArray
    position_m: FloatArray
    """Of the ionosphere-free phase centre."""
    velocity_m_s: FloatArray
    body_axes: FloatArray
    clock_m: FloatArray
    """With the periodic relativistic term."""
    clock_sigma_m: FloatArray
    """Infinite where the clock is not trusted."""
    usable: BoolArray
    orbit_sigma_m: FloatArray
    variation_m: FloatArray
    """Of the phase centre, on (satellite, NADIR_DEG)."""

    @cached_property
    def system(self) -> IntArray:
        """Each satellite's constellation, numbered from 0."""
        return np.unique([name[0] for name in self.satellites], return_inverse=True)[1]

    def trusting_rough_clocks(self) -> "SatelliteStates":
        """For a lone station or small network without precise clocks: it has nothing better."""
        return replace(
            self,
            clock_sigma_m=np.full(self.usable.shape, ROUGH_CLOCK_M),
            orbit_sigma_m=np.maximum(self.orbit_sigma_m, ROUGH_ORBIT_M),
        )

    def sight_m(
        self, epoch: IntArray, satellite: IntArray, receiver_m: FloatArray, late_s: FloatArray
    ) -> FloatArray:
        """From a receiver `late_s` after the epoch to where the satellite sent the signal.

        Light time and the Earth's rotation are solved in the inertial frame of the epoch.
        """
        position_m, velocity_m_s = (
            self.position_m[epoch, satellite],
            self.velocity_m_s[epoch, satellite],
        )
        origin_m = position_m - rotate_about_pole(receiver_m, EARTH_ROTATION_RAD_S * late_s)
        half_gravity = position_m * (-EARTH_GM_M3_S2 / 2 / norm(position_m) ** 3)[:, None]
        sight_m = origin_m
        for _ in range(2):
            sent_s = (late_s - norm(sight_m) / SPEED_OF_LIGHT_M_S)[:, None]
            sight_m = origin_m + (velocity_m_s + half_gravity * sent_s) * sent_s
        return sight_m


def satellite_states(products: Products, systems: str, time: TimeArray) -> SatelliteStates:
    """The satellites of these constellations that have an orbit."""
    names = [s for s in products.orbits.satellites if s[0] in systems and not is_geostationary(s)]
    states = interpolate_orbits(products.orbits, names, time)
    clock_s, precise = clocks_at(products.clocks, names, time)
    sun_m, moon_m = sun_and_moon_m(time)
    axes = body_axes(states.position_m, sun_m[:, None])

    antennas = [satellite_antenna(products.antennas, name, time[len(time) // 2]) for name in names]
    offset_m, variation_m = _phase_centres(names, antennas)
    calibrated = np.isfinite(offset_m[:, 0])
    if products.orbits.of_phase_centre:
        offset_m[:], precise[:] = 0, False
    elif (lacking := ~calibrated & precise.any(axis=0)).any():
        warn(
            "antennas",
            f"No antenna calibration for the satellites {listed(np.array(names)[lacking])}. Their "
            "clocks are not trusted, so they help only where two stations see them. "
            "Add the ANTEX file that the orbits were made with.",
        )
    position_m = states.position_m + np.einsum("si,tsij->tsj", np.nan_to_num(offset_m), axes)
    relativity_m = -2 * dot(states.position_m, states.velocity_m_s) / SPEED_OF_LIGHT_M_S
    clock_m = SPEED_OF_LIGHT_M_S * clock_s + relativity_m

    astray = in_yaw_turn(states.position_m, states.velocity_m_s, sun_m[:, None])
    astray |= _with_recovery(in_shadow(states.position_m, sun_m[:, None]), antennas, time)
    return SatelliteStates(
        time=time,
        satellites=tuple(names),
        sun_m=sun_m,
        moon_m=moon_m,
        position_m=position_m,
        velocity_m_s=states.velocity_m_s,
        body_axes=axes,
        clock_m=clock_m,
        clock_sigma_m=np.where(precise & calibrated, PRECISE_CLOCK_M, np.inf),
        usable=np.isfinite(clock_m) & ~astray,
        orbit_sigma_m=states.sigma_m,
        variation_m=variation_m,
    )


def _phase_centres(
    names: Sequence[str], antennas: Sequence[Antenna | None]
) -> tuple[FloatArray, FloatArray]:
    """Ionosphere-free offsets (NaN without a calibration) and variations."""
    offset_m, variation_m = np.full((len(names), 3), np.nan), np.zeros((len(names), len(NADIR_DEG)))
    for index, (name, antenna) in enumerate(zip(names, antennas, strict=True)):
        patterns = antenna.patterns() if antenna else {}
        for first, second in PAIRS:
            if first[0] == name[0] and first in patterns and second in patterns:
                hertz, both = (
                    (FREQUENCY_HZ[first], FREQUENCY_HZ[second]),
                    (patterns[first], patterns[second]),
                )
                offset_m[index] = ionosphere_free(hertz, np.array([p.offset_m for p in both]))
                variations = np.array([pattern.variation_at(NADIR_DEG) for pattern in both])
                variation_m[index] = ionosphere_free(hertz, variations)
                break
    return offset_m, variation_m


def _with_recovery(
    shadow: BoolArray, antennas: Sequence[Antenna | None], time: TimeArray
) -> BoolArray:
    now_s = seconds_since(time, time[0])[:, None]
    last_shadow_s = np.maximum.accumulate(np.where(shadow, now_s, -np.inf), axis=0)
    slow = np.array([bool(a and a.model in ("BLOCK II", "BLOCK IIA")) for a in antennas], bool)
    return np.asarray(shadow | (slow & (now_s - last_shadow_s < RECOVERY_S)))
