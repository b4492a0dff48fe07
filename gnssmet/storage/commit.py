"""Changing a folder of results all at once or not at all: the one commit protocol.

A job holds the folder's lock and writes into a staging folder. Its commit has two phases:

1. Prepare. Check that nothing of the user's is in the way, write a journal, and move each new
   file to a hidden name beside its place. All that can fail, such as the copy to a folder that
   is linked to another disk, happens here, and is undone.
2. Rename the journal, which is the commit. Then rename each file within its own folder.

Whoever comes next undoes an interrupted first phase, or finishes an interrupted second one.
The last file to move is the job's manifest, which lists what it wrote and so may replace:
run.json for a run, and a hidden file for each other job, so that several can share a folder.
"""

import errno
import hashlib
import json
import os
import secrets
import shutil
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path, PurePath
from typing import Any, Literal

from filelock import FileLock, Timeout

from gnssmet.core.errors import InputError, unwritable
from gnssmet.core.record import FORMAT_VERSION
from gnssmet.formats.netcdf import check_version
from gnssmet.storage.faults import TRACEBACK_FILES, keeping_tracebacks

RECORD = "run.json"
WORK = ".gnssmet"
"""Holds the lock, unfinished files and the cache. Deleting it between runs loses only time."""
MANIFEST_VERSION = 1
Job = Literal["campaign", "assessment", "trace", "comparison"]

_PREPARED, _COMMITTED = f"{WORK}/prepared.json", f"{WORK}/committed.json"
_FORMAT_1_COMMIT = f"{WORK}/commit"
"""The first release committed by giving this name to its staging folder."""
_READER_WAIT_S = 60
_MOVE_IT = "Move it away, or choose another folder with --out."


@dataclass(frozen=True)
class Update:
    """A change to a folder that is under way."""

    folder: Path
    after_commit: list[Callable[[], None]] = field(default_factory=list, compare=False)
    """What is to be done to the cache once the new files are in place."""

    @property
    def staging(self) -> Path:
        """Where the new files are written."""
        return self.folder / WORK / "staging"

    @property
    def cache(self) -> Path:
        """What is kept only to save time."""
        return self.folder / WORK / "cache"

    def current(self, name: str) -> Path:
        """The newest version of a file: staged by this update, or else already in place."""
        return self.staging / name if (self.staging / name).exists() else self.folder / name

    def staged(self) -> list[str]:
        """The names of the new files."""
        return _files_under(self.staging)

    def commit(self, manifest: str, content: Mapping[str, Any], ours: Collection[str]) -> None:
        """Put the staged files and their manifest in place.

        Only files named in `ours` are replaced. Those that `content["files"]` lacks are removed.
        """
        text = json.dumps(content, indent=1, ensure_ascii=False, allow_nan=False)
        (self.staging / manifest).write_text(text + "\n", "utf-8", "backslashreplace")
        _commit(self.folder, self.staging, manifest, content["files"], ours)
        for action in self.after_commit:
            action()


@contextmanager
def updating(folder: Path) -> Iterator[Update]:
    """Hold the folder alone. Unless the update is committed, its results stay as they were."""
    update, existed = Update(folder), folder.exists()
    try:
        _check_folders(folder, update.cache.relative_to(folder))
        update.cache.mkdir(parents=True, exist_ok=True)
        # A reader holds the lock for a moment where it finds a commit unfinished.
        with FileLock(folder / WORK / "lock", timeout=0.2):
            _recover(folder)
            stored_record(folder)  # refuses the folder of a later release
            _discard(update.staging)
            update.staging.mkdir()
            try:
                with keeping_tracebacks(folder):
                    yield update
            finally:
                _discard(update.staging)
                of_use = (folder / RECORD).exists() or any(update.cache.glob("*.nc"))
                if not (existed or of_use or is_committing(folder)):
                    _discard(folder / WORK)
                    _remove_if_empty([folder])
    except Timeout:
        raise _busy(folder) from None
    except OSError as error:
        remedy = "Free some space or choose another folder; earlier results are unchanged."
        raise unwritable(error, remedy, folder) from error


