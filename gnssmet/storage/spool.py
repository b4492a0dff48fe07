"""Parsed files, pickled so that none is parsed twice. Every key is a `cache_key`.

They last for one command, except those that it keeps for the next. Unpickling runs code and a run
folder may come from anyone, so kept ones are signed with a seal that no copy of the folder has.
"""

import hmac
import os
import pickle
import shutil
import stat
import tempfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gnssmet.storage.commit import replacing

_PREFIX, _KEPT, _SEAL = "gnssmet-parsed-", "parsed", "seal"
_SIGNATURE_BYTES = 32
# A judgement. Past this, or a quarter of the free space, files are parsed again instead.
MAX_SPOOL_BYTES = 4 * 1024**3


@dataclass(frozen=True)
class Spool:
    """Parsed files that wait on disk for the days that need them. A command's workers share it."""

    folder: Path
    min_free_bytes: int
    kept: Path | None

    def store(self, key: str, content: Any) -> None:
        """Keep the content for this command, if there is room."""
        with suppress(OSError):
            if shutil.disk_usage(self.folder).free > self.min_free_bytes:
                with replacing(self.folder / key) as partial:
                    partial.write_bytes(pickle.dumps(content, pickle.HIGHEST_PROTOCOL))

    def recall(self, key: str) -> Any:
        """What was stored or kept, or None."""
        with suppress(OSError):
            return pickle.loads((self.folder / key).read_bytes())
        if self.kept and (seal := _seal(self.kept)):
            with suppress(OSError), (self.kept / key).open("rb") as file:
                signature, data = file.read(_SIGNATURE_BYTES), file.read()
                if hmac.compare_digest(signature, _signature(seal, key, data)):
                    return pickle.loads(data)
        return None

    def keep(self, keys: Collection[str]) -> None:
        """Keep these, and no others, for later commands."""
        if self.kept is None:
            return
        with suppress(OSError):
            if not (keys and _seal(self.kept)):
                shutil.rmtree(self.kept, ignore_errors=True)
                if not keys:
                    return
                self.kept.mkdir(0o700)
                (self.kept / _SEAL).touch()
            for path in self.kept.iterdir():
                if path.name not in keys and path.name != _SEAL:
                    path.unlink()
            seal = _seal(self.kept)
            for path in (path for path in self.folder.iterdir() if path.name in keys):
                data = path.read_bytes()
                (self.kept / path.name).write_bytes(_signature(seal, path.name, data) + data)


@contextmanager
def open_spool(cache: Path | None) -> Iterator[Spool]:
    """In a run's cache if there is one, since the system's temporary folder may be memory."""
    for left_behind in cache.glob(f"{_PREFIX}*") if cache else ():
        shutil.rmtree(left_behind, ignore_errors=True)
    with tempfile.TemporaryDirectory("", _PREFIX, cache, ignore_cleanup_errors=True) as name:
        free, kept = shutil.disk_usage(name).free, cache and cache.absolute() / _KEPT
        yield Spool(Path(name).absolute(), free - min(MAX_SPOOL_BYTES, free // 4), kept)


def _signature(seal: bytes, key: str, data: bytes) -> bytes:
    return hmac.digest(seal + key.encode(), data, "sha256")


def _seal(kept: Path) -> bytes:
    """The inode and time of change of an empty file, which no archive or copy can set.

    There is none unless the folder is this user's alone.
    """
    with suppress(OSError):
        folder, file = kept.lstat(), (kept / _SEAL).lstat()
        private = os.name != "posix" or (folder.st_uid, folder.st_mode & 0o77) == (os.geteuid(), 0)
        if private and stat.S_ISDIR(folder.st_mode):
            return f"{file.st_ino} {file.st_ctime_ns}".encode()
    return b""
