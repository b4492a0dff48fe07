"""The `[tomography]` section."""

from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from gnssmet.core.settings import Section, Time


def _split(value: object) -> object:
    return value.split(",") if isinstance(value, str) else value


Numbers = Annotated[tuple[float, ...], BeforeValidator(_split)]


class TomographySettings(Section):
    """The 3-D field of `gnssmet tomography`."""

    interval_min: int = Field(default=60, ge=5, le=1440)
    """Time between fields."""
    voxel_km: float | None = Field(default=None, gt=0)
    """Width of a voxel. By default half the stations' spacing, or what gives 1,600 columns."""
    heights_m: Numbers | None = None
    """The layers' faces above the ellipsoid. By default 14 layers from the ground to 12 km."""
    bounds_deg: Numbers | None = None
    """South, north, west and east. By default the network and 50 km around it."""
    gradients: bool = True
    """Use the stations' gradients."""
    slants: bool = True
    """Use measured slants."""
    surface_humidity: bool = True
    """Use the hygrometers among the paths and the run's inputs."""
    picture_time: Time | None = None
    """The time that the layers and the section show. By default the last."""
    section_deg: Numbers | None = None
    """Latitude and longitude of the section's start, then of its end. By default west to east."""

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if 1440 % self.interval_min:
            raise ValueError("interval_min must divide a day")
        line = self.section_deg
        if line is not None and (
            len(line) != 4 or line[:2] == line[2:] or max(map(abs, line[::2])) > 90
        ):
            raise ValueError("section_deg must be two different places, as LAT,LON,LAT,LON")
        return self