@contextmanager
def new_results(folder: Path, job: Job, keep: Collection[str] = ()) -> Iterator[Path]:
    """An empty folder whose files take the place of the job's last ones, if all goes well.

    A file that the user has changed since is the user's. So are those named in `keep`, which
    stay as they are.
    """
    with updating(folder) as update:
        known = _stored_hashes(folder, job)
        yield update.staging
        for name in keep:
            (update.staging / name).unlink(missing_ok=True)
        ours = [n for n in known if n not in keep and _sha256(folder / n) in known[n]]
        files = {name: [_sha256(update.staging / name)] for name in update.staged()}
        content = {"format_version": MANIFEST_VERSION, "files": files}
        update.commit(_manifest(job), content, [*ours, _manifest(job)])


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary path that takes the place of one file once the enclosed code has succeeded."""
    partial = path.with_name(f".{path.name}.{secrets.token_hex(4)}.partial")
    try:
        yield partial
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def is_committing(folder: Path) -> bool:
    """Whether the folder may hold files of two jobs."""
    return any(os.path.lexists(folder / name) for name in (_COMMITTED, _FORMAT_1_COMMIT))


def await_commit(folder: Path) -> None:
    """Wait for a commit that is under way, or finish one that was interrupted."""
    deadline = time.monotonic() + _READER_WAIT_S
    while is_committing(folder):
        obstacle: OSError = PermissionError(errno.EACCES, f"{WORK} is read-only")
        try:
            with FileLock(folder / WORK / "lock", timeout=0):
                _recover(folder)
        except OSError as error:  # the lock is held, or this reader may not write here
            obstacle = error
        if time.monotonic() > deadline:
            raise _busy(folder) if isinstance(obstacle, Timeout) else _unfinished(folder, obstacle)
        time.sleep(0.01)


def stored_record(folder: Path) -> dict[str, Any] | None:
    """The content of run.json, if gnssmet wrote it. Raises InputError for a later format."""
    if record := _record_or_none(folder):
        check_version(record["format_version"], FORMAT_VERSION, folder / RECORD)
    return record


def written_files(folder: Path) -> set[Path]:
    """The files that a run wrote into a folder."""
    return {folder / name for name in run_files(folder)}


def run_files(folder: Path) -> list[str]:
    """Their names."""
    record = _record_or_none(folder)
    return _inside([*record["files"], RECORD]) if record else []


def result_files(folder: Path) -> set[Path]:
    """What else gnssmet wrote into a folder, except a campaign, which is made to be read."""
    files = set(folder.glob(TRACEBACK_FILES))
    jobs: tuple[Job, ...] = ("assessment", "trace", "comparison")
    for job in jobs:
        with suppress(InputError):  # a later release's files are surveyed like any other
            files.update(folder / name for name in _stored_hashes(folder, job))
    return files


def read_json(path: Path) -> Any:
    """A file's content, or None where it is missing or damaged."""
    try:
        return json.loads(path.read_bytes()) if path.is_file() else None
    except (OSError, ValueError):
        return None


def _commit(
    folder: Path, staging: Path, manifest: str, listed: Collection[str], ours: Collection[str]
) -> None:
    new = sorted(_files_under(staging), key=lambda name: name == manifest)
    # gnssmet writes no links, and no folder under the name of a file.
    replaceable = {n for n in ours if (folder / n).is_file() and not (folder / n).is_symlink()}
    stale = sorted(replaceable - {*listed, manifest})
    for name in new:
        _check_folders(folder, PurePath(name).parent)
        if os.path.lexists(folder / name) and name not in replaceable:
            cause = "gnssmet did not write it, or it was changed since, so it is not replaced"
            raise InputError(cause, _MOVE_IT, folder / name)
    for parent in {(folder / name).parent for name in stale}:
        if not os.access(parent, os.W_OK):
            raise PermissionError(errno.EACCES, f"{parent} is read-only")
    with replacing(folder / _PREPARED) as partial:
        partial.write_text(json.dumps({"new": new, "stale": stale}))
    try:
        for name in new:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.move(staging / name, _beside(folder / name), shutil.copyfile)
        (folder / _PREPARED).rename(folder / _COMMITTED)
    finally:
        _undo_prepared(folder)
    _finish_committed(folder)


