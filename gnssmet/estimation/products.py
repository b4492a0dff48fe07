"""Orbit, clock and antenna products, and the satellite states that all stations share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from gnssmet.core.arrays import BoolArray, FloatArray, IntArray, TimeArray, dot, norm, unit
from gnssmet.core.notices import listed, warn
from gnssmet.core.threads import alongside
from gnssmet.estimation.signals import PAIR_HZ, PAIRS, ionosphere_free
from gnssmet.geodesy.antennas import Antenna, satellite_antenna
from gnssmet.geodesy.attitude import (
    Attitudes,
    body_axes,
    in_shadow,
    in_yaw_turn,
    modelled_x_axis,
    tabulated_axes,
    yawed_axes,
)
from gnssmet.geodesy.blocks import presumed_block
from gnssmet.geodesy.broadcast import is_geostationary
from gnssmet.geodesy.constants import EARTH_GM_M3_S2, EARTH_ROTATION_RAD_S, SPEED_OF_LIGHT_M_S
from gnssmet.geodesy.frames import rotate_about_pole
from gnssmet.geodesy.orbits import Clocks, Orbits, OrbitStates, clocks_at, interpolate_orbits
from gnssmet.geodesy.tides import OceanLoading, PolarMotion, sun_and_moon_m

# A priori sigma of a final or rapid clock at its own epochs, orbit error included (judgement).
PRECISE_CLOCK_SIGMA_M = 0.008
# Of a broadcast or predicted clock within an hour, and its slow error with the orbit's (judgement).
BROADCAST_CLOCK_SIGMA_M, BROADCAST_ORBIT_SIGMA_M = 0.1, 1.0
# Fine enough to look phase-centre variations up without interpolation.
NADIR_STEP_DEG = 0.1
NADIR_DEG = np.arange(0, 20, NADIR_STEP_DEG)
# A tabulated attitude whose antenna misses the Earth's centre by more is wrong (judgement).
MAX_NADIR_ERROR_DEG = 2.0


@dataclass(frozen=True)
class Products:
    """What the observation model draws on. It needs only orbits, and clocks good to 1 µs."""

    orbits: Orbits
    clocks: Sequence[Clocks]
    antennas: Sequence[Antenna] = ()
    ocean_loading: Sequence[OceanLoading] = ()
    polar_motion: PolarMotion | None = None
    glonass_channels: Mapping[int, int] = field(default_factory=dict)
    known_xyz_m: Mapping[str, FloatArray] = field(default_factory=dict)
    """Marker coordinates in the orbits' frame, at the epoch of the data."""
    attitudes: Sequence[Attitudes] = ()


@dataclass(frozen=True)
class SatelliteStates:
    """Positions, clocks and attitudes at the adjustment's epochs, on (epoch, satellite)."""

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
    """A priori; infinite where the clock is estimated freely."""
    usable: BoolArray
    """Whether orbit, clock and yaw attitude are all known."""
    orbit_sigma_m: FloatArray
    pcv_m: FloatArray
    """Ionosphere-free phase-centre variations, on (satellite, NADIR_DEG)."""
    offset_sigma_m: FloatArray
    """Of the phase centres that are estimated, on (satellite, axis); zero for the others."""
    blocks: tuple[str, ...] = ()

    @cached_property
    def system(self) -> IntArray:
        """Each satellite's constellation, numbered from 0."""
        return np.unique([name[0] for name in self.satellites], return_inverse=True)[1]

    def ray(self, epoch: IntArray, satellite: IntArray) -> IntArray:
        """The flat index on (epoch, satellite), with which `take` is faster than indexing."""
        return epoch * len(self.satellites) + satellite

    def with_broadcast_sigmas(self) -> "SatelliteStates":
        """Constrain all clocks loosely, where there are no precise ones."""
        return replace(
            self,
            clock_sigma_m=np.full(self.usable.shape, BROADCAST_CLOCK_SIGMA_M),
            orbit_sigma_m=np.maximum(self.orbit_sigma_m, BROADCAST_ORBIT_SIGMA_M),
        )

    def line_of_sight_m(
        self,
        epoch: IntArray,
        satellite: IntArray,
        receiver_m: FloatArray,
        reception_offset_s: FloatArray,
    ) -> FloatArray:
        """From the receiver at reception to the satellite at emission.

        Reception is `reception_offset_s` after the epoch. Light time and the Earth's rotation
        (Sagnac effect) are solved in the inertial frame that is Earth-fixed at the epoch.
        """
        motion = self._motion.take(self.ray(epoch, satellite), axis=2)
        position_m, velocity_m_s, half_acceleration = motion
        rotation = EARTH_ROTATION_RAD_S * reception_offset_s
        origin_m = position_m - rotate_about_pole(receiver_m, rotation).T
        line_of_sight_m = origin_m
        for _ in range(2):
            emitted_s = reception_offset_s - norm(line_of_sight_m.T) / SPEED_OF_LIGHT_M_S
            line_of_sight_m = origin_m + (velocity_m_s + half_acceleration * emitted_s) * emitted_s
        return np.asarray(line_of_sight_m.T)

    def positions_m(self, epoch: IntArray, satellite: IntArray) -> FloatArray:
        """Of these satellites at these epochs, on (row, axis)."""
        return np.asarray(self._motion[0].take(self.ray(epoch, satellite), axis=1).T)

    @cached_property
    def _motion(self) -> FloatArray:
        """Position, velocity and half the acceleration, on (3, axis, ray).

        numpy is several times as fast on vectors whose axes are not interleaved.
        """
        position_m = self.position_m.reshape(-1, 3).T
        half_acceleration = position_m * (-EARTH_GM_M3_S2 / 2 / norm(position_m.T) ** 3)
        return np.array([position_m, self.velocity_m_s.reshape(-1, 3).T, half_acceleration])


