"""Finding the whole messages in a GRIB file. ecCodes can crash on one that is not."""

import io
from collections.abc import Iterator
from typing import IO

from gnssmet.core.notices import warn
from gnssmet.formats.source import Source

START, END = b"GRIB", b"7777"
BLOCK_BYTES = 4096


def message_places(source: Source, file: IO[bytes]) -> Iterator[tuple[int, int]]:
    """The start and length of each message. Padding or bulletin headers may lie between them."""
    size, start = file.seek(0, io.SEEK_END), 0
    while start < size:
        file.seek(start)
        if (skip := file.read(BLOCK_BYTES).find(START)) < 0:
            start += BLOCK_BYTES - len(START)
            continue
        start += skip
        if length := _whole_length(file, start, size):
            yield start, length
        else:
            warn("input", f"{source} is cut off or damaged at byte {start}. The rest is skipped.")
            return
        start += length


def _whole_length(file: IO[bytes], start: int, size: int) -> int:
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