def _recover(folder: Path) -> None:
    """Each step can be repeated. The caller holds the lock."""
    _undo_prepared(folder)
    _finish_committed(folder)
    if record := _record_or_none(staging := folder / _FORMAT_1_COMMIT):
        _commit(folder, staging, RECORD, record["files"], run_files(folder) + run_files(staging))
    _discard(staging)


def _undo_prepared(folder: Path) -> None:
    new, _ = _journal(folder, _PREPARED)
    for path in new:
        _discard(_beside(path))
    _remove_if_empty({path.parent for path in new} - {folder})
    _discard(folder / _PREPARED)


def _finish_committed(folder: Path) -> None:
    new, stale = _journal(folder, _COMMITTED)
    try:
        for path in stale:
            path.unlink(missing_ok=True)
        for path in new:
            if _beside(path).exists():
                _beside(path).replace(path)
    except OSError as error:
        raise _unfinished(folder, error) from error
    _remove_if_empty({path.parent for path in stale} - {folder})
    _discard(folder / _COMMITTED)


def _journal(folder: Path, name: str) -> tuple[list[Path], list[Path]]:
    """The files to put in place, and those to remove."""
    match read_json(folder / name):
        case {"new": list(new), "stale": list(stale)}:
            return [folder / n for n in _inside(new)], [folder / n for n in _inside(stale)]
    return [], []


def _beside(path: Path) -> Path:
    return path.with_name(f".{path.name}.gnssmet-new")


def _check_folders(folder: Path, inner: PurePath) -> None:
    """Each step of the way must be a folder, a link to one, or absent."""
    for step in (*reversed(inner.parents), inner)[1:]:
        if os.path.lexists(folder / step) and not (folder / step).is_dir():
            cause = "gnssmet did not write it, and needs a folder of that name"
            raise InputError(cause, _MOVE_IT, folder / step)


def _busy(folder: Path) -> InputError:
    remedy = "Wait until it ends, or choose another folder with --out."
    return InputError("another gnssmet is working in it", remedy, folder)


def _unfinished(folder: Path, error: OSError) -> InputError:
    cause = f"its new results are complete, but only partly in place ({error})"
    return InputError(cause, "Remove the obstacle; the next command then finishes it.", folder)


def _record_or_none(folder: Path) -> dict[str, Any] | None:
    match read_json(folder / RECORD):
        case {"program": "gnssmet", "format_version": int(), "files": list()} as record:
            return dict(record)
    return None


def _manifest(job: Job) -> str:
    return f".gnssmet-{job}.json"


def _stored_hashes(folder: Path, job: Job) -> dict[str, list[str]]:
    """By file, the contents that a job gave it: two, if the first release was interrupted."""
    match read_json(folder / _manifest(job)):
        case {"format_version": int(version), "files": dict(files)}:
            check_version(version, MANIFEST_VERSION, folder / _manifest(job))
            return {name: files[name] for name in _inside(files) if isinstance(files[name], list)}
    return {}


def _inside(names: Iterable[object]) -> list[str]:
    """A folder may come from anyone, so a name that leads out of it is ignored."""
    texts = (name for name in names if isinstance(name, str) and PurePath(name).name)
    return [
        name for name in texts if not PurePath(name).anchor and ".." not in PurePath(name).parts
    ]


def _files_under(folder: Path) -> list[str]:
    # Partial files are work in progress, which a worker that was killed may have left.
    files = (path for path in folder.rglob("*") if path.is_file() and path.suffix != ".partial")
    return sorted(path.relative_to(folder).as_posix() for path in files)


def _sha256(path: Path) -> str | None:
    if not path.is_file():
        return None
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _discard(path: Path) -> None:
    """Remove a working file or folder of ours, if it is there."""
    shutil.rmtree(path, ignore_errors=True)
    with suppress(OSError):
        path.unlink()


def _remove_if_empty(folders: Iterable[Path]) -> None:
    for folder in folders:
        with suppress(OSError):
            folder.rmdir()
