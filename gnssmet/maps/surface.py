"""The surface above which a map counts the water."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import RBFInterpolator, RectBivariateSpline

from gnssmet.core.arrays import FloatArray
from gnssmet.core.notices import warn
from gnssmet.formats.terrain.model import Terrain
from gnssmet.maps.ground import ground_m
from gnssmet.maps.region import Region

MOST_SMOOTH_ON_AXIS = 160
# Lets two antennas of one site differ in height.
SMOOTHING_M = 100.0


@dataclass(frozen=True)
class Surface:
    """Heights above sea level on the region's (y, x)."""

    altitude_m: FloatArray
    description: str
    """A phrase for the pictures."""


def fixed_surface(region: Region, altitude_m: float) -> Surface:
    """One height everywhere."""
    side = "below" if altitude_m < 0 else "above"
    description = f"{abs(altitude_m):g} m {side} sea level" if altitude_m else "sea level"
    return Surface(np.full(region.inside.shape, altitude_m), description)


def station_surface(region: Region) -> Surface:
    """A sum of cones, which unlike a spline does not overshoot between a peak and a valley."""
    xy_m, altitude_m = region.stations[["x_m", "y_m"]], region.stations["altitude_m"]
    cones = RBFInterpolator(xy_m, altitude_m, smoothing=SMOOTHING_M, kernel="linear")
    x_m, y_m = (
        np.linspace(axis[0], axis[-1], min(len(axis), MOST_SMOOTH_ON_AXIS))
        for axis in (region.x_m, region.y_m)
    )
    coarse_m = cones(np.stack(np.meshgrid(x_m, y_m), axis=-1).reshape(-1, 2))
    spline = RectBivariateSpline(y_m, x_m, coarse_m.reshape(len(y_m), -1), kx=1, ky=1)
    heights_m = np.clip(spline(region.y_m, region.x_m), altitude_m.min(), altitude_m.max())
    return Surface(heights_m, "smooth surface through the stations")


def terrain_surface(region: Region, models: Sequence[Terrain], name: str) -> Surface:
    """The ground, and where the models do not reach, the surface through the stations."""
    heights_m = ground_m(models, *region.plane.unproject(region.cells_m))
    description = f"terrain of {name}"
    if not np.isnan(heights_m).any():
        return Surface(heights_m, description)
    smooth, lacking = station_surface(region), np.isnan(heights_m[region.inside]).mean()
    if lacking == 1:
        warn("map", f"The {description} lies outside the network, and is not used.")
        return smooth
    if lacking > 0.005:
        description += ", in part"
        warn(
            "map",
            f"The terrain of {name} lacks {lacking:.0%} of the mapped area. "
            f"There the map is on a {smooth.description}.",
        )
    return Surface(np.where(np.isnan(heights_m), smooth.altitude_m, heights_m), description)
