"""Fixed-point numbers to and from text, whole columns at a time."""

import numpy as np
from numpy.typing import NDArray

from gnssmet.core.arrays import BoolArray, FloatArray

Characters = NDArray[np.uint8]
BLANK, MINUS, POINT, ZERO = b" -.0"


def character_matrix(lines: list[bytes], width: int) -> Characters:
    """The lines as rows of characters, cut or padded with blanks to one width."""
    matrix = np.array(lines, dtype=f"S{width}").view(np.uint8).reshape(len(lines), width)
    return np.maximum(matrix, BLANK, out=matrix)


def parse_fixed(fields: Characters, decimals: int) -> tuple[FloatArray, BoolArray]:
    """Right-aligned numbers (NaN where blank or unreadable), and which are unreadable."""
    width = fields.shape[1]
    point = width - decimals - 1
    columns = np.ascontiguousarray(fields.T)
    total = np.zeros(len(fields))
    regular, begun = columns[point] == POINT, np.zeros(len(fields), bool)
    negative = np.zeros(len(fields), bool)
    for position, column in enumerate(columns):
        if position != point:
            digit = column - np.uint8(ZERO)
            is_digit, is_minus = digit < 10, column == MINUS
            regular &= is_digit | (~begun & (is_minus | (column == BLANK)))
            negative |= is_minus
            total *= 10
            total += digit * is_digit
        begun |= column != BLANK
    values = np.where(regular, np.where(negative, -total, total) / 10**decimals, np.nan)
    return values, begun & ~regular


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
