"""Bent rays through spherical layers (Ghoddousi-Fard 2009, section 4.1.1).

Snell's law keeps n·r·cos(elevation) constant along a ray, so its elevation is known at every
height at once and nothing needs to be stepped.
"""

from dataclasses import dataclass

import numpy as np

from gnssmet.core.arrays import FloatArray, Floats
from gnssmet.raytracing.gravity import curvature_radius_m
from gnssmet.raytracing.profiles import Air, Profiles
from gnssmet.raytracing.zenith import Slices

LOWEST_ELEVATION_DEG = 2.0
"""Lower rays can be trapped in ducts, and need thinner layers than sondes report."""
CLOSE_ENOUGH_DEG = 1e-7
MOST_ITERATIONS = 20


@dataclass(frozen=True)
class Rays:
    """One ray for each profile."""

    apparent_elevation_deg: FloatArray
    vacuum_elevation_deg: FloatArray
    hydrostatic_m: FloatArray
    """Includes the geometric term."""
    wet_m: FloatArray
    geometric_m: FloatArray
    """How much longer the bent path is than the straight one."""


class Tracer:
    """Traces rays from the foot of each column."""

    def __init__(self, slices: Slices):
        profiles = slices.profiles
        self._altitude_m, self._thickness_m, self._hydrostatic_m, self._wet_m, index = (
            np.moveaxis(values, 0, -1).reshape(values.shape[1], -1)
            for values in (
                slices.altitude_m,
                slices.thickness_m,
                slices.hydrostatic_m,
                slices.wet_m,
                _refractive_index(slices.air),
            )
        )
        self._profiles, self._earth_m = profiles, curvature_radius_m(profiles.lat_deg)
        self._radius_m, self._log_index = self._earth_m + self._altitude_m, np.log(index)
        foot_index = _refractive_index(Air(*(values[:, :1] for values in profiles.air)))
        foot_m = foot_index * (self._earth_m + profiles.altitude_m[:, :1])
        # The cosine of a ray's elevation over that at its foot.
        self._flattening = foot_m / (index * self._radius_m)
        self._top_flattening = (foot_m / (self._earth_m + profiles.altitude_m[:, -1:]))[:, 0]

    def from_apparent(self, elevation_deg: Floats) -> Rays:
        """The rays that arrive at an elevation."""
        apparent_deg = np.broadcast_to(elevation_deg, len(self._radius_m))
        cos, sin = self._slope(apparent_deg)
        steps = np.diff(self._log_index) * (cos[:, 1:] + cos[:, :-1]) / (sin[:, 1:] + sin[:, :-1])
        bending_left = np.cumsum(steps[:, ::-1], axis=1)[:, ::-1]
        geometric_m = (bending_left**2 / 2 * (self._thickness_m / sin)[:, :-1]).sum(axis=1)
        return Rays(
            apparent_deg,
            self._vacuum_deg(apparent_deg, cos, sin),
            (self._hydrostatic_m / sin).sum(axis=1) + geometric_m,
            (self._wet_m / sin).sum(axis=1),
            geometric_m,
        )

    def from_vacuum(self, elevation_deg: Floats) -> Rays:
        """The rays from a satellite at a geometric elevation."""
        apparent_deg = np.broadcast_to(elevation_deg, len(self._radius_m))
        for _ in range(MOST_ITERATIONS):
            miss_deg = elevation_deg - self._vacuum_deg(apparent_deg, *self._slope(apparent_deg))
            apparent_deg = apparent_deg + miss_deg
            if not (np.abs(miss_deg) > CLOSE_ENOUGH_DEG).any():
                break
        return self.from_apparent(apparent_deg)

    def unbent_wet_factor(self, elevation_deg: float) -> FloatArray:
        """Slant over zenith wet delay along a straight line."""
        foot_m = self._earth_m + self._profiles.altitude_m[:, :1]
        sin = np.sqrt(1 - (np.cos(np.radians(elevation_deg)) * foot_m / self._radius_m) ** 2)
        return np.asarray((self._wet_m / sin).sum(axis=1) / self._wet_m.sum(axis=1))

    def toward(
        self, other: Profiles, distance_m: Floats, apparent_deg: Floats
    ) -> tuple[FloatArray, FloatArray]:
        """What the hydrostatic and wet delays gain where the air changes along the ray.

        It turns linearly into that of another profile at some distance, and stays so beyond it
        (equation 5.1). By Fermat's principle the ray's own shift does not count to first order.
        """
        cos, sin = self._slope(np.broadcast_to(apparent_deg, len(self._radius_m)))
        angle = self._angle_rad(cos, sin)
        along_m = self._earth_m * (np.cumsum(angle, axis=1) - angle / 2)
        share = np.minimum(along_m / np.reshape(distance_m, (-1, 1)), 1)
        here, there = (
            np.array(p.at(self._altitude_m).refractivity()) for p in (self._profiles, other)
        )
        hydrostatic_m, wet_m = 1e-6 * ((there - here) * share * self._thickness_m / sin).sum(axis=2)
        return hydrostatic_m, wet_m

    def _slope(self, apparent_deg: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Cosine and sine of the elevation in each slice."""
        cos = np.cos(np.radians(apparent_deg))[:, None] * self._flattening
        return cos, np.sqrt(1 - cos**2)

    def _angle_rad(self, cos: FloatArray, sin: FloatArray) -> FloatArray:
        """The angle at the Earth's centre that a ray covers in each slice."""
        return cos / sin * self._thickness_m / self._radius_m

    def _vacuum_deg(self, apparent_deg: FloatArray, cos: FloatArray, sin: FloatArray) -> FloatArray:
        at_top = np.arccos(np.cos(np.radians(apparent_deg)) * self._top_flattening)
        return np.asarray(np.degrees(at_top - self._angle_rad(cos, sin).sum(axis=1)))


def _refractive_index(air: Air) -> FloatArray:
    hydrostatic, wet = air.refractivity()
    return 1 + 1e-6 * (hydrostatic + wet)
