"""The recognised input files, and their content on demand."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Generic, Literal, TypeVar, cast, overload

import numpy as np
import pandas as pd

from gnssmet.atmosphere.barometers import SurfaceRecord
from gnssmet.atmosphere.gpt3 import Gpt3
from gnssmet.atmosphere.regional import RegionalClimate
from gnssmet.atmosphere.vmf import VmfGrid, VmfSiteRows
from gnssmet.core.arrays import FloatArray
from gnssmet.core.names import StationId
from gnssmet.core.notices import collect
from gnssmet.core.observations import Equipment, Observations
from gnssmet.formats.format import Kind
from gnssmet.formats.multipath_file import StackFile
from gnssmet.formats.profiles.model import ModelFile
from gnssmet.formats.profiles.soundings import Soundings
from gnssmet.formats.recognise import recognise
from gnssmet.formats.solutions.imported import ImportedSolution, Marker, Vector
from gnssmet.formats.source import Source
from gnssmet.formats.terrain import Terrain
from gnssmet.formats.weather.isd import IsdYear
from gnssmet.geodesy.antennas import Antenna
from gnssmet.geodesy.attitude import Attitudes
from gnssmet.geodesy.broadcast import Ephemeris
from gnssmet.geodesy.orbits import Clocks, Orbits
from gnssmet.geodesy.tides import OceanLoading, PolarMotion
from gnssmet.storage.spool import Spool

SOLVED_KINDS = (Kind.OBSERVATIONS, Kind.SOLUTION)
"""The files that give a run its days and its stations."""

Content = TypeVar("Content", covariant=True)


@dataclass(frozen=True)
class InputFile(Generic[Content]):
    """A file that was read successfully."""

    source: Source
    sha256: str
    format: str
    kind: Kind
    span: tuple[np.datetime64, np.datetime64] | None
    """None for content that holds at any time."""
    days: tuple[np.datetime64, ...]
    """The days on which it has epochs."""
    stations: tuple[StationId, ...]
    simulated: bool
    spooled: tuple[Spool, str] | None = None
    """Where this command keeps its content once it is parsed, and under which key."""
    content: Content | None = field(default=None, compare=False, repr=False)
    """Set instead for data that came from memory and not from a file."""

    def load(self) -> Content:
        """What its format's reader returns."""
        if self.spooled is None:
            return cast(Content, self.content)
        spool, key = self.spooled
        if (content := spool.recall(key)) is None:
            with collect():  # the survey has announced these
                content = recognise(self.source).read(self.source)
            spool.store(key, content)
        return cast(Content, content)


Files = list[InputFile[Content]]


