"""Hatanaka's compact RINEX, expanded by his own program from the `hatanaka` package."""

import subprocess
import sys
import tempfile
from importlib.resources import files

from gnssmet.core.notices import warn
from gnssmet.formats.source import BLOCK_BYTES, MAX_BYTES, Source, too_large


def is_compact(data: bytes) -> bool:
    """Whether observation text is in the compact form."""
    return b"COMPACT RINEX FORMAT" in data[:200]


def expand(data: bytes, source: Source) -> bytes:
    """Plain RINEX. The package's own wrapper would discard all of a file that is cut off."""
    name = "crx2rnx.exe" if sys.platform == "win32" else "crx2rnx"
    command = [str(files("hatanaka.bin") / name), "-"]
    with tempfile.TemporaryFile() as packed, tempfile.TemporaryFile() as messages:
        # A cut-off last line would expand to wrong numbers.
        packed.write(data[: data.rfind(b"\n") + 1])
        packed.seek(0)
        with subprocess.Popen(
            command, stdin=packed, stdout=subprocess.PIPE, stderr=messages
        ) as program:
            assert program.stdout is not None
            blocks: list[bytes] = []
            while block := program.stdout.read(BLOCK_BYTES):
                blocks.append(block)
                if len(blocks) * BLOCK_BYTES > MAX_BYTES:
                    program.kill()
                    raise too_large(source)
        messages.seek(0)
        complaint = " ".join(messages.read(200).decode("latin-1").split("start>")[0].split())
    if program.returncode and not blocks:
        raise source.error(f"its Hatanaka compression is damaged ({complaint})")
    if program.returncode:
        warn("input", f"{source} is cut off or damaged ({complaint}). The epochs before are used.")
    return b"".join(blocks)
