"""Fixed-width text, built a column at a time."""

import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gnssmet.core.notices import listed, warn
from gnssmet.formats.csv_writer import ROWS_AT_ONCE
from gnssmet.formats.digits import BLANK, Characters, format_fixed


class Number(NamedTuple):
    """A numeric field, which prints a table's column times `scale`."""

    column: str
    width: int
    decimals: int
    scale: float = 1.0
    missing: str = "-999"

    def __call__(self, rows: pd.DataFrame) -> Characters:
        """The field of each row."""
        values = rows[self.column].to_numpy(float) * self.scale
        digits = self.width - 1 - (values < 0)
        fits = np.rint(np.abs(values) * 10.0**self.decimals) < 10.0**digits
        if (~fits & ~np.isnan(values)).any():
            warn("export", f"Values of {self.column} too large for the format are marked missing.")
        cells = format_fixed(np.where(fits, values, np.nan), self.decimals, self.width)
        cells[~fits] = np.frombuffer(self.missing.rjust(self.width).encode(), np.uint8)
        return cells


class Text(NamedTuple):
    """A field that `spell` makes, left-aligned, from each distinct value of a column."""

    column: str
    width: int
    spell: Callable[[Any], str] = str

    def __call__(self, rows: pd.DataFrame) -> Characters:
        """The field of each row."""
        codes, distinct = pd.factorize(rows[self.column])
        text = "".join(plain(self.spell(value), self.width) for value in distinct)
        return np.asarray(np.frombuffer(text.encode(), np.uint8).reshape(-1, self.width)[codes])


Field = Number | Text | None
"""None is one blank."""


def lines(rows: pd.DataFrame, fields: Iterable[Field]) -> Iterator[bytes]:
    """One line a row, in blocks of many."""
    for first in range(0, len(rows), ROWS_AT_ONCE):
        part = rows.iloc[first : first + ROWS_AT_ONCE]
        blank, end = (np.full((len(part), 1), code, np.uint8) for code in (BLANK, ord("\n")))
        yield np.hstack([*(field(part) if field else blank for field in fields), end]).tobytes()


def spaced(fields: Iterable[Field]) -> list[Field]:
    """Each field after a blank."""
    return [part for field in fields for part in (None, field)]


def plain(text: str, width: int) -> str:
    """Printable ASCII of exactly this width, so that no name can start a line or shift a column."""
    return re.sub(r"[^ -~]", "?", text)[:width].ljust(width)


def station_codes(names: Iterable[str], width: int) -> dict[str, str]:
    """A distinct word of at most this width for each station; its own name where that will do."""
    ordered = sorted(names)
    words = {name: re.sub(r"[^A-Za-z0-9]", "_", name)[:width] or "_" for name in ordered}
    codes = {name: name for name in ordered if words[name] == name}
    taken, changed = set(codes), [name for name in ordered if name not in codes]
    for name in changed:
        code, number = words[name], 0
        while code in taken:
            number += 1
            code = f"{words[name][: width - len(str(number))]}{number}"
        codes[name] = code
        taken.add(code)
    if changed:
        pairs = listed(f"{name!r} as {codes[name]}" for name in changed)
        warn("export", f"The format cannot hold every station's name, so it has {pairs}.")
    return codes
