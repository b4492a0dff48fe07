"""Some days of a file that spans many, so that a day's work does not grow with the file."""

from dataclasses import replace

import numpy as np

from gnssmet.formats.solutions.imported import Imported
from gnssmet.geodesy.time import DAY, Span
from gnssmet.pipeline.inputs import InputFile

SHORTEST_DAYS, PIECES_IN_LONGER = 4, 8
LONGEST_SPAN = 2 * DAY


def load_span(file: InputFile, span: Span) -> Imported:
    """A solution file's rows within a span, both ends included."""
    short = span[1] - span[0] <= LONGEST_SPAN
    return _within(_piece(file, span[0], SHORTEST_DAYS) if short else file.load(), span)


def _piece(file: InputFile, start: np.datetime64, days: int) -> Imported:
    """Each piece is cut from a longer one, and waits beside the parsed file for the next day."""
    if not file.spooled or len(file.days) <= 2 * days:
        whole: Imported = file.load()
        return whole
    date = start.astype("datetime64[D]")
    first = date - date.astype(int) % days
    spool, key = file.spooled[0], f"{file.spooled[1]}.{first}-{days}"
    piece: Imported | None = spool.recall(key)
    if piece is None:
        longer = _piece(file, start, PIECES_IN_LONGER * days)
        piece = _within(longer, (first, first + days * DAY + LONGEST_SPAN))
        spool.store(key, piece)
    return piece


def _within(part: Imported, span: Span) -> Imported:
    tables = {
        name: rows[rows[key].between(*span)]
        for name, rows in part.tables.items()
        for key in ("time", "time_gps")
        if len(rows) and key in rows
    }
    return replace(part, **tables)
