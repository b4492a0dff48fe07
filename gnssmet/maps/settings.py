"""The `[map]` section."""

from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from gnssmet.core.settings import Section
from gnssmet.maps.methods import INTERPOLATORS

MIN_ALTITUDE_M, MAX_ALTITUDE_M = -500.0, 9000.0
"""Heights above sea level at which there is ground."""
MAX_DISTANCE_KM = 500.0
"""From the nearest station, to which the background is kept and IPW is given."""
SCALE_HEIGHT_KM, WEATHER_LENGTH_KM = 2.2, 200.0
"""What is typical of IPW: its fall with height, and the correlation length of weather systems."""


def _split(value: object) -> object:
    return value.strip("[]() ").split(",") if isinstance(value, str) else value


def checked_bounds(bounds_deg: tuple[float, ...]) -> tuple[float, ...]:
    """South, north, west and east, with east the greater. Raises ValueError for other numbers."""
    if len(bounds_deg) != 4:
        raise ValueError("give south, north, west and east")
    south, north, west, east = bounds_deg
    if not -90 <= south < north <= 90:
        raise ValueError("south must be less than north, and both within ±90°")
    if not (max(abs(west), abs(east)) <= 360 and 0 < (east - west) % 360 <= 180):
        raise ValueError("east must lie east of west, by at most 180°")
    return south, north, west, east if 0 < east - west <= 180 else west + (east - west) % 360


Bounds = Annotated[tuple[float, ...], BeforeValidator(_split), AfterValidator(checked_bounds)]


class MapSettings(Section):
    """The maps."""

    method: Literal[*INTERPOLATORS] = "kriging"  # type: ignore[valid-type]
    """The interpolator. `linear` ignores height."""
    grid_km: float | None = Field(default=None, gt=0)
    """Size of a cell. By default 1 km, or coarser where the region is very large."""
    extent: Literal["rectangle", "outline"] = "rectangle"
    """A rectangle around the stations, or only their outline. `linear` always has the outline."""
    bounds_deg: Bounds | None = None
    """South, north, west and east of the area to map. By default it follows the stations."""
    background: bool = True
    """Whether a weather model or VMF grid among the inputs is the prior mean of the maps."""
    frame_min: int = Field(default=30, ge=1, le=1440)
    """Length of a frame, which is the mean over that time; 3 gives a map for every epoch."""
    terrain: str | None = None
    """A netCDF or GeoTIFF elevation model. By default any among the inputs, else the built-in
    one; `none` for a smooth surface through the stations."""
    altitude_m: float | None = Field(default=None, ge=MIN_ALTITUDE_M, le=MAX_ALTITUDE_M)
    """Map this one height above sea level instead of the ground."""
    reach_km: float | None = Field(default=None, gt=0)
    """A station without two others this near is not mapped. By default it follows the spacing."""
    centre_of_mass_m: float = Field(default=2000.0, gt=0, le=10_000)
    """Height above the site at which a path's value is placed."""
    plane: str = "local"
    """`local` (transverse Mercator), `gauss-krueger` (the network's zone) or an EPSG code."""

    @property
    def rectangular(self) -> bool:
        """Whether maps and samples reach beyond the stations' outline."""
        return self.extent == "rectangle" and INTERPOLATORS[self.method].geostatistical
