"""The small terms of the phase model. Each returns what it adds to the computed range."""

from collections.abc import Mapping, Sequence

import numpy as np

from gnssmet.core.arrays import FloatArray, IntArray, dot, norm
from gnssmet.estimation.paths import Measurements
from gnssmet.estimation.products import Products
from gnssmet.estimation.signals import FREQUENCY_HZ, PAIRS, ionosphere_free
from gnssmet.estimation.sky import NADIR_DEG, NADIR_STEP_DEG, Sky
from gnssmet.geodesy.antennas import Pattern
from gnssmet.geodesy.attitude import wind_up_cycles
from gnssmet.geodesy.constants import EARTH_GM_M3_S2, SPEED_OF_LIGHT_M_S
from gnssmet.geodesy.frames import distance_km, local_axes, to_cartesian
from gnssmet.geodesy.site import Site
from gnssmet.geodesy.tides import OceanLoading, ocean_loading_enu_m, pole_tide_enu_m, solid_tide_m
from gnssmet.geodesy.time import regular_times

# The loading service itself treats sites this close as one.
SAME_LOADING_KM = 10.0


def loading_for(site: Site, known: Sequence[OceanLoading]) -> OceanLoading | None:
    """The nearest coefficients, if near enough; by name where the file gives no positions."""
    if not known:
        return None
    lat_deg, lon_deg = np.array([(s.lat_deg, s.lon_deg) for s in known]).T
    apart_km = distance_km(site.lat_deg, site.lon_deg, lat_deg, lon_deg)
    named = np.array([other.name[:4] == site.name[:4] for other in known])
    apart_km = np.where(np.isnan(apart_km), np.where(named, 0, np.inf), apart_km)
    nearest = int(np.argmin(apart_km))
    return known[nearest] if apart_km[nearest] <= SAME_LOADING_KM else None


def displacement_m(site: Site, sky: Sky, products: Products) -> FloatArray:
    """The station's Earth-fixed tidal motion at each epoch."""
    # Tides are smooth: over five minutes a straight line is good to 0.1 mm.
    some = np.unique(
        np.r_[
            np.searchsorted(sky.time, regular_times(sky.time[0], sky.time[-1], 300)[:-1]),
            len(sky.time) - 1,
        ]
    )
    time = sky.time[some]
    local_m = np.zeros((len(time), 3))
    if loading := loading_for(site, products.ocean_loading):
        local_m += ocean_loading_enu_m(loading, time)
    if products.polar_motion:
        local_m += pole_tide_enu_m(products.polar_motion, site.lat_deg, site.lon_deg, time)
    xyz_m = to_cartesian(site.lat_deg, site.lon_deg, site.height_m)
    moved_m = solid_tide_m(xyz_m, time, sky.sun_m[some], sky.moon_m[some])
    moved_m += local_m @ local_axes(site.lat_deg, site.lon_deg)
    return np.column_stack([np.interp(np.arange(len(sky.time)), some, axis) for axis in moved_m.T])


def gravitational_delay_m(station_m: FloatArray, sight_m: FloatArray) -> FloatArray:
    """Shapiro's delay (IERS Conventions 2010, equation 11.17)."""
    radii_m, distance_m = norm(station_m) + norm(station_m + sight_m), norm(sight_m)
    ratio = (radii_m + distance_m) / (radii_m - distance_m)
    return np.asarray(2 * EARTH_GM_M3_S2 / SPEED_OF_LIGHT_M_S**2 * np.log(ratio))


def satellite_variation_m(rows: Measurements, sky: Sky, direction: FloatArray) -> FloatArray:
    """The sending antenna's pattern at the nadir angle."""
    cos_nadir = -dot(sky.body_axes[rows.epoch, rows.satellite, 2], direction)
    step = np.rint(np.degrees(np.arccos(np.minimum(cos_nadir, 1))) / NADIR_STEP_DEG).astype(int)
    return np.asarray(sky.variation_m[rows.satellite, np.minimum(step, len(NADIR_DEG) - 1)])


def continuous_wind_up_cycles(
    rows: Measurements, sky: Sky, axes: FloatArray, towards_enu: FloatArray
) -> FloatArray:
    """Wind-up without the jumps of a whole cycle within an arc."""
    x_enu, y_enu = (sky.body_axes[rows.epoch, rows.satellite, axis] @ axes.T for axis in (0, 1))
    cycles = wind_up_cycles(towards_enu, x_enu, y_enu)
    turns = np.cumsum(np.rint(np.diff(cycles, prepend=cycles[:1])))
    return np.asarray(cycles - (turns - turns[np.searchsorted(rows.arc, rows.arc)]))


def receiver_antenna_m(
    patterns: Mapping[str, Pattern],
    pair: IntArray,
    towards_enu: FloatArray,
    azimuth_deg: FloatArray,
    elevation_deg: FloatArray,
) -> tuple[FloatArray, FloatArray]:
    """Offset and pattern of the receiving antenna: ionosphere-free, and first less second."""
    combined_m, difference_m = np.zeros((2, len(pair)))
    for index in np.unique(pair) if patterns else ():
        rows, (first, second) = pair == index, PAIRS[index]
        both = np.array(
            [
                pattern.variation_at(90 - elevation_deg[rows], azimuth_deg[rows])
                - towards_enu[rows] @ pattern.offset_m[[1, 0, 2]]
                for pattern in (_nearest_band(patterns, first), _nearest_band(patterns, second))
            ]
        )
        combined_m[rows] = ionosphere_free((FREQUENCY_HZ[first], FREQUENCY_HZ[second]), both)
        difference_m[rows] = both[0] - both[1]
    return combined_m, difference_m


def _nearest_band(patterns: Mapping[str, Pattern], band: str) -> Pattern:
    """Older calibrations cover GPS only, and the nearest frequency stands in."""
    if band in patterns:
        return patterns[band]
    return patterns[min(patterns, key=lambda b: abs(FREQUENCY_HZ.get(b, 0) - FREQUENCY_HZ[band]))]
