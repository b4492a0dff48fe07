"""What a folder keeps only to save time. Every key here is a `core.cache_key.cache_key`.

The last job is remembered so that a run with nothing new writes nothing, and parsed files are
spooled so that none is parsed twice. Days and frames are kept by the stages that make them.
"""

import json
import pickle
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gnssmet.storage.commit import Update, read_json, replacing, run_files

_LAST_JOB = "last.json"
_SPOOL_PREFIX = "gnssmet-parsed-"
# A judgement. Past this, or a quarter of the free space, files are parsed again instead.
MAX_SPOOL_BYTES = 4 * 1024**3


def is_done(update: Update, key: str) -> bool:
    """Whether the folder holds the results of the job with this key, untouched since."""
    with suppress(OSError):
        return bool(read_json(update.cache / _LAST_JOB) == _state(update, key))
    return False


def note_done(update: Update, key: str) -> None:
    """Remember the job that has just been committed."""
    with suppress(OSError), replacing(update.cache / _LAST_JOB) as partial:
        partial.write_text(json.dumps(_state(update, key)))


def _state(update: Update, key: str) -> list[Any]:
    stats = ((name, (update.folder / name).stat()) for name in run_files(update.folder))
    return [key, *([name, stat.st_size, stat.st_mtime_ns] for name, stat in stats)]


def forget_replaced_days(update: Update, current: Mapping[str, Path]) -> None:
    """Remove all but the `current` file of these dates, and what a killed run left unfinished."""
    for path in update.cache.iterdir():
        replaced = path.suffix == ".nc" and current.get(path.name[:10], path).name != path.name
        if replaced or path.suffix == ".partial":
            path.unlink()


@dataclass(frozen=True)
class Spool:
    """Parsed files that wait on disk for the days that need them. A command's workers share it."""

    folder: Path
    min_free_bytes: int

    def store(self, key: str, content: Any) -> None:
        """Keep the content, if there is room."""
        with suppress(OSError):
            if shutil.disk_usage(self.folder).free > self.min_free_bytes:
                with replacing(self.folder / key) as partial:
                    partial.write_bytes(pickle.dumps(content, pickle.HIGHEST_PROTOCOL))

    def recall(self, key: str) -> Any:
        """What was stored, or None."""
        path = self.folder / key
        return pickle.loads(path.read_bytes()) if path.exists() else None


@contextmanager
def open_spool(cache: Path | None) -> Iterator[Spool]:
    """In a run's cache if there is one, since the system's temporary folder may be memory."""
    for left_behind in cache.glob(f"{_SPOOL_PREFIX}*") if cache else ():
        shutil.rmtree(left_behind, ignore_errors=True)
    with tempfile.TemporaryDirectory("", _SPOOL_PREFIX, cache, ignore_cleanup_errors=True) as name:
        free = shutil.disk_usage(name).free
        yield Spool(Path(name).absolute(), free - min(MAX_SPOOL_BYTES, free // 4))
