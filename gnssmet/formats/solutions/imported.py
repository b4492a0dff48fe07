"""What the readers of other programs' solutions return, and the conventions that they share."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from gnssmet.core.names import SAME_PLACE_M, StationId
from gnssmet.core.notices import listed, warn
from gnssmet.core.solution import (
    DOUBLE_DIFFERENCE_COLUMNS,
    PATH_COLUMNS,
    TIME,
    ZENITH_COLUMNS,
    table,
)
from gnssmet.formats.format import Coverage, Format, Kind
from gnssmet.formats.source import Source
from gnssmet.geodesy.frames import geodetic_to_ecef

Vector = tuple[float, float, float]
GRADIENT_COLUMNS = {"station": "str", "start": TIME, "end": TIME} | dict.fromkeys(
    ("gradient_north_m", "gradient_east_m"), "f8"
)
STATION_KEYS = ("station", "station_a", "station_b")
YEAR = np.timedelta64(31_557_600, "s")
BERNESE_SYSTEMS = {"": "G", "1": "R", "2": "E", "3": "S", "4": "C", "5": "J"}
_STANDARD_NAME = re.compile(r"(\w{4})(\d\d[A-Z]{3})?( +\d{5}[MS]\d{3})?")

_MEASURED = ["pressure_hpa", "temperature_k"]
_WEATHER_COLUMNS = ["ztd_m", "zwd_m", "zhd_m", "tm_k", *_MEASURED]


@dataclass(frozen=True)
class Marker:
    """A station's position as one file gives it."""

    name: str
    """In full and in upper case, such as `ZIMM 14001M004` or `ZIMM00CHE`."""
    xyz_m: Vector
    epoch: np.datetime64 | None = None
    velocity_m_yr: Vector = (0.0, 0.0, 0.0)
    antenna_up_m: float = 0.0
    estimated: bool = True
    """False for an a priori value, which may be stale."""
    since: np.datetime64 | None = None
    """Start of validity, where a file has one position before a discontinuity and one after."""
    receiver: str = ""
    antenna: str = ""
    """Type and radome, as the file spells them."""
    domes: str = ""

    @classmethod
    def at(cls, name: str, lat_deg: float, lon_deg: float, height_m: float) -> "Marker":
        """The marker at an ellipsoidal height. Raises ValueError where there is no such place."""
        if not (abs(lat_deg) <= 90 and abs(lon_deg) <= 360 and abs(height_m) < 1e5):
            raise ValueError(f"no such position: {lat_deg}, {lon_deg}, {height_m}")
        return cls(name, vector(geodetic_to_ecef(lat_deg, lon_deg, height_m)))

    @property
    def on_earth(self) -> bool:
        """False for zeros and other marks of an unknown position."""
        return (
            max(map(abs, self.xyz_m)) < 7e6 and 6.35e6 < float(np.linalg.norm(self.xyz_m)) < 6.39e6
        )

    def xyz_at(self, time: np.datetime64) -> np.ndarray:
        """The position, moved along its velocity."""
        years = 0.0 if self.epoch is None else (time - self.epoch) / YEAR
        return np.asarray(np.array(self.xyz_m) + years * np.array(self.velocity_m_yr))


