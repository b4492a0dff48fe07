"""Text files that are rows of numbers."""

from collections.abc import Sequence

import numpy as np

from gnssmet.core.arrays import FloatArray
from gnssmet.core.notices import warn
from gnssmet.formats.source import Source


def whole_lines(source: Source) -> list[str]:
    """The lines, without a last one that is cut short, whose last number could be wrong."""
    *lines, last = source.text_bytes().decode("latin-1").split("\n")
    if last.strip() and lines and len(last.rstrip()) >= len(lines[-1].rstrip()):
        return [*lines, last]
    if last.strip():
        warn("input", f"{source} is cut off. What comes before the cut is used.")
    return lines


def number_rows(source: Source, lines: Sequence[str], width: int, comment: str = "!") -> FloatArray:
    """The first `width` numbers of each line that is neither blank nor a comment."""
    rows = [(n, line) for n, line in enumerate(lines, 1) if line.strip()[:1] not in ("", comment)]
    if not rows:
        raise source.error("it holds no values")
    if (values := _parsed([line for _, line in rows], width)) is not None:
        return values
    while len(rows) > 1:  # halve the rows down to the first bad one
        first, second = rows[: len(rows) // 2], rows[len(rows) // 2 :]
        rows = first if _parsed([line for _, line in first], width) is None else second
    raise source.error(f"{width} numbers are expected", rows[0][0])


def _parsed(lines: list[str], width: int) -> FloatArray | None:
    try:
        values = np.loadtxt(lines, usecols=range(width), comments=None, ndmin=2)
    except ValueError:
        return None
    return values if len(values) == len(lines) and (np.abs(values) < 1e9).all() else None
