"""Which input files are whole, and when enough has changed for an update."""

import gzip
import os
import time
import zlib
from collections.abc import Callable, Sequence, Set
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from gnssmet.core.notices import collect
from gnssmet.formats.source import BLOCK_BYTES, GZIP
from gnssmet.inputs.survey import find_files

# Judgements: for how long a file must be unchanged before it is read.
REST_S = 3.0
MID_LINE_REST_S = 30.0
"""Text that ends within a line; some programs do write their last line so."""
CUT_OFF_REST_S = 600.0
"""A gzip stream without its end. Read at last, it gives what is whole and a warning."""
MAX_GATHER_S = 60.0
"""Files that keep arriving put an update off for at most so long."""
TRANSFER_SUFFIXES = (".part", ".partial", ".filepart", ".crdownload", ".tmp")
"""Names that a file has only while it is being sent."""

Stamp = tuple[int, int, int]
Listing = dict[Path, Stamp]


def stamp(path: Path) -> Stamp | None:
    """It differs after any change of the file."""
    with suppress(OSError):
        status = path.stat()
        return status.st_ino, status.st_size, status.st_mtime_ns
    return None


def listing(paths: Sequence[Path]) -> Listing:
    """The files that a run would read, and the settings among the paths."""
    with collect():  # the run announces what cannot be opened
        files = find_files(path for path in paths if path.exists())
    return {file: found for file in files if (found := stamp(file))}


class _Seen(NamedTuple):
    stamp: Stamp
    since_s: float
    rest_s: float | None = None
    """What it needs; looked into once it has rested for REST_S."""


class Arrivals:
    """Follows the files under some paths."""

    def __init__(self, clock: Callable[[], float] = time.monotonic):
        self._clock, self._first_look = clock, True
        self._seen: dict[Path, _Seen] = {}
        self._whole: Listing = {}
        self._calm_s = clock()
        self.waiting: list[Path] = []
        """The files that are not whole yet."""

    def whole(self, paths: Sequence[Path], unread: Set[Path] = frozenset()) -> Listing | None:
        """The files to run now, or None while it is better to wait, as for none of the `unread`."""
        now_s, seen = self._clock(), {}
        for path, current in listing(paths).items():
            if path.suffix.lower() in TRANSFER_SUFFIXES:
                continue
            if (known := self._seen.get(path)) is None or known.stamp != current:
                known = _Seen(current, now_s - (_age_s(path) if self._first_look else 0))
            rested_s = now_s - known.since_s
            if known.rest_s is None and rested_s >= REST_S:
                known = known._replace(rest_s=_rest_s(path) if rested_s < CUT_OFF_REST_S else 0)
            seen[path] = known
        first_look, self._seen, self._first_look = self._first_look, seen, False
        resting = {p for p, s in seen.items() if s.rest_s is None}
        unfinished = {p for p, s in seen.items() if now_s - s.since_s < (s.rest_s or 0)}
        self.waiting = sorted(resting | unfinished)
        resting -= unread
        if not resting or first_look:
            self._calm_s = now_s
        gathering = resting and now_s - self._calm_s < MAX_GATHER_S
        # To leave out a file that is being extended would take away what it gave so far.
        if gathering or any(path in self._whole and path not in unread for path in self.waiting):
            return None
        self._calm_s = now_s
        self._whole = {path: s.stamp for path, s in seen.items() if path not in self.waiting}
        return self._whole


def _age_s(path: Path) -> float:
    with suppress(OSError):
        return max(time.time() - path.stat().st_ctime, 0)
    return 0


def _rest_s(path: Path) -> float:
    """For how long a file must be unchanged, by whether it looks finished."""
    try:
        with path.open("rb") as file:
            head = file.read(4096)
            if head.startswith(GZIP):
                file.seek(0)
                with gzip.GzipFile(fileobj=file) as stream:
                    while stream.read(BLOCK_BYTES):
                        pass
            elif not head:
                return MID_LINE_REST_S
            elif b"\n" in head and b"\0" not in head and path.suffix.lower() != ".toml":
                file.seek(-1, os.SEEK_END)
                is_text = not head.startswith((b"BZh", b"\x1f\x9d"))
                return MID_LINE_REST_S if is_text and file.read() not in b"\r\n" else REST_S
    except EOFError:
        return CUT_OFF_REST_S
    except (OSError, zlib.error):  # the run will name the damage
        pass
    return REST_S
