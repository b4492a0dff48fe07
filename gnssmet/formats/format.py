"""What a format module declares about itself."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from enum import Enum
from typing import Any

from gnssmet.core.arrays import TimeArray
from gnssmet.core.names import StationId
from gnssmet.formats.source import Source

SIMULATED = "SIMULATED BY GNSSMET"
"""Stands in the header of every synthetic file, so that its results are labelled too."""


class Kind(Enum):
    """What a file supplies. The value is its name in messages and tables."""

    OBSERVATIONS = "observations"
    SOLUTION = "solution"
    COORDINATES = "coordinates"
    ORBITS = "orbits"
    CLOCKS = "clocks"
    ATTITUDE = "attitude"
    NAVIGATION = "navigation"
    ANTENNAS = "antennas"
    EQUIPMENT = "equipment"
    OCEAN_LOADING = "ocean loading"
    POLAR_MOTION = "polar motion"
    MULTIPATH = "multipath"
    SURFACE_WEATHER = "surface weather"
    VMF_GRID = "VMF grid"
    VMF_SITES = "VMF sites"
    VMF_OROGRAPHY = "VMF orography"
    GPT3 = "GPT3"
    CALIBRATED_GRID = "calibrated grid"
    ISD_WEATHER = "ISD weather"
    ISD_STATIONS = "ISD stations"
    STATION_LIST = "station list"
    SOUNDINGS = "soundings"
    SONDE_STATIONS = "sonde stations"
    RADIOMETER = "radiometer"
    WEATHER_MODEL = "weather model"
    TERRAIN = "terrain"
    POINTS = "points"
    TRUTH = "truth"

    def __str__(self) -> str:
        return self.value


@dataclass(frozen=True)
class Coverage:
    """When and where a file's content applies."""

    time: TimeArray | None = None
    """Its epochs, or only the first and last; None if it holds for any time."""
    stations: tuple[StationId, ...] = ()


@dataclass(frozen=True)
class Format:
    """How to recognise and read one kind of file."""

    name: str
    """For people, such as `SP3 orbits`."""
    kind: Kind
    """What it supplies. Formats of one kind return the same type."""
    recognises: Callable[[Source], bool]
    """Decides from `source.head`."""
    read: Callable[[Source], Any]
    """Raises InputError, and nothing else, for a file that it cannot use."""
    coverage: Callable[[Any], Coverage] = lambda _: Coverage()
    """Of what `read` returned."""


@dataclass
class Place:
    """The line being parsed, counted from 1."""

    line: int | None = None


@contextmanager
def parsing(source: Source, what: str) -> Iterator[Place]:
    """Turn a failure to parse into an InputError that names the line last noted.

    Only a ValueError or an overflow is the file's fault, so raise one for whatever it lacks.
    """
    place = Place()
    try:
        yield place
    except (ValueError, OverflowError) as error:
        raise source.error(f"{what} cannot be read ({error})", place.line) from error


def number(field: str | bytes, blank: float = float("nan")) -> float:
    """A Fortran number, which may have a D exponent or be blank."""
    text = field.decode("latin-1") if isinstance(field, bytes) else field
    return float(text.upper().replace("D", "E")) if text.strip() else blank
