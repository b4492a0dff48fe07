"""The `[map]` section."""

from typing import Literal

from pydantic import Field

from gnssmet.core.settings import Section
from gnssmet.maps.methods import INTERPOLATORS

MIN_ALTITUDE_M, MAX_ALTITUDE_M = -500.0, 9000.0
"""Heights above sea level at which there is ground."""


class MapSettings(Section):
    """The maps."""

    method: Literal[*INTERPOLATORS] = "kriging"  # type: ignore[valid-type]
    """The interpolator. `linear` ignores height."""
    grid_km: float | None = Field(default=None, gt=0)
    """Size of a cell. By default 1 km, or coarser where the region is very large."""
    frame_min: int = Field(default=30, ge=1, le=1440)
    """Length of a frame, which is the mean over that time; 3 gives a map for every epoch."""
    terrain: str | None = None
    """A netCDF or GeoTIFF elevation model. By default any among the inputs; `none` for none."""
    altitude_m: float | None = Field(default=None, ge=MIN_ALTITUDE_M, le=MAX_ALTITUDE_M)
    """Map this one height above sea level instead of the ground."""
    reach_km: float | None = Field(default=None, gt=0)
    """A station without two others this near is not mapped. By default it follows the spacing."""
    centre_of_mass_m: float = Field(default=2000.0, gt=0, le=10_000)
    """Height above the site at which a path's value is placed."""
    plane: str = "local"
    """`local` (transverse Mercator), `gauss-krueger` (the network's zone) or an EPSG code."""
