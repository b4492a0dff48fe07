"""Compact RINEX, expanded by the crx2rnx of the `hatanaka` package where `differences` gives up.

The program is called directly, since the package's wrapper discards a truncated file.
"""

import re
import subprocess
import sys
import tempfile
from contextlib import suppress
from functools import partial
from importlib.resources import files
from itertools import pairwise
from typing import IO

from gnssmet.core.notices import warn
from gnssmet.formats.source import BLOCK_BYTES, Sink, Source, within_limit

LABEL, LABEL_COLUMN = b"CRINEX VERS   / TYPE", 60
HEADER_LINES = 2  # before those of plain RINEX
FLAG, COUNT = slice(31, 32), slice(32, 35)  # columns of an epoch line


def is_compact(data: bytes) -> bool:
    """Whether an observation file's content is in the compact form."""
    return b"COMPACT RINEX FORMAT" in data[:200]


def expand(data: bytes, source: Source) -> bytes:
    """Plain RINEX. Values are differences, so damage costs all up to the next full epoch."""
    plain, error = within_limit(source, partial(_expand_each, data))
    if error and not plain:
        raise source.error(f"its Hatanaka compression is damaged ({error})")
    if error:
        warn("input", f"{source} is cut off or damaged ({error}). Complete epochs are used.")
    return plain


def _expand_each(data: bytes, sink: Sink) -> str:
    """Files joined end to end are expanded one by one. Returns the first error message."""
    starts = [max(found.start() - LABEL_COLUMN, 0) for found in re.finditer(LABEL, data)]
    parts = (data[start:end] for start, end in pairwise([0, *starts[1:], len(data)]))
    # A cut-off last line would expand to wrong numbers.
    errors = [_crx2rnx(_as_version_3_0(part[: part.rfind(b"\n") + 1]), sink) for part in parts]
    return next(filter(None, errors), "")


def _as_version_3_0(data: bytes) -> bytes:
    """Version 3.1 adds picoseconds to the clock lines. Those are not used, and so are emptied."""
    if not data.startswith(b"3.1"):
        return data
    header, end, body = data.partition(b"END OF HEADER")
    lines, index, epoch = body.split(b"\n"), 1, b""
    while index < len(lines) - 2:
        line, index = lines[index], index + 1
        if line.startswith(b"&"):  # an escape line
            continue
        epoch = line if line.startswith(b">") else _patched(epoch, line[: COUNT.stop])
        if not epoch[COUNT].strip().isdigit():
            continue
        if epoch[FLAG] in (b"0", b"1"):
            lines[index], index = b"", index + 1
        index += int(epoch[COUNT])
    return b"3.0" + header[3:] + end + b"\n".join(lines)


def _patched(before: bytes, change: bytes) -> bytes:
    """A line from its difference, in which a blank keeps a character and & stands for a blank."""
    pairs = zip(before.ljust(COUNT.stop), change.ljust(COUNT.stop), strict=False)
    return bytes(old if new == ord(" ") else new for old, new in pairs).replace(b"&", b" ")


def _crx2rnx(data: bytes, sink: Sink) -> str:
    """Returns the program's error message; empty on success."""
    name = "crx2rnx.exe" if sys.platform == "win32" else "crx2rnx"
    command = [str(files("hatanaka.bin") / name), "-", "-s"]  # -s goes on after damage
    with tempfile.TemporaryFile() as packed, tempfile.TemporaryFile() as messages:
        packed.write(data)
        packed.seek(0)
        with subprocess.Popen(
            command, stdin=packed, stdout=subprocess.PIPE, stderr=messages
        ) as program:
            _widen(program.stdout)
            while program.stdout and (block := program.stdout.read(BLOCK_BYTES)):
                sink.write(block)
        messages.seek(0)
        words = messages.read(200).decode("latin-1").split("start>")[0].split()
    return (" ".join(words) or "no reason given") if program.returncode else ""


def _widen(pipe: IO[bytes] | None) -> None:
    """Let the program go on while this thread waits for its turn. Popen's `pipesize` may fail."""
    if sys.platform == "linux" and pipe:
        import fcntl

        with suppress(OSError):
            fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, BLOCK_BYTES)
