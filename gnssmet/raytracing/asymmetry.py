"""Azimuthal asymmetry of slant delays (Ghoddousi-Fard 2009, sections 3.2 and 5.1).

The Chen-Herring form, which the estimator uses too, is `atmosphere.gradient_mapping`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from gnssmet.atmosphere.mapping import gradient_mapping
from gnssmet.core.arrays import FloatArray, Floats
from gnssmet.geodesy.time import Times, day_of_year
from gnssmet.raytracing.profiles import Air
from gnssmet.raytracing.rays import imf_hydrostatic
from gnssmet.raytracing.zenith import Columns

Symmetric = Callable[[Floats], FloatArray]
"""A mapping function of the vacuum elevation in degrees."""

HYDROSTATIC_C, WET_C = 0.0031, 0.0007  # Chen and Herring 1997
# Table 5.1, from January: a in metres and b per degree, to the north and then to the east.
UNBGR = np.array(
    [
        (-0.1095, -0.2785, -0.0419, -0.3554),
        (-0.0727, -0.2656, -0.0010, -0.0312),
        (-0.0936, -0.2546, -0.0133, -0.3149),
        (-0.0534, -0.2230, -0.0107, -0.2580),
        (-0.0630, -0.2045, -0.0391, -0.9605),
        (-0.0519, -0.2241, -0.0251, -0.5588),
        (-0.0542, -0.2503, -0.0426, -1.1287),
        (-0.0524, -0.2317, -0.0217, -0.7336),
        (-0.0772, -0.2571, 0.0006, -0.0198),
        (-0.0567, -0.2174, 0.0251, -0.3718),
        (-0.1096, -0.2814, -0.0227, -0.3247),
        (-0.1157, -0.2614, -0.0250, -0.2806),
    ]
)
UNBGR_AREA_DEG = (35.0, 85.0, -170.0, -50.0)
"""South, north, west and east of the part of North America in which its value is given."""
UNBGR_MAX_ELEVATION_DEG = 15.0


def asymmetries(traced: Columns, azimuth_deg: float) -> Columns:
    """The asymmetry in each published form, for a model's points traced at an elevation."""
    elevation_deg, lat_deg = traced["vacuum_elevation_deg"], traced["lat_deg"]

    def symmetric(elevation_deg: Floats) -> FloatArray:
        return imf_hydrostatic(traced["z200_m"], lat_deg, traced["altitude_m"], elevation_deg)

    def toward(name: str) -> FloatArray:
        return along(traced[name.format("north")], traced[name.format("east")], azimuth_deg)

    gradient_m, slope = toward("hydrostatic_gradient_{}_m"), toward("z200_slope_{}_m_km") / 1000
    refractivity = np.add(*Air(*(traced[name] for name in Air._fields)).refractivity())
    time: Any = traced["time"]
    place = lat_deg, traced["lon_deg"], time
    return {
        "asymmetry_wet_m": toward("wet_gradient_{}_m") * gradient_mapping(elevation_deg, WET_C),
        "asymmetry_chen_herring_m": gradient_m * gradient_mapping(elevation_deg, HYDROSTATIC_C),
        "asymmetry_davis_m": gradient_m * davis_factor(symmetric, elevation_deg, refractivity),
        "asymmetry_tilting_m": gradient_m * tilting_factor(symmetric, elevation_deg),
        "asymmetry_niell_m": traced["zhd_m"] * niell_factor(symmetric, elevation_deg, slope),
        "asymmetry_unbgr_m": unbgr_m(*place, azimuth_deg, traced["apparent_elevation_deg"]),
    }


def along(north: Floats, east: Floats, azimuth_deg: Floats) -> FloatArray:
    """The part of a horizontal vector that points along an azimuth."""
    azimuth = np.radians(azimuth_deg)
    return np.asarray(north * np.cos(azimuth) + east * np.sin(azimuth))


def davis_factor(symmetric: Symmetric, elevation_deg: Floats, refractivity: Floats) -> FloatArray:
    """Slant delay over gradient, with the total refractivity at the ground (3.16)."""
    elevation = np.radians(elevation_deg)
    bending = 1 - 1e-6 * refractivity / np.sin(elevation) ** 2
    return np.asarray(symmetric(elevation_deg) / np.tan(elevation) * bending)


def tilting_factor(symmetric: Symmetric, elevation_deg: Floats) -> FloatArray:
    """Slant delay over gradient, as the mapping function's slope with zenith distance (3.30)."""
    step_deg = 1e-3
    change = symmetric(elevation_deg - step_deg) - symmetric(elevation_deg + step_deg)
    return np.asarray(change / np.radians(2 * step_deg))


def niell_factor(symmetric: Symmetric, elevation_deg: Floats, slope: Floats) -> FloatArray:
    """What the hydrostatic factor gains where 200 hPa rises by `slope` along the ray (3.31)."""
    return symmetric(elevation_deg - np.degrees(slope)) - symmetric(elevation_deg)


def unbgr_m(
    lat_deg: FloatArray, lon_deg: FloatArray, time: Times, azimuth_deg: Floats, apparent_deg: Floats
) -> FloatArray:
    """The monthly mean hydrostatic asymmetry (5.6, 5.7); NaN where it was not fitted."""
    month = (day_of_year(time) - 1) / 365.25 * 12 - 0.5 + np.zeros(len(lat_deg))
    earlier, share = np.floor(month).astype(int), month % 1
    delay_m = np.zeros(len(lat_deg))
    for row, weight in (earlier % 12, 1 - share), ((earlier + 1) % 12, share):
        a_north, b_north, a_east, b_east = UNBGR[row].T
        parts = a_north * np.exp(b_north * apparent_deg), a_east * np.exp(b_east * apparent_deg)
        delay_m += weight * along(*parts, azimuth_deg)
    south, north, west, east = UNBGR_AREA_DEG
    fitted = (lat_deg >= south) & (lat_deg <= north) & ((lon_deg - west) % 360 <= east - west)
    return np.where(fitted & (np.asarray(apparent_deg) <= UNBGR_MAX_ELEVATION_DEG), delay_m, np.nan)
