"""CSV output with fixed decimals; ten times as fast as pandas, which a day of slants needs."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from gnssmet.core.threads import map_threaded
from gnssmet.formats.fixed_width import BLANK, ROWS_AT_ONCE, Characters, format_fixed


def csv_blocks(table: pd.DataFrame, header: bool = True) -> Iterator[bytes]:
    """The table as UTF-8 CSV, piece by piece. Missing values are empty."""
    if header:
        yield csv_header(table.columns)
    starts = range(0, len(table), ROWS_AT_ONCE)
    yield from map_threaded(_lines, [table.iloc[first : first + ROWS_AT_ONCE] for first in starts])


def csv_header(columns: Iterable[object]) -> bytes:
    """The first line."""
    return ",".join(_quoted(str(name)) for name in columns).encode() + b"\n"


def _decimals_for(column: str) -> int:
    """Decimals that keep 0.001 mm of delay or water, and 0.1 m of position."""
    if column.endswith(("lat_deg", "lon_deg")):
        return 6
    if column in ("a_hydrostatic", "a_wet"):  # of a mapping function
        return 9
    if column.endswith(("height_m", "altitude_m")):
        return 3
    return {"m": 6, "mm": 3, "deg": 4, "hpa": 2, "k": 2}.get(column.rsplit("_", 1)[-1], 4)


def _lines(rows: pd.DataFrame) -> bytes:
    comma = np.full((len(rows), 1), ord(","), np.uint8)
    matrix = np.hstack([piece for name in rows for piece in (_cells(rows[name]), comma)])
    matrix[:, -1] = ord("\n")
    return bytes(matrix[matrix != 0].data)


def _cells(column: pd.Series) -> Characters:
    """A column's text, padded with zero bytes."""
    if column.dtype.kind == "f":
        values = column.to_numpy(float)
        if not (np.abs(values) > 1e12).any():
            cells = format_fixed(values, _decimals_for(str(column.name)))
            return np.asarray(cells * (cells != BLANK))
    codes, distinct = pd.factorize(column)
    if isinstance(distinct, pd.DatetimeIndex):
        texts = [time.isoformat() for time in distinct]
    else:
        texts = [_quoted(value) if isinstance(value, str) else str(value) for value in distinct]
    encoded = np.array([*(text.encode() for text in texts), b""])
    return np.asarray(encoded[codes].view(np.uint8).reshape(len(column), -1))


def _quoted(text: str) -> str:
    if text.startswith(("=", "+", "-", "@", "\t", "\r")):
        text = "'" + text  # or a spreadsheet would run it as a formula
    if any(character in text for character in ',"\n\r'):
        return '"' + text.replace('"', '""') + '"'
    return text
