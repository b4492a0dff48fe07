"""Weather models in GRIB, editions 1 and 2. ecCodes decodes one message at a time."""

import io
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from gnssmet.atmosphere.standard import STANDARD_GRAVITY_M_S2
from gnssmet.core.arrays import IntArray
from gnssmet.core.notices import warn
from gnssmet.formats.format import Format
from gnssmet.formats.netcdf_input import packed_content
from gnssmet.formats.profiles import model
from gnssmet.formats.profiles.grid import Grid, projector
from gnssmet.formats.profiles.model import ModelFile
from gnssmet.formats.source import Source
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
MISSING = 1e30
_LOCK = threading.RLock()

Index = dict[str, dict[tuple[np.datetime64, int], tuple[int, int]]]
"""By field, then by time and level in hPa: where its message starts, and its length."""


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
        with _opened(self.source) as (file, codes):
            for level in np.flatnonzero(places[:, 1]):
                with _message(file, codes, *places[level]) as message:
                    codes.codes_set(message, "missingValue", MISSING)
                    table = FIELDS[codes.codes_get(message, "typeOfLevel")]
                    factor = table[codes.codes_get(message, "shortName")][1]
                    values[level] = (
                        factor * codes.codes_get_values(message).reshape(self.shape)[rows]
                    )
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
        needed = model.level_fields(source, on_levels)
        whole = set.intersection(*(set(index[name]) for name in needed))
        levels_hpa = sorted({level for _, level in whole}, reverse=True)
        model.check_levels(source, np.array(levels_hpa))
        begun = {time for name in needed for time, _ in index[name]}
        times = {time for time in begun if all((time, level) in whole for level in levels_hpa)}
        if not times:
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
    with _opened(source) as (file, codes):
        for place in _places(source, file):
            with _message(file, codes, *place) as message:

                def get(key: str, kind: type | None = None, message: Any = message) -> Any:
                    return codes.codes_get(message, key, kind)

                surface, name = get("typeOfLevel"), get("shortName")
                hybrid |= surface.startswith("hybrid") and name == "t"
                if name not in FIELDS.get(surface, ()):
                    continue
                if (checksum := get("md5GridSection")) not in grids:
                    grids[checksum] = _grid(source, get, codes.codes_get_array, message)
                date, clock = get("validityDate"), get("validityTime")
                time = from_calendar(
                    date // 10_000, *divmod(date % 10_000, 100), *divmod(clock, 100)
                )
                level = get("level", int) if surface == "isobaricInhPa" else 0
                index.setdefault(FIELDS[surface][name][0], {}).setdefault((time, level), place)
                centre, process = get("centre", int), get("generatingProcessIdentifier", int)
                ice = centre == ECMWF or (centre == NCEP and process in GFS_PROCESSES)
    if hybrid and "temperature_k" not in index:
        raise model.on_model_levels(source)
    if not index:
        model.level_fields(source, ())
    if len(set(grids.values())) > 1:
        raise source.error("its fields are on different grids", remedy="Split it by grid.")
    return index, grids.popitem()[1], ice


def _places(source: Source, file: IO[bytes]) -> Iterator[tuple[int, int]]:
    """Messages may be parted by padding or by bulletin headers."""
    size, start = file.seek(0, io.SEEK_END), 0
    while start < size:
        file.seek(start)
        block = file.read(4096)
        if (skip := block.find(b"GRIB")) < 0:
            start += 4093
            continue
        start = file.seek(start + skip)
        head = file.read(16)
        length = int.from_bytes(head[4:7] if head[7:8] == b"\x01" else head[8:16])
        file.seek(min(start + max(length, 4) - 4, size))
        if file.read(4) != b"7777":
            warn("input", f"{source} is cut off or damaged at byte {start}. The rest is skipped.")
            return
        yield start, length
        start += length


def _grid(source: Source, get: Any, get_array: Any, message: Any) -> Grid:
    kind = get("gridType")
    regular = kind in ("regular_ll", "regular_gg")
    if not (regular or kind == "lambert") or get("jPointsAreConsecutive"):
        remedy = "Have it put on a regular latitude-longitude or a Lambert grid."
        raise source.error(f"its grid ({kind}) is not one that is read", remedy=remedy)
    rows, columns = get("Nj"), get("Ni")
    model.check_size(source, rows, columns)
    if regular:
        lat_deg, lon_deg = (get_array(message, key) for key in ("latitudes", "longitudes"))
        return Grid.of(lat_deg.reshape(rows, columns)[:, 0], lon_deg[:columns])
    if get("earthIsOblate"):
        earth = f"+a={get('earthMajorAxisInMetres')} +b={get('earthMinorAxisInMetres')}"
    else:
        earth = f"+R={get('radius')}"
    first, second, meridian = (get(f"{key}InDegrees") for key in ("Latin1", "Latin2", "LoV"))
    projection = (
        f"+proj=lcc +lat_0={first} +lat_1={first} +lat_2={second} +lon_0={meridian} {earth}"
    )
    corner = (get(f"{axis}OfFirstGridPointInDegrees") for axis in ("longitude", "latitude"))
    x_m, y_m = projector(projection)(*corner)
    east_m = get("DxInMetres") * (-1 if get("iScansNegatively") else 1)
    north_m = get("DyInMetres") * (1 if get("jScansPositively") else -1)
    return Grid.of(y_m + north_m * np.arange(rows), x_m + east_m * np.arange(columns), projection)


@contextmanager
def _opened(source: Source) -> Iterator[tuple[IO[bytes], Any]]:
    try:
        import eccodes
    except (ImportError, RuntimeError):
        remedy = "Install the extra: pip install 'gnssmet[grib]'."
        raise source.error("GRIB files need ecCodes", remedy=remedy) from None
    try:
        content = packed_content(source)
        with _LOCK, source.path.open("rb") if content is None else io.BytesIO(content) as file:
            yield file, eccodes
    except (eccodes.CodesInternalError, OSError, RuntimeError, ValueError, LookupError) as error:
        raise source.error(f"this GRIB file cannot be read ({error})") from None


@contextmanager
def _message(file: IO[bytes], codes: Any, start: int, length: int) -> Iterator[Any]:
    file.seek(start)
    message = codes.codes_new_from_message(file.read(length))
    try:
        yield message
    finally:
        codes.codes_release(message)


def _recognises(source: Source) -> bool:
    # The head has had its line ends changed, so the edition's byte can have moved up.
    start = source.head.find(b"GRIB", 0, 128)
    return start >= 0 and bool({1, 2} & set(source.head[start + 6 : start + 8]))


FORMAT = Format(
    "Weather model (GRIB)", model.KIND, _recognises, read_model_grib, ModelFile.coverage
)
