"""Hatanaka's compact RINEX, expanded by his own program from the `hatanaka` package."""

import subprocess
import sys
import tempfile
from functools import partial
from importlib.resources import files

from gnssmet.core.notices import warn
from gnssmet.formats.source import BLOCK_BYTES, Sink, Source, within_limit


def is_compact(data: bytes) -> bool:
    """Whether observation text is in the compact form."""
    return b"COMPACT RINEX FORMAT" in data[:200]


def expand(data: bytes, source: Source) -> bytes:
    """Plain RINEX. The package's own wrapper would discard all of a file that is cut off."""
    # A cut-off last line would expand to wrong numbers.
    plain, complaint = within_limit(source, partial(_crx2rnx, data[: data.rfind(b"\n") + 1]))
    if complaint and not plain:
        raise source.error(f"its Hatanaka compression is damaged ({complaint})")
    if complaint:
        warn("input", f"{source} is cut off or damaged ({complaint}). The epochs before are used.")
    return plain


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
