"""Weather models in GRIB, editions 1 and 2. ecCodes decodes one message at a time."""

import io
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from gnssmet.core.arrays import IntArray
from gnssmet.core.notices import warn
from gnssmet.formats.format import Format, Kind
from gnssmet.formats.grid import Grid, projector
from gnssmet.formats.netcdf import unpacked_content
from gnssmet.formats.profiles import model
from gnssmet.formats.profiles.model import ModelFile
from gnssmet.formats.source import Source, is_own_fault
from gnssmet.geodesy.constants import STANDARD_GRAVITY_M_S2
from gnssmet.geodesy.time import from_calendar

# By ecCodes' short name: the field, and the factor to its unit.
LEVEL_FIELDS = {
    "z": ("geopotential_m", 1 / STANDARD_GRAVITY_M_S2),
    "gh": ("geopotential_m", 1.0),
    "t": ("temperature_k", 1.0),
    "q": ("specific_humidity", 1.0),
    "r": ("humidity_pct", 1.0),
}
SURFACE_FIELDS = {
    "z": ("terrain_m", 1 / STANDARD_GRAVITY_M_S2),
    "orog": ("terrain_m", 1.0),
    "sp": ("surface_hpa", 0.01),
    "msl": ("sea_level_hpa", 0.01),
    "prmsl": ("sea_level_hpa", 0.01),
    "2t": ("surface_k", 1.0),
    "2d": ("dewpoint_k", 1.0),
}
FIELDS = {"isobaricInhPa": LEVEL_FIELDS} | dict.fromkeys(
    ("surface", "meanSea", "heightAboveGround"), SURFACE_FIELDS
)
ECMWF, NCEP, GFS_PROCESSES = 98, 7, (81, 96)
GRIDS = ("regular_ll", "regular_gg", "lambert")
MISSING = 1e30
_LOCK = threading.RLock()

Index = dict[str, dict[tuple[np.datetime64, int], tuple[int, int]]]
"""By field, then by time and level in hPa: where its message starts, and its length."""

START, END = b"GRIB", b"7777"
BLOCK_BYTES = 4096


@dataclass(frozen=True)
class _Reader:
    source: Source
    shape: tuple[int, int]
    messages: Mapping[str, IntArray]
    """Start and length on (epoch, level, 2); zeros where there is no message."""

    def __call__(self, name: str, epoch: int, rows: slice) -> np.ndarray:
        places = self.messages[name][epoch]
        shape = len(places), len(range(self.shape[0])[rows]), self.shape[1]
        values = np.full(shape, np.nan, np.float32)
        with _opened(self.source) as file:
            for level in np.flatnonzero(places[:, 1]):
                message = _message(file, *places[level])
                message.set("missingValue", MISSING)
                _, factor = FIELDS[message["typeOfLevel"]][message["shortName"]]
                values[level] = factor * message.get_array("values").reshape(self.shape)[rows]
        return values


def read_model_grib(source: Source) -> ModelFile:
    """A handle on the pressure levels, or else on the single levels."""
    index, grid, ice = _scan(source)
    names = sorted(index.keys() & {field for field, _ in SURFACE_FIELDS.values()})
    levels_hpa, on_levels = [], index.keys() - names
    times = {time for name in names for time, _ in index[name]}
    if on_levels:
        # Some centres give specific humidity on a few levels only.
        if 2 * len(index.get("specific_humidity", ())) < len(index.get("humidity_pct", ())):
            on_levels -= {"specific_humidity"}
        needed = sorted(
            on_levels - {"humidity_pct"} if "specific_humidity" in on_levels else on_levels
        )
        whole = set.intersection(*(set(index[name]) for name in needed))
        levels_hpa = sorted({level for _, level in whole}, reverse=True)
        begun = {time for name in needed for time, _ in index[name]}
        times = {time for time in begun if all((time, level) in whole for level in levels_hpa)}
        if not (times and levels_hpa):
            raise source.error(
                "no epoch in it has all pressure levels", remedy="Download it again."
            )
        if begun - times:
            warn(
                "input", f"{source}: {len(begun - times)} epochs lack some levels and are skipped."
            )
        names = needed + ["terrain_m"] * ("terrain_m" in index)
    epochs = sorted(times)
    messages = {
        name: np.array(
            [
                [
                    index[name].get((time, p), (0, 0))
                    for p in (levels_hpa if name in on_levels else [0])
                ]
                for time in epochs
            ]
        )
        for name in names
    }
    if "terrain_m" in names:
        messages["terrain_m"][:] = next(iter(index["terrain_m"].values()))
    reader = _Reader(source, grid.shape, messages)
    levels = np.array(levels_hpa, float)
    return ModelFile(source, grid, np.array(epochs), levels, frozenset(names), ice, reader)


