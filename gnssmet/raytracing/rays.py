"""Bent rays through spherical layers, and the mapping functions that follow from them.

Snell's law keeps n·r·cos(elevation) constant along a ray, so its elevation is known at every
height at once and nothing needs to be stepped. The method is that of Ghoddousi-Fard (2009),
sections 3.1.2, 3.1.3 and 4.1.1, whose equation numbers are cited here.
"""

from dataclasses import dataclass

import numpy as np

from gnssmet.atmosphere.mapping import (
    VMF1_B_HYDROSTATIC,
    VMF1_WET,
    continued_fraction,
    height_correction,
    vmf1_c_hydrostatic,
)
from gnssmet.core.arrays import FloatArray, Floats
from gnssmet.geodesy.frames import curvature_radius_m
from gnssmet.geodesy.time import Times
from gnssmet.raytracing.profiles import Air, Profiles
from gnssmet.raytracing.zenith import Columns, Slices, slice_profiles, zenith_columns

MIN_ELEVATION_DEG = 2.0
"""Lower rays can be trapped in ducts, and need thinner layers than sondes report."""
TOLERANCE_DEG, MAX_ITERATIONS = 1e-7, 20  # of the aim; at 2° that is micrometres of delay
VMF1_ELEVATION_DEG = 3.3  # Böhm, Werl and Schuh 2006
IMF_ELEVATION_DEG = 3.3
"""The dissertation says 3°, but only a straight line at 3.3° makes the function fit traced rays."""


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
        self._cos_ratio = foot_m / (index * self._radius_m)
        self._top_cos_ratio = (foot_m / (self._earth_m + profiles.altitude_m[:, -1:]))[:, 0]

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
        for _ in range(MAX_ITERATIONS):
            miss_deg = elevation_deg - self._vacuum_deg(apparent_deg, *self._slope(apparent_deg))
            apparent_deg = apparent_deg + miss_deg
            if not (np.abs(miss_deg) > TOLERANCE_DEG).any():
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
        cos = np.cos(np.radians(apparent_deg))[:, None] * self._cos_ratio
        return cos, np.sqrt(1 - cos**2)

    def _angle_rad(self, cos: FloatArray, sin: FloatArray) -> FloatArray:
        """The angle at the Earth's centre that a ray covers in each slice."""
        return cos / sin * self._thickness_m / self._radius_m

    def _vacuum_deg(self, apparent_deg: FloatArray, cos: FloatArray, sin: FloatArray) -> FloatArray:
        at_top = np.arccos(np.cos(np.radians(apparent_deg)) * self._top_cos_ratio)
        return np.asarray(np.degrees(at_top - self._angle_rad(cos, sin).sum(axis=1)))


@dataclass(frozen=True)
class TraceRequest:
    """What to trace besides the zenith delays."""

    vmf1: bool = False
    elevation_deg: float | None = None
    """Of a slant ray."""
    apparent: bool = False
    """Whether that elevation is the ray's at the ground, not the satellite's."""

    def ray(self, tracer: Tracer) -> Rays:
        """The slant ray of each profile; that of the zenith if none is asked for."""
        follow = tracer.from_apparent if self.apparent else tracer.from_vacuum
        return follow(self.elevation_deg or 90.0)


def trace_profiles(profiles: Profiles, time: Times, request: TraceRequest) -> Columns:
    """The zenith values, and those requested."""
    slices = slice_profiles(profiles)
    columns = zenith_columns(slices)
    if not request.vmf1 and request.elevation_deg is None:
        return columns
    tracer = Tracer(slices)
    if request.vmf1:
        columns |= _vmf1_coefficients(tracer, columns, profiles.lat_deg[:, 0], time)
    if request.elevation_deg is not None:
        ray = request.ray(tracer)
        columns |= {
            "apparent_elevation_deg": ray.apparent_elevation_deg,
            "vacuum_elevation_deg": ray.vacuum_elevation_deg,
            "slant_hydrostatic_m": ray.hydrostatic_m,
            "slant_wet_m": ray.wet_m,
            "geometric_m": ray.geometric_m,
            "hydrostatic_factor": ray.hydrostatic_m / columns["zhd_m"],
            "wet_factor": ray.wet_m / columns["zwd_m"],
            **_imf_factors(profiles, tracer, ray.vacuum_elevation_deg),
        }
    return columns


def _first_coefficient(factor: Floats, elevation_deg: Floats, b: Floats, c: Floats) -> FloatArray:
    """The `a` with which the continued fraction takes a value; it is linear in `a`."""
    sin = np.sin(np.radians(elevation_deg))
    return np.asarray((factor * sin - 1) / (1 / (1 + b / (1 + c)) - factor / (sin + b / (sin + c))))


def _vmf1_coefficients(tracer: Tracer, zenith: Columns, lat_deg: Floats, time: Times) -> Columns:
    """VMF1's `a` from one low ray. They hold at the column's foot, without height correction."""
    ray = tracer.from_apparent(VMF1_ELEVATION_DEG)
    hydrostatic = ray.hydrostatic_m / zenith["zhd_m"], ray.vacuum_elevation_deg
    c = vmf1_c_hydrostatic(lat_deg, time)
    return {
        "a_hydrostatic": _first_coefficient(*hydrostatic, VMF1_B_HYDROSTATIC, c),
        "a_wet": _first_coefficient(
            ray.wet_m / zenith["zwd_m"], ray.vacuum_elevation_deg, *VMF1_WET
        ),
    }


def imf_hydrostatic(
    z200_m: Floats, lat_deg: Floats, altitude_m: Floats, elevation_deg: Floats
) -> FloatArray:
    """Niell's isobaric mapping function, from the geopotential height of 200 hPa (3.5, 3.6)."""

    def wave(phase_deg: float) -> FloatArray:
        return np.asarray(np.cos(2 * np.radians(lat_deg - phase_deg)))

    a = (
        0.00124
        + 0.00004 * wave(2)
        + (7.4e-8 - 1.6e-8 * wave(0)) * (z200_m - 11_836 - 619 * wave(3))
    )
    sin = np.sin(np.radians(elevation_deg))
    fraction = continued_fraction(sin, a, 0.002905, 0.0634 + 0.0014 * wave(0))
    return fraction + height_correction(sin, altitude_m)


def imf_wet(low_factor: Floats, altitude_m: Floats, elevation_deg: Floats) -> FloatArray:
    """Niell's wet function, from the wet factor of a low, unbent ray (3.7)."""
    excess = low_factor - 15.5
    return continued_fraction(
        np.sin(np.radians(elevation_deg)),
        -2.0795e-4 * excess + 6.8827e-4 - 1.658e-7 * altitude_m,
        1.8882e-4 * excess + 1.3503e-3,
        4.8581e-3 * excess + 0.039647,
    )


def _imf_factors(profiles: Profiles, tracer: Tracer, elevation_deg: Floats) -> Columns:
    """Both isobaric mapping functions of some profiles, at a vacuum elevation."""
    lat_deg, altitude_m = profiles.lat_deg[:, 0], profiles.altitude_m[:, 0]
    z200_m, low = profiles.geopotential_of_m(200.0), tracer.unbent_wet_factor(IMF_ELEVATION_DEG)
    return {
        "z200_m": z200_m,
        "imf_hydrostatic_factor": imf_hydrostatic(z200_m, lat_deg, altitude_m, elevation_deg),
        "imf_wet_factor": imf_wet(low, altitude_m, elevation_deg),
    }


def _refractive_index(air: Air) -> FloatArray:
    hydrostatic, wet = air.refractivity()
    return 1 + 1e-6 * (hydrostatic + wet)
