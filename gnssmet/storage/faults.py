"""Faults of gnssmet itself: they are called ours, and their traceback is kept."""

import hashlib
import tempfile
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from gnssmet.core.errors import InputError
from gnssmet.core.version import __version__

TRACEBACK_FILES = "gnssmet-traceback-*.txt"
NOT_FAULTS = (InputError, MemoryError, OSError, Warning)
"""Errors of the input, of the machine, or of the caller's filter for warnings."""
_NOTE = "The traceback is in "


def save_traceback(error: BaseException | str, folder: Path | None) -> Path:
    """Write a traceback into a folder, or else among the temporary files. No commit removes it."""
    text = error if isinstance(error, str) else "".join(traceback.format_exception(error))
    data = f"gnssmet {__version__}\n{text}".encode(errors="backslashreplace")
    if folder:
        # Named by content, so that an hourly job's recurring fault leaves one file.
        path = folder / TRACEBACK_FILES.replace("*", hashlib.sha256(data).hexdigest()[:8])
        with suppress(OSError):
            with suppress(FileExistsError), path.open("xb") as file:
                file.write(data)
            if path.read_bytes() == data:
                return path
    prefix, suffix = TRACEBACK_FILES.split("*")
    with tempfile.NamedTemporaryFile(suffix=suffix, prefix=prefix, delete=False) as temporary:
        temporary.write(data)
    return Path(temporary.name)


def fault_message(summary: str, path: Path) -> str:
    """The words for a fault that did not end the command."""
    return (
        f"gnssmet failed ({summary}). This is a fault in gnssmet, not in your files. {_NOTE}{path}"
    )


def note_traceback(error: BaseException, path: Path) -> BaseException:
    """The error, saying where its traceback is."""
    error.add_note(f"{_NOTE}{path}")
    return error


@contextmanager
def keeping_tracebacks(folder: Path | None) -> Iterator[None]:
    """Save the traceback of a fault in the enclosed code, which is then raised with a note."""
    try:
        yield
    except NOT_FAULTS:
        raise
    except Exception as error:
        if not any(note.startswith(_NOTE) for note in getattr(error, "__notes__", ())):
            note_traceback(error, save_traceback(error, folder))
        raise
