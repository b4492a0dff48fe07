"""Numbers as people write them, and the unit that they are in."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from gnssmet.core.arrays import BoolArray, FloatArray
from gnssmet.formats.tables.columns import DEGREES, Column, key_of

MISSING = {"", "na", "nan", "null", "none", "nil", "nd", "nv", "missing", "m", "x", "nat"}
NINES = (9.9, 9.99, 99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 999999)

_GROUPED = r"[1-9]\d{0,2}(?:%s\d{3})+"
_WRITTEN = {
    mark: re.compile(
        rf"(?:\d*|{_GROUPED % re.escape(other)})(?:{re.escape(mark)}\d*)?(?:e[-+]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_PARTS = re.compile(r"([-+(]?) ?([\d.,]+(?:[ ']\d{3}[\d.,]*)*(?:[ed][-+]?\d+)?)([-)]?) ?(\D.*)?")
_ANGLE = re.compile(
    r"([-+nsew]?) ?([\d.]+)(?:[°: ] ?([0-5]?\d(?:\.\d*)?)(?:['′: ] ?([0-5]?\d(?:\.\d*)?))?)?"
    r"[°'′\" ]*([nsew]?)"
)


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or holds a mark such as `NA` or `-`."""
    return key_of(cell) in MISSING


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks that these cells prove to be decimal: 2,35 and 1.234,5 do, but 1,234 does not."""
    proven: set[str] = set()
    for cell in cells:
        if parts := _split(cell):
            fitting = [mark for mark, pattern in _WRITTEN.items() if pattern.fullmatch(parts[1])]
            proven.update(fitting if len(fitting) == 1 else ())
    return proven


def plain_numbers(cells: Sequence[str]) -> FloatArray:
    """The cells that a program would have written so; NaN for the others."""
    values = pd.to_numeric(np.asarray(cells, object), errors="coerce").astype(float)
    return np.where(np.isfinite(values), values, np.nan)


def parse_number(cell: str, mark: str, column: Column) -> tuple[float, str]:
    """A number and the unit typed beside it, if any. Raises ValueError."""
    if parts := _split(cell):
        sign, digits, unit = parts
        for decimal in (mark, ".,".replace(mark, "")):
            if _WRITTEN[decimal].fullmatch(digits) and (not unit or unit in column.units):
                grouping = ".,".replace(decimal, "")
                value = sign * float(digits.replace(grouping, "").replace(decimal, "."))
                if np.isfinite(value):
                    return value, unit
    angle = _ANGLE.fullmatch(_tidied(cell).replace(",", "."))
    if column.units is DEGREES and angle and not (angle[1] and angle[5]):
        size = sum(float(angle[2 + n] or 0) / 60**n for n in range(3))
        return -size if angle[1] + angle[5] in ("-", "s", "w") else size, "deg"
    raise ValueError(f"{cell!r} is not a number")


def is_nines(values: FloatArray) -> BoolArray:
    """Which values look like marks for missing data, such as -999.9."""
    return np.isin(np.abs(values), NINES)


def fitting_units(values: FloatArray, column: Column) -> list[str]:
    """Those of the column's guesses in which the values have a usual size."""
    known = values[np.isfinite(values)]
    telling = known[~is_nines(known) & (known != 0)]
    guesses = column.guesses.split()
    if len(guesses) == 1 or not known.any():
        return guesses[:1]
    low, high = column.usual or column.limits
    fitting = []
    for name in guesses:
        scale, offset = column.units[name]
        converted = (telling if len(telling) else known) * scale + offset
        if low <= np.quantile(np.abs(converted), 0.5, method="lower") <= high:
            fitting.append(name)
    return fitting if fitting or len(telling) else guesses[:1]


def is_dwarfed(values: FloatArray, column: Column, unit: str) -> bool:
    """Whether the values are next to nothing in this unit and usual in another.

    Limits that include zero cannot catch metres under a heading of millimetres.
    """
    sizes = np.abs(values[np.isfinite(values) & (values != 0) & ~is_nines(values)])
    if not column.usual or not len(sizes):
        return False
    tiny = sizes.max() * column.units[unit].scale < column.usual[0] / 10
    return bool(tiny and fitting_units(values, column))


def _tidied(cell: str) -> str:
    text = unicodedata.normalize("NFKC", cell).strip(" \t\0").lower()
    return text.replace("−", "-").replace("–", "-").replace("’", "'")


def _split(cell: str) -> tuple[int, str, str] | None:
    """Sign, digits and unit."""
    parts = _PARTS.fullmatch(_tidied(cell)) if len(cell) < 60 else None
    if not parts or parts[1] + parts[3] not in ("", "+", "-", "()"):
        return None
    unit = key_of(parts[4] or "")
    if parts[4] and not unit:
        return None
    digits = re.sub("[ ']", "", parts[2]).replace("d", "e")
    return -1 if parts[1] + parts[3] in ("-", "()") else 1, digits, unit