@dataclass(frozen=True)
class Inputs:
    """Files in an order that does not depend on how they were given."""

    files: tuple[InputFile[object], ...]
    names: Mapping[StationId, str] = field(default_factory=dict)
    """The name under which each file's station appears in the results."""

    @overload
    def of_kind(self, kind: Literal[Kind.OBSERVATIONS], /) -> Files[list[Observations]]: ...
    @overload
    def of_kind(self, kind: Literal[Kind.EQUIPMENT], /) -> Files[list[Equipment]]: ...
    @overload
    def of_kind(self, kind: Literal[Kind.SOLUTION], /) -> Files[ImportedSolution]: ...
    @overload
    def of_kind(self, kind: Literal[Kind.ORBITS], /) -> Files[tuple[Orbits, Clocks]]: ...
    @overload
    def of_kind(self, kind: Literal[Kind.NAVIGATION], /) -> Files[list[Ephemeris]]: ...
    @overload
    def of_kind(self, kind: Literal[Kind.SURFACE_WEATHER], /) -> Files[list[SurfaceRecord]]: ...
    @overload
    def of_kind(self, kind: Literal[Kind.CALIBRATED_GRID], /) -> Files[RegionalClimate]: ...
    @overload
    def of_kind(self, kind: Literal[Kind.ISD_WEATHER], /) -> Files[IsdYear]: ...
    @overload
    def of_kind(self, kind: Literal[Kind.WEATHER_MODEL], /) -> Files[ModelFile]: ...
    @overload
    def of_kind(self, *kinds: Kind) -> Files[object]: ...
    def of_kind(self, *kinds: Kind) -> Files[Any]:
        """The files of these kinds. Those of one kind can be loaded one by one."""
        if not all(isinstance(kind, Kind) for kind in kinds):  # or it would silently find none
            raise TypeError(f"{kinds} are not members of Kind")
        return [file for file in self.files if file.kind in kinds]

    @overload
    def load(self, kind: Literal[Kind.COORDINATES]) -> list[list[Marker]]: ...
    @overload
    def load(self, kind: Literal[Kind.ORBITS]) -> list[tuple[Orbits, Clocks]]: ...
    @overload
    def load(self, kind: Literal[Kind.CLOCKS]) -> list[Clocks]: ...
    @overload
    def load(self, kind: Literal[Kind.ATTITUDE]) -> list[Attitudes]: ...
    @overload
    def load(self, kind: Literal[Kind.NAVIGATION]) -> list[list[Ephemeris]]: ...
    @overload
    def load(self, kind: Literal[Kind.ANTENNAS]) -> list[list[Antenna]]: ...
    @overload
    def load(self, kind: Literal[Kind.OCEAN_LOADING]) -> list[list[OceanLoading]]: ...
    @overload
    def load(self, kind: Literal[Kind.POLAR_MOTION]) -> list[PolarMotion]: ...
    @overload
    def load(self, kind: Literal[Kind.MULTIPATH]) -> list[StackFile]: ...
    @overload
    def load(self, kind: Literal[Kind.SURFACE_WEATHER]) -> list[list[SurfaceRecord]]: ...
    @overload
    def load(self, kind: Literal[Kind.VMF_GRID]) -> list[VmfGrid]: ...
    @overload
    def load(self, kind: Literal[Kind.VMF_SITES]) -> list[VmfSiteRows]: ...
    @overload
    def load(self, kind: Literal[Kind.VMF_OROGRAPHY]) -> list[FloatArray]: ...
    @overload
    def load(self, kind: Literal[Kind.GPT3]) -> list[Gpt3]: ...
    @overload
    def load(self, kind: Literal[Kind.CALIBRATED_GRID]) -> list[RegionalClimate]: ...
    @overload
    def load(self, kind: Literal[Kind.ISD_STATIONS]) -> list[dict[str, Vector]]: ...
    @overload
    def load(self, kind: Literal[Kind.SOUNDINGS]) -> list[Soundings]: ...
    @overload
    def load(self, kind: Literal[Kind.WEATHER_MODEL]) -> list[ModelFile]: ...
    @overload
    def load(self, kind: Literal[Kind.TERRAIN]) -> list[Terrain]: ...
    @overload
    def load(self, kind: Literal[Kind.SONDE_STATIONS, Kind.RADIOMETER]) -> list[pd.DataFrame]: ...
    def load(self, kind: Kind) -> list[Any]:
        """The content of each file of a kind."""
        return [file.load() for file in self.of_kind(kind)]

    def keep_parsed(self, wanted: Collection[InputFile[object]]) -> None:
        """Keep the content of these files, and of no others, for the next run."""
        keys = {file.spooled[1] for file in wanted if file.spooled}
        for spool in {file.spooled[0] for file in self.files if file.spooled}:
            spool.keep(keys)

    def between(
        self, start: np.datetime64, end: np.datetime64, reach: Mapping[Kind, np.timedelta64]
    ) -> "Inputs":
        """The files that overlap a span. Some kinds are valid for a `reach` beyond their epochs."""

        def overlaps(file: InputFile[object]) -> bool:
            margin = reach.get(file.kind, np.timedelta64(0))
            return file.span is None or bool(
                file.span[0] - margin <= end and file.span[1] + margin >= start
            )

        return replace(self, files=tuple(filter(overlaps, self.files)))
