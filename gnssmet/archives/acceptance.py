"""Whether a downloaded file is the whole of what was asked for."""

from datetime import datetime
from pathlib import Path

import numpy as np

from gnssmet.core.notices import collect
from gnssmet.formats.recognise import recognise
from gnssmet.formats.source import BZIP2, GZIP, ZIP, Source, sources_in
from gnssmet.geodesy.time import label

# The orography has no last record, nor an end of line; its reader counts the heights.
LAST_RECORDS = {"orbits": b"EOF", "antennas": b"END OF ANTENNA", "VMF orography": b""}


def check(path: Path, kind: str, span: tuple[datetime, datetime] | None) -> None:
    """Raises InputError unless the file is whole, of this kind, and has epochs in the span."""
    source, *_ = sources_in(path) or [Source(path)]
    file_format = recognise(source)
    if file_format.kind != kind:
        raise source.error(f"it holds {file_format.kind}, not {kind}")
    with collect() as notices:
        if not _ends_properly(source, kind) or notices:
            raise source.error("it is cut off")
        time = file_format.coverage(file_format.read(source)).time
    # A reader's other notices concern single records, which another download would not mend.
    if any("is cut off" in notice.message for notice in notices):
        raise source.error("it is cut off")
    if span and time is not None:
        first, last = np.array(span, "datetime64[ns]")
        if not ((time >= first) & (time <= last)).any():
            raise source.error(f"it is of {label(time.min())}, another time")


def _ends_properly(source: Source, kind: str) -> bool:
    tail = source.text_bytes()[-500:]
    if kind in LAST_RECORDS:
        return tail.rstrip(b" \n\x1a").endswith(LAST_RECORDS[kind])
    # Plain text and Unix compress have no checksum, so only an unfinished line shows a cut.
    with source.path.open("rb") as file:
        return file.read(4).startswith((GZIP, BZIP2, ZIP)) or tail.rstrip(b"\x1a").endswith(b"\n")
