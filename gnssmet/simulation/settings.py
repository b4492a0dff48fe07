"""The `[simulation]` section."""

from datetime import datetime
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, StringConstraints, model_validator

from gnssmet.core.settings import Section, Time
from gnssmet.estimation.settings import Systems

Latitude = Annotated[float, Field(ge=-90, le=90)]
Longitude = Annotated[float, Field(ge=-180, le=360)]
Altitude = Annotated[float, Field(ge=-400, le=5000)]
SiteName = Annotated[str, StringConstraints(pattern=r"^[A-Z0-9]{4}$")]


def _split_pair(value: object) -> object:
    return value.split(",") if isinstance(value, str) else value


class SimulationSettings(Section):
    """A synthetic campaign, for `gnssmet simulate` and `gnssmet demo`."""

    seed: int = Field(default=1, ge=0)
    """Fixes the weather and all noise."""
    start: Time = Field(default=datetime(2024, 7, 12), ge=datetime(1981, 1, 1))
    """The first epoch."""
    hours: float = Field(default=24.0, ge=0.25, le=366 * 24)
    """The campaign's length."""
    interval_s: int = Field(default=30, ge=5, le=300)
    """The receivers' sampling interval."""
    systems: Systems = "G"
    """Constellations: G, R, E, C."""
    sites: dict[SiteName, tuple[Latitude, Longitude, Altitude]] = Field(default={})
    """By four-character name: latitude, longitude, and metres above sea level."""
    stations: int | None = Field(default=None, ge=1, le=999)
    """How many: the first of `sites`, or generated ones if it has too few. By default all of
    `sites`, or 16."""
    centre: Annotated[tuple[Latitude, Longitude], BeforeValidator(_split_pair)] | None = None
    """Latitude and longitude around which stations are generated, in place of `sites`."""
    hourly_files: bool = False
    """Write an observation and a weather file for each hour instead of each day."""
    clock_files: bool = False
    """Write satellite clocks for every epoch, beside the 15 min ones of the orbit files."""
    barometers: bool = True
    """Write a RINEX weather file for each station."""
    noise: bool = True
    """Noise of the receivers and weather sensors, and errors of the orbits and clocks."""
    multipath: bool = True
    """Reflections that depend on the direction alone, and so repeat with the orbits."""
    slips: bool = True
    """Cycle slips, half of them without a loss-of-lock flag."""
    gaps: bool = True
    """Outages of whole stations and of single satellites."""
    clock_jumps: bool = True
    """Every third receiver lets its clock drift and resets it by milliseconds."""
    spike_mm: float = Field(default=0.0, ge=-1000, le=1000)
    """Wet delay added to one path of the first station for 15 min, from the campaign's middle."""
    moist_layer_g_m3: float = Field(default=0.0, ge=0, le=10)
    """Vapour added at the core of an elevated layer, 1.2 km deep, in bands 50 km apart."""
    moist_layer_m: float = Field(default=2000.0, ge=0, le=5000)
    """That layer's height above sea level."""

    @model_validator(mode="after")
    def _epochs_fit_the_hour(self) -> Self:
        if 3600 % self.interval_s:
            raise ValueError("interval_s must divide an hour")
        return self