def _scan(source: Source) -> tuple[Index, Grid, bool]:
    """Of several messages for one field and time, as in an ensemble, the first is taken."""
    index: Index = {}
    grids: dict[str, Grid] = {}
    hybrid = ice = False
    with _opened(source) as file:
        for place in _message_places(source, file):
            message = _message(file, *place)
            surface, name = message["typeOfLevel"], message["shortName"]
            hybrid |= surface.startswith("hybrid") and name == "t"
            if name not in FIELDS.get(surface, ()):
                continue
            _check_grid(source, message)
            if (checksum := message["md5GridSection"]) not in grids:
                grids[checksum] = _grid(message)
            level = message.get("level", ktype=int) if surface == "isobaricInhPa" else 0
            field = index.setdefault(FIELDS[surface][name][0], {})
            field.setdefault((_valid_time(message), level), place)
            centre, process = (
                message.get("centre", ktype=int),
                message.get("generatingProcessIdentifier"),
            )
            ice = centre == ECMWF or (centre == NCEP and process in GFS_PROCESSES)
    if hybrid and "temperature_k" not in index:
        raise model.on_model_levels(source)
    if not index:
        cause = "this weather model has no geopotential, temperature, humidity or pressure"
        raise source.error(cause, remedy="Download the first three on pressure levels.")
    if len(set(grids.values())) > 1:
        raise source.error("its fields are on different grids", remedy="Split it by grid.")
    return index, grids.popitem()[1], ice


def _valid_time(message: Any) -> np.datetime64:
    year, month_and_day = divmod(message["validityDate"], 10_000)
    return from_calendar(year, *divmod(month_and_day, 100), *divmod(message["validityTime"], 100))


def _check_grid(source: Source, message: Any) -> None:
    if message["gridType"] not in GRIDS or message["jPointsAreConsecutive"]:
        remedy = "Have it put on a regular latitude-longitude or a Lambert grid."
        raise source.error(
            f"its grid ({message['gridType']}) is not one that is read", remedy=remedy
        )
    rows, columns = message["Nj"], message["Ni"]
    model.check_size(source, rows, columns)
    if not message["numberOfValues"] <= message["numberOfDataPoints"] == rows * columns:
        raise ValueError("the number of values is not that of the grid")


def _grid(message: Any) -> Grid:
    rows, columns = message["Nj"], message["Ni"]
    if message["gridType"] != "lambert":
        return Grid.of(
            message.get_array("latitudes")[::columns], message.get_array("longitudes")[:columns]
        )
    if message["earthIsOblate"]:
        earth = f"+a={message['earthMajorAxisInMetres']} +b={message['earthMinorAxisInMetres']}"
    else:
        earth = f"+R={message['radius']}"
    first, second, meridian = (message[f"{key}InDegrees"] for key in ("Latin1", "Latin2", "LoV"))
    projection = f"+proj=lcc +lat_1={first} +lat_2={second} +lon_0={meridian} {earth}"
    corner = (message[f"{axis}OfFirstGridPointInDegrees"] for axis in ("longitude", "latitude"))
    x_m, y_m = projector(projection)(*corner)
    east_m = message["DxInMetres"] * (-1 if message["iScansNegatively"] else 1)
    north_m = message["DyInMetres"] * (1 if message["jScansPositively"] else -1)
    return Grid.of(y_m + north_m * np.arange(rows), x_m + east_m * np.arange(columns), projection)


@contextmanager
def _opened(source: Source) -> Iterator[IO[bytes]]:
    try:
        import eccodes
    except (ImportError, RuntimeError):
        remedy = "Install the extra: pip install 'gnssmet[grib]'."
        raise source.error("GRIB files need ecCodes", remedy=remedy) from None
    try:
        content = unpacked_content(source)
        with _LOCK, source.path.open("rb") if content is None else io.BytesIO(content) as file:
            yield file
    except (
        eccodes.CodesInternalError,
        OSError,
        RuntimeError,
        ValueError,
        TypeError,
        LookupError,
    ) as error:
        if is_own_fault(error):
            raise
        raise source.error(f"this GRIB file cannot be read ({error})") from error


def _message(file: IO[bytes], start: int, length: int) -> Any:
    import eccodes

    file.seek(start)
    return eccodes.highlevel.message.GRIBMessage(eccodes.codes_new_from_message(file.read(length)))


def _recognises(source: Source) -> bool:
    # The head has had its line ends changed, so the edition's byte can have moved up.
    start = source.head.find(b"GRIB", 0, 128)
    return start >= 0 and bool({1, 2} & set(source.head[start + 6 : start + 8]))


def _message_places(source: Source, file: IO[bytes]) -> Iterator[tuple[int, int]]:
    """The start and length of each message. ecCodes can crash on one that is incomplete.

    Padding or bulletin headers may lie between them.
    """
    size, start = file.seek(0, io.SEEK_END), 0
    while start < size:
        file.seek(start)
        if (skip := file.read(BLOCK_BYTES).find(START)) < 0:
            start += BLOCK_BYTES - len(START)
            continue
        start += skip
        if length := _verified_length(file, start, size):
            yield start, length
        else:
            warn(
                "input",
                f"{source}: the message at byte {start} is cut off or damaged, and skipped.",
            )
        start += length or len(START)


def _verified_length(file: IO[bytes], start: int, size: int) -> int:
    """Zero unless the lengths of the sections lead to the message's end."""
    file.seek(start)
    head = file.read(16)
    first_edition = head[7:8] == b"\x01"
    length = int.from_bytes(head[4:7] if first_edition else head[8:16])
    section, width = (start + 8, 3) if first_edition else (start + 16, 4)
    end = start + length - len(END)
    while section < end < size:
        file.seek(section)
        section += int.from_bytes(file.read(width)) or size
    file.seek(min(section, size))
    return length if section == end and file.read(len(END)) == END else 0


FORMAT = Format(
    "Weather model (GRIB)", Kind.WEATHER_MODEL, _recognises, read_model_grib, ModelFile.coverage
)