@dataclass(frozen=True)
class ImportedSolution:
    """One file's part of a solution, in our units and signs. Stations have their full names."""

    zenith: pd.DataFrame = field(default_factory=lambda: table(ZENITH_COLUMNS))
    markers: tuple[Marker, ...] = ()
    paths: pd.DataFrame = field(default_factory=lambda: table(PATH_COLUMNS))
    """With `total_m`, the slant total delay, where a file holds that in place of a residual."""
    double_differences: pd.DataFrame = field(
        default_factory=lambda: table(DOUBLE_DIFFERENCE_COLUMNS)
    )
    gradients: pd.DataFrame = field(default_factory=lambda: table(GRADIENT_COLUMNS))
    """Constant over spans of time, for the delays of another file."""

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables by the name of their field."""
        return {name: rows for name, rows in vars(self).items() if isinstance(rows, pd.DataFrame)}

    @property
    def identities(self) -> tuple[StationId, ...]:
        """The stations that have rows. Two of one file never share a name."""
        columns = (
            rows[key] for rows in self.tables.values() for key in STATION_KEYS if key in rows
        )
        names = sorted({name for column in columns for name in column.unique()})
        uses = Counter(map(short_name, names))
        xyz_m = {marker.name: marker.xyz_m for marker in self.markers if marker.on_earth}
        return tuple(
            StationId(
                short_name(name) if uses[short_name(name)] == 1 else name,
                name,
                xyz_m.get(name, (0.0, 0.0, 0.0)),
            )
            for name in names
        )


def vector(values: Iterable[float | str]) -> Vector:
    """Three numbers. Raises ValueError for more or fewer."""
    x, y, z = map(float, values)
    return x, y, z


def told_apart(source: Source, markers: Sequence[Marker]) -> list[Marker]:
    """The markers of one file, with a number after a name that stands for several places."""
    places: dict[str, list[Vector]] = {}
    for name, xyz_m in sorted({(m.name, m.xyz_m) for m in markers if m.on_earth}):
        known = places.setdefault(name, [])
        known += [xyz_m] * all(math.dist(xyz_m, other) > SAME_PLACE_M / 2 for other in known)
    shared = {name: known for name, known in places.items() if len(known) > 1}
    warn_of_namesakes(source, shared)

    def numbered(marker: Marker) -> Marker:
        apart_m = [math.dist(marker.xyz_m, place) for place in shared[marker.name]]
        return replace(marker, name=f"{marker.name}_{np.argmin(apart_m) + 1}")

    return [numbered(m) if m.name in shared and m.on_earth else m for m in markers]


def warn_of_namesakes(source: Source, names: Iterable[str]) -> None:
    """Say that stations were numbered, if any were."""
    if shared := sorted(names):
        warn(
            "stations",
            f"{source} puts {listed(shared)} in several places. Each place is a station of its "
            f"own: {shared[0]}_1, {shared[0]}_2 and so on.",
        )


def with_gradient_sigma(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows with one sigma for both gradients in place of `north_sigma_m` and `east_sigma_m`."""
    axes = ["north_sigma_m", "east_sigma_m"]
    north_m, east_m = rows.reindex(columns=axes).to_numpy(float).T
    sigma_m = np.hypot(north_m, east_m) / np.sqrt(2)
    return rows.drop(columns=axes, errors="ignore").assign(gradient_sigma_m=sigma_m)


def short_name(name: str) -> str:
    """The four characters of a standard name. Any other is kept in full, to stay unique."""
    found = _STANDARD_NAME.fullmatch(name)
    return found[1] if found else name


def satellite_name(text: str) -> str:
    """`G05` from `g5`, `PRN 5` or a number as Bernese counts them. Raises ValueError."""
    if found := re.fullmatch(
        r"(?:PRN ?)?([GRECJIS1-5]?) ?0?(\d\d|(?<!\d)\d)", text.strip().upper()
    ):
        return f"{BERNESE_SYSTEMS.get(found[1], found[1])}{int(found[2]):02}"
    raise ValueError(f"{text!r} is not a satellite")


def solution_format(
    name: str, recognises: Callable[[Source], bool], read: Callable[[Source], ImportedSolution]
) -> Format:
    """A format of the kind `solution`."""
    return Format(name, Kind.SOLUTION, recognises, read, _coverage)


def coordinates_format(
    name: str, recognises: Callable[[Source], bool], read: Callable[[Source], list[Marker]]
) -> Format:
    """A format of the kind `coordinates`. Its content holds at any time."""
    return Format(name, Kind.COORDINATES, recognises, read)


def _coverage(part: ImportedSolution) -> Coverage:
    keys = ("time", "time_gps", "start", "end")
    times = [rows[key].to_numpy() for rows in part.tables.values() for key in keys if key in rows]
    return Coverage(np.unique(np.concatenate(times)), part.identities)


def known_weather(rows: pd.DataFrame, met_source: str) -> pd.DataFrame:
    """Keep the weather that the file's `met_source` credits to a barometer or a weather model.

    Values from a climatology are dropped, so that better weather among the inputs replaces them.
    """
    rows = rows.reindex(columns=rows.columns.union(_WEATHER_COLUMNS, sort=False))
    rows["ztd_m"] = rows["ztd_m"].fillna(rows["zhd_m"] + rows["zwd_m"])
    rows["zhd_m"] = rows["zhd_m"].fillna(rows["ztd_m"] - rows["zwd_m"])
    rows["zwd_m"] = rows["zwd_m"].where(rows["ztd_m"].isna())
    if re.search("NWP|NWM|VMF|ECMWF|ERA5|GFS", met_source.upper()):
        rows = rows.drop(columns=_MEASURED)
    elif "OBS" not in met_source.upper():
        rows = rows.drop(columns=["zhd_m", "tm_k", *_MEASURED])
    return rows.dropna(axis=1, how="all")
