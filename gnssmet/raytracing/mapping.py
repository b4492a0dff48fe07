"""Mapping functions from traced rays (Ghoddousi-Fard 2009, sections 3.1.2 and 3.1.3)."""

import numpy as np

from gnssmet.atmosphere.mapping import (
    VMF1_B_HYDROSTATIC,
    VMF1_WET,
    continued_fraction,
    height_correction,
    vmf1_c_hydrostatic,
)
from gnssmet.core.arrays import FloatArray, Floats
from gnssmet.geodesy.time import Times
from gnssmet.raytracing.profiles import Profiles
from gnssmet.raytracing.rays import Tracer
from gnssmet.raytracing.zenith import Columns

VMF1_ELEVATION_DEG = 3.3
IMF_ELEVATION_DEG = 3.3
"""The dissertation says 3°, but only a straight line at 3.3° makes the function fit traced rays."""


def first_coefficient(factor: Floats, elevation_deg: Floats, b: Floats, c: Floats) -> FloatArray:
    """The `a` with which the continued fraction takes a value; it is linear in `a`."""
    sin = np.sin(np.radians(elevation_deg))
    return np.asarray((factor * sin - 1) / (1 / (1 + b / (1 + c)) - factor / (sin + b / (sin + c))))


def vmf1_coefficients(tracer: Tracer, zenith: Columns, lat_deg: Floats, time: Times) -> Columns:
    """VMF1's `a` from one low ray. They hold at the column's foot, without height correction."""
    ray = tracer.from_apparent(VMF1_ELEVATION_DEG)
    hydrostatic = ray.hydrostatic_m / zenith["zhd_m"], ray.vacuum_elevation_deg
    c = vmf1_c_hydrostatic(lat_deg, time)
    return {
        "a_hydrostatic": first_coefficient(*hydrostatic, VMF1_B_HYDROSTATIC, c),
        "a_wet": first_coefficient(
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


def imf_factors(profiles: Profiles, tracer: Tracer, elevation_deg: Floats) -> Columns:
    """Both isobaric mapping functions of some profiles, at a vacuum elevation."""
    lat_deg, altitude_m = profiles.lat_deg[:, 0], profiles.altitude_m[:, 0]
    z200_m, low = profiles.geopotential_of_m(200.0), tracer.unbent_wet_factor(IMF_ELEVATION_DEG)
    return {
        "z200_m": z200_m,
        "imf_hydrostatic_factor": imf_hydrostatic(z200_m, lat_deg, altitude_m, elevation_deg),
        "imf_wet_factor": imf_wet(low, altitude_m, elevation_deg),
    }
