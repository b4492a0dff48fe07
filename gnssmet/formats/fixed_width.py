"""Fixed-width text to and from numbers, whole columns at a time."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, overload

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gnssmet.core.arrays import BoolArray, FloatArray, IntArray
from gnssmet.core.notices import listed, warn

Characters = NDArray[np.uint8]
BLANK, MINUS, POINT, ZERO = b" -.0"
ROWS_AT_ONCE, BYTES_AT_ONCE = 20_000, 1 << 20


class Lines(Sequence[bytes]):
    """A text's lines, which are cut out only on demand, or many at once by their columns."""

    def __init__(self, text: bytes):
        self.text, codes = text, np.frombuffer(text, np.uint8)
        blocks = range(0, len(codes), BYTES_AT_ONCE)
        ends = [at + np.flatnonzero(codes[at : at + BYTES_AT_ONCE] == ord("\n")) for at in blocks]
        last = np.full(int(not text.endswith(b"\n")), len(text))
        self._starts = np.concatenate([[-1], *ends, last]) + 1
        self._start, self._count = self._starts.data, len(self._starts) - 1

    def __len__(self) -> int:
        return self._count

    @overload
    def __getitem__(self, index: int) -> bytes: ...
    @overload
    def __getitem__(self, index: slice) -> list[bytes]: ...
    def __getitem__(self, index: int | slice) -> bytes | list[bytes]:
        if isinstance(index, slice):
            return [self[number] for number in range(self._count)[index]]
        return self.text[self._start[index] : self._start[index + 1] - 1]

    def holds(self, part: bytes, first: int, end: int) -> bool:
        """Whether it occurs in the lines from `first` to before `end`."""
        return self.text.find(part, self._start[first], self._start[end]) >= 0

    def lengths(self, lines: IntArray) -> IntArray:
        """Of these lines; negative past the end of the text."""
        start, following = (self._starts.take(lines + step, mode="clip") for step in (0, 1))
        return np.asarray(following - start - 1)

    def cells(self, lines: IntArray, column: IntArray | int, width: int) -> Characters:
        """Some columns of these lines, with zeros past the end of a line or of the text."""
        start = self._starts.take(lines, mode="clip") + column
        length = np.clip(self.lengths(lines) - column, 0, width)
        text = self.text.ljust(width)
        last = len(text) - width
        cells = windows(text, np.minimum(start, last), width)
        if len(late := np.flatnonzero(start > last)):
            tail = text[last:] + bytes(width)
            cells[late] = windows(tail, np.minimum(start[late] - last, width), width)
        cells &= windows(b"\xff" * width + bytes(width), width - length, width)
        return cells


def windows(text: bytes, start: IntArray, width: int) -> Characters:
    """The characters from each start on."""
    every = np.ndarray((len(text) - width + 1,), f"V{width}", text, strides=(1,))
    return every[start].view(np.uint8).reshape(len(start), width)


def character_matrix(lines: list[bytes], width: int) -> Characters:
    """The lines as rows of characters, cut or padded with blanks to one width."""
    matrix = np.array(lines, dtype=f"S{width}").view(np.uint8).reshape(len(lines), width)
    return np.maximum(matrix, BLANK, out=matrix)


def parse_fixed(fields: Characters, decimals: int) -> tuple[FloatArray, BoolArray]:
    """Right-aligned numbers (NaN where blank or unreadable), and which are unreadable."""
    width = fields.shape[1]
    point = width - decimals - 1
    columns = np.ascontiguousarray(fields.T)
    digits = columns - np.uint8(ZERO)
    is_digit, is_blank, is_minus = digits < 10, columns == BLANK, columns == MINUS
    fits = is_blank | is_minus
    fits[1:] &= is_blank[:-1]
    fits |= is_digit
    fits[point] = columns[point] == POINT
    regular = fits.all(axis=0)

    # Digits are joined in twos and fours while they are still narrow integers.
    digits *= is_digit
    padding = np.zeros(((1 - width) % 4, len(fields)), np.uint8)
    digits = np.concatenate([padding, digits[:point], digits[point + 1 :]])
    twos = digits[::2] * np.uint8(10) + digits[1::2]
    total = np.zeros(len(fields))
    for four in twos[::2] * np.uint16(100) + twos[1::2]:
        total *= 10_000
        total += four
    total /= 10**decimals
    np.negative(total, out=total, where=is_minus.any(axis=0))
    total[~regular] = np.nan
    return total, ~regular & ~is_blank.all(axis=0)


def format_fixed(values: FloatArray, decimals: int, width: int | None = None) -> Characters:
    """Right-aligned numbers as rows of characters; blank where not finite."""
    known = np.isfinite(values)
    scaled = np.rint(np.where(known, values, 0) * 10.0**decimals)
    rest, sign_due = np.abs(scaled).astype(np.uint64), scaled < 0
    digits = max(len(str(rest.max(initial=0))), decimals + 1)
    needed = digits + bool(decimals) + bool(sign_due.any())
    if width is not None and digits + bool(decimals) > width:
        raise ValueError(f"a value needs more than {width} columns")
    if digits < 10:
        rest = rest.astype(np.uint32)
    columns = np.full((width or needed, len(values)), BLANK, np.uint8)
    for place, column in enumerate(columns[::-1][:needed]):
        if decimals and place == decimals:
            column[:] = POINT
            continue
        shown = (rest > 0) | (place <= decimals + bool(decimals))
        quotient = rest // 10
        digit = (rest - quotient * 10).astype(np.uint8) + np.uint8(ZERO)
        column[:] = np.where(shown, digit, np.where(sign_due, np.uint8(MINUS), np.uint8(BLANK)))
        sign_due &= shown
        rest = quotient
    if sign_due.any():
        raise ValueError(f"a value needs more than {width} columns")
    columns[:, ~known] = BLANK
    return columns.T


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
    """A left-aligned text field. `to_text` is called once for each distinct value."""

    column: str
    width: int
    to_text: Callable[[Any], str] = str

    def __call__(self, rows: pd.DataFrame) -> Characters:
        """The field of each row."""
        codes, distinct = pd.factorize(rows[self.column])
        text = "".join(printable(self.to_text(value), self.width) for value in distinct)
        return np.asarray(np.frombuffer(text.encode(), np.uint8).reshape(-1, self.width)[codes])


Field = Number | Text | None
"""None is one blank."""


def format_rows(rows: pd.DataFrame, fields: Iterable[Field]) -> Iterator[bytes]:
    """One line a row, in blocks of many."""
    for first in range(0, len(rows), ROWS_AT_ONCE):
        part = rows.iloc[first : first + ROWS_AT_ONCE]
        blank, end = (np.full((len(part), 1), code, np.uint8) for code in (BLANK, ord("\n")))
        yield np.hstack([*(field(part) if field else blank for field in fields), end]).tobytes()


def spaced(fields: Iterable[Field]) -> list[Field]:
    """Each field after a blank."""
    return [part for field in fields for part in (None, field)]


def printable(text: str, width: int) -> str:
    """ASCII of exactly this width, so that no name can start a line or shift a column."""
    return re.sub(r"[^ -~]", "?", text)[:width].ljust(width)


def station_codes(names: Iterable[str], width: int) -> dict[str, str]:
    """A unique code of at most this width for each station: its own name, if that fits."""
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