def satellite_states(
    products: Products, systems: str, time: TimeArray, use_eclipses: bool = True
) -> SatelliteStates:
    """The states of these constellations' satellites, but for geostationary ones.

    Positions are moved from the centre of mass to the phase centre, and clocks get the periodic
    relativistic term −2 r·v / c, in metres (IERS Conventions 2010).
    """
    names = [s for s in products.orbits.satellites if s[0] in systems and not is_geostationary(s)]
    states, clocks = alongside(
        lambda: interpolate_orbits(products.orbits, names, time),
        lambda: clocks_at(products.clocks, names, time),
    )
    (clock_s, precise), (sun_m, moon_m) = clocks, sun_and_moon_m(time)

    antennas = [satellite_antenna(products.antennas, name, time[len(time) // 2]) for name in names]
    offset_m, pcv_m = _phase_centres(names, antennas)
    presumed = [presumed_block(name) for name in names]
    blocks = [(a.model if a else block.name) for a, block in zip(antennas, presumed, strict=True)]
    axes, yaw_known = _attitude(products.attitudes, names, blocks, time, states, sun_m)
    if not use_eclipses:
        yaw_known &= ~in_shadow(states.position_m, sun_m[:, None])
        yaw_known &= ~in_yaw_turn(states.position_m, states.velocity_m_s, sun_m[:, None])
    offset_sigma_m = np.zeros(offset_m.shape)
    if products.orbits.of_phase_centre:
        offset_m[:], precise[:] = 0, False
    for index in np.flatnonzero(np.isnan(offset_m[:, 0])):
        offset_m[index] = presumed[index].offset_m
        # Only a precise clock tells an offset, and only then does its error matter.
        offset_sigma_m[index] = presumed[index].sigma_m if precise[:, index].any() else 0
    if (lacking := offset_sigma_m.any(axis=1)).any():
        warn(
            "antennas",
            "No antenna calibration on two frequencies for the satellites "
            f"{listed(np.array(names)[lacking])}. Their offsets are estimated about those of "
            "their block, and the sigmas allow for that. "
            "Add the ANTEX file that the orbits were made with.",
        )
    position_m = states.position_m + np.einsum("si,tsij->tsj", offset_m, axes)
    relativity_m = -2 * dot(states.position_m, states.velocity_m_s) / SPEED_OF_LIGHT_M_S
    clock_m = SPEED_OF_LIGHT_M_S * clock_s + relativity_m

    return SatelliteStates(
        time=time,
        satellites=tuple(names),
        sun_m=sun_m,
        moon_m=moon_m,
        position_m=position_m,
        velocity_m_s=states.velocity_m_s,
        body_axes=axes,
        clock_m=clock_m,
        clock_sigma_m=np.where(precise, PRECISE_CLOCK_SIGMA_M, np.inf),
        usable=np.isfinite(clock_m) & yaw_known,
        orbit_sigma_m=states.sigma_m,
        pcv_m=pcv_m,
        offset_sigma_m=offset_sigma_m,
        blocks=tuple(blocks),
    )


def _phase_centres(
    names: Sequence[str], antennas: Sequence[Antenna | None]
) -> tuple[FloatArray, FloatArray]:
    """Ionosphere-free phase-centre offsets (PCO; NaN without a calibration) and variations."""
    offset_m, pcv_m = np.full((len(names), 3), np.nan), np.zeros((len(names), len(NADIR_DEG)))
    for index, (name, antenna) in enumerate(zip(names, antennas, strict=True)):
        patterns = antenna.patterns() if antenna else {}
        for (first, second), hertz in zip(PAIRS, PAIR_HZ, strict=True):
            if first[0] == name[0] and first in patterns and second in patterns:
                both = patterns[first], patterns[second]
                offset_m[index] = ionosphere_free(hertz, np.array([p.offset_m for p in both]))
                variations = np.array([pattern.variation_at(NADIR_DEG) for pattern in both])
                pcv_m[index] = ionosphere_free(hertz, variations)
                break
    return offset_m, pcv_m


def _attitude(
    tables: Sequence[Attitudes],
    names: Sequence[str],
    blocks: Sequence[str],
    time: TimeArray,
    states: OrbitStates,
    sun_m: FloatArray,
) -> tuple[FloatArray, BoolArray]:
    """The body axes, from a table or else the block's law; and where either knows them."""
    sunward_m = sun_m[:, None] - states.position_m
    x_axis = modelled_x_axis(blocks, time, states.position_m, states.velocity_m_s, sun_m)
    for table in sorted(tables, key=lambda table: table.time[0]):
        given, z_axis = tabulated_axes(table, names, time)
        astray = -dot(z_axis, unit(states.position_m)) < np.cos(np.radians(MAX_NADIR_ERROR_DEG))
        if astray.any():
            warn(
                "orbits",
                f"The attitude file turns {listed(np.array(names)[astray.any(axis=0)])} away from "
                "the Earth. Where it does, the modelled attitude is used instead.",
            )
        # Some files use the manufacturer's axes, whose x points away from the Sun.
        nominal = body_axes(states.position_m, sun_m[:, None])[..., 0, :]
        given *= np.where(np.nansum(dot(given, nominal), axis=0) < 0, -1, 1)[:, None]
        x_axis = np.where(np.isfinite(given) & ~astray[..., None], given, x_axis)
    known = np.isfinite(x_axis[..., 0])
    return yawed_axes(states.position_m, np.where(known[..., None], x_axis, sunward_m)), known
