"""Parsed files waiting on disk for the days that need them, so that none is parsed twice."""

import pickle
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gnssmet.storage.commit import replacing

PREFIX = "gnssmet-parsed-"
# Past this, or a quarter of the free space, files are parsed again instead.
MOST_BYTES = 4 * 1024**3


@dataclass(frozen=True)
class Spool:
    """A folder that lasts for one command. Its workers share it."""

    folder: Path
    least_free_bytes: int

    def store(self, key: str, content: Any) -> None:
        """Keep the content, if there is room."""
        with suppress(OSError):
            if shutil.disk_usage(self.folder).free > self.least_free_bytes:
                with replacing(self.folder / key) as partial:
                    partial.write_bytes(pickle.dumps(content, pickle.HIGHEST_PROTOCOL))

    def recall(self, key: str) -> Any:
        """What was stored, or None."""
        path = self.folder / key
        return pickle.loads(path.read_bytes()) if path.exists() else None


@contextmanager
def open_spool(cache: Path | None) -> Iterator[Spool]:
    """In a run's cache if there is one, since the system's temporary folder may be memory."""
    for left_behind in cache.glob(f"{PREFIX}*") if cache else ():
        shutil.rmtree(left_behind, ignore_errors=True)
    with tempfile.TemporaryDirectory(prefix=PREFIX, dir=cache, ignore_cleanup_errors=True) as name:
        free = shutil.disk_usage(name).free
        yield Spool(Path(name).absolute(), free - min(MOST_BYTES, free // 4))
