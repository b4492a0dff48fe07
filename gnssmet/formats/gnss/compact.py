"""Hatanaka's compact RINEX, expanded by his own program from the `hatanaka` package."""

import re
import subprocess
import sys
import tempfile
from functools import partial
from importlib.resources import files
from itertools import pairwise

from gnssmet.core.notices import warn
from gnssmet.formats.source import BLOCK_BYTES, Sink, Source, within_limit

FIRST_LABEL, LABEL_COLUMN = b"CRINEX VERS   / TYPE", 60


def is_compact(data: bytes) -> bool:
    """Whether observation text is in the compact form."""
    return b"COMPACT RINEX FORMAT" in data[:200]


def expand(data: bytes, source: Source) -> bytes:
    """Plain RINEX. The package's own wrapper would discard all of a file that is cut off."""
    plain, complaint = within_limit(source, partial(_expand_each, data))
    if complaint and not plain:
        raise source.error(f"its Hatanaka compression is damaged ({complaint})")
    if complaint:
        warn("input", f"{source} is cut off or damaged ({complaint}). Whole epochs are used.")
    return plain


def _expand_each(data: bytes, sink: Sink) -> str:
    """Files joined end to end are expanded one by one. Returns the first complaint."""
    starts = [max(found.start() - LABEL_COLUMN, 0) for found in re.finditer(FIRST_LABEL, data)]
    parts = (data[start:end] for start, end in pairwise([0, *starts[1:], len(data)]))
    # A cut-off last line would expand to wrong numbers.
    complaints = [_crx2rnx(part[: part.rfind(b"\n") + 1], sink) for part in parts]
    return next(filter(None, complaints), "")


def _crx2rnx(data: bytes, sink: Sink) -> str:
    """Returns the program's complaint, if it has one."""
    name = "crx2rnx.exe" if sys.platform == "win32" else "crx2rnx"
    command = [str(files("hatanaka.bin") / name), "-"]
    with tempfile.TemporaryFile() as packed, tempfile.TemporaryFile() as messages:
        packed.write(data)
        packed.seek(0)
        with subprocess.Popen(
            command, stdin=packed, stdout=subprocess.PIPE, stderr=messages
        ) as program:
            while program.stdout and (block := program.stdout.read(BLOCK_BYTES)):
                sink.write(block)
        messages.seek(0)
        words = messages.read(200).decode("latin-1").split("start>")[0].split()
    return (" ".join(words) or "no reason given") if program.returncode else ""
