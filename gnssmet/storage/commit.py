"""Changing a run folder all at once or not at all.

New files are written to a staging folder. Renaming that folder is the commit; moving its files
into place can then be finished by whoever next opens the run.
"""

import hashlib
import json
import os
import secrets
import shutil
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import Any, Literal

from filelock import FileLock, Timeout

from gnssmet.core.errors import InputError, unwritable
from gnssmet.formats.netcdf import check_version

FORMAT_VERSION = 1
RECORD = "run.json"
WORK = ".gnssmet"
"""Holds the lock, unfinished files and finished days. Deleting it loses only time."""


def read_record(folder: Path) -> dict[str, Any]:
    """The content of run.json."""
    if (folder / WORK / "commit").exists():
        with _locked(folder, wait_s=60):
            _finish_commit(folder)
    record = _record_or_none(folder / RECORD)
    if record is None:
        remedy = "Give the folder that `gnssmet run` or `gnssmet solve` wrote."
        raise InputError(f"it is not a run folder, or its {RECORD} is damaged", remedy, folder)
    check_version(record["format_version"], FORMAT_VERSION, folder / RECORD)
    return record


def written_files(folder: Path) -> set[Path]:
    """The files in a folder that gnssmet wrote."""
    record = _record_or_none(folder / RECORD)
    names = [PurePosixPath(name) for name in [*record["files"], RECORD]] if record else []
    return {folder / name for name in names if not name.is_absolute() and ".." not in name.parts}


class Update:
    """A change to a run folder that is under way."""

    def __init__(self, folder: Path):
        self.folder = folder
        self.staging = folder / WORK / "staging"
        self.cache = folder / WORK / "cache"

    def current(self, name: str) -> Path:
        """The newest version of a file: staged by this update, or else already in place."""
        return self.staging / name if (self.staging / name).exists() else self.folder / name

    def commit(self, record: Mapping[str, Any], keep: tuple[str, ...] = ()) -> None:
        """Put the staged files in place. The last run's others are removed, but for `keep`."""
        staged = _files_under(self.staging)
        ours = written_files(self.folder)
        for name in [*staged, RECORD]:
            if (self.folder / name).exists() and self.folder / name not in ours:
                remedy = "Move it away, or choose another folder with --out."
                raise InputError(
                    "gnssmet did not write it and will not replace it", remedy, self.folder / name
                )
        files = sorted({*staged, *(name for name in keep if self.folder / name in ours)})
        whole = {"format_version": FORMAT_VERSION, "program": "gnssmet", **record, "files": files}
        text = json.dumps(whole, indent=1, ensure_ascii=False, allow_nan=False)
        (self.staging / RECORD).write_text(text + "\n", "utf-8", "backslashreplace")
        self.staging.rename(self.folder / WORK / "commit")
        _finish_commit(self.folder)


@contextmanager
def update(folder: Path) -> Iterator[Update]:
    """Hold the folder alone. Unless the update is committed, the last run stays as it was."""
    change, existed = Update(folder), folder.exists()
    try:
        change.cache.mkdir(parents=True, exist_ok=True)
        with _locked(folder, wait_s=0):
            _finish_commit(folder)
            if record := _record_or_none(folder / RECORD):
                check_version(record["format_version"], FORMAT_VERSION, folder / RECORD)
            shutil.rmtree(change.staging, ignore_errors=True)
            change.staging.mkdir()
            try:
                yield change
            finally:
                shutil.rmtree(change.staging, ignore_errors=True)
                if (
                    not existed
                    and not (folder / RECORD).exists()
                    and not any(change.cache.glob("*.nc"))
                ):
                    shutil.rmtree(folder / WORK, ignore_errors=True)
                    with suppress(OSError):
                        folder.rmdir()
    except OSError as error:
        remedy = "Free some space or choose another folder; earlier results are unchanged."
        raise unwritable(error, remedy, folder) from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary path that takes the place of `path` once the enclosed code has succeeded."""
    partial = path.with_name(f".{path.name}.{secrets.token_hex(4)}.partial")
    try:
        yield partial
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def _locked(folder: Path, wait_s: float) -> Iterator[None]:
    try:
        with FileLock(folder / WORK / "lock", timeout=wait_s):
            yield
    except Timeout:
        remedy = "Wait until it ends, or choose another folder with --out."
        raise InputError("another gnssmet is working in it", remedy, folder) from None


def _record_or_none(path: Path) -> dict[str, Any] | None:
    try:
        record: dict[str, Any] = json.loads(path.read_bytes())
        ours = record["program"] == "gnssmet" and isinstance(record["format_version"], int)
        return record if ours and all(isinstance(name, str) for name in record["files"]) else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _files_under(folder: Path) -> list[str]:
    return sorted(
        path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()
    )


def _finish_commit(folder: Path) -> None:
    """Each step can be repeated, and run.json moves last."""
    committed = folder / WORK / "commit"
    if record := _record_or_none(committed / RECORD):
        wanted = {folder / name for name in [*record["files"], RECORD]}
        for stale in written_files(folder) - wanted:
            stale.unlink(missing_ok=True)
            if stale.parent != folder:
                with suppress(OSError):
                    stale.parent.rmdir()
        for name in sorted(_files_under(committed), key=lambda name: name == RECORD):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (committed / name).replace(folder / name)
    shutil.rmtree(committed, ignore_errors=True)


# Replacing the files that a job other than a run left in a folder, and no others.
#
# Each job lists its files in a hidden manifest of its own, so that several can share a folder.


MANIFEST_VERSION = 1
Job = Literal["campaign", "assessment", "trace", "comparison"]
NO_INPUTS: tuple[Job, ...] = ("assessment", "trace", "comparison")
"""A campaign's files, unlike theirs, are made to be read."""

Hashes = dict[str, list[str]]
"""By file, the contents that gnssmet has given it."""


@contextmanager
def new_results(folder: Path, job: Job, keep: Collection[str] = ()) -> Iterator[Path]:
    """An empty folder whose files take the place of the job's last ones, if all goes well.

    The files named in `keep` stay as they are, and are the user's from then on.
    """
    with update(folder) as change:
        manifest = _manifest(folder, job)
        known = {name: hashes for name, hashes in _read(manifest).items() if name not in keep}
        yield change.staging
        for name in keep:
            (change.staging / name).unlink(missing_ok=True)
        _move_in(change.staging, manifest, known)


def result_files(folder: Path) -> set[Path]:
    """The files in a folder that such jobs wrote, and that no job reads."""
    with suppress(InputError):  # a newer version's are surveyed like any other file
        return {folder / name for job in NO_INPUTS for name in _read(_manifest(folder, job))}
    return set()


def _manifest(folder: Path, job: Job) -> Path:
    return folder / f".gnssmet-{job}.json"


def _move_in(staging: Path, manifest: Path, known: Hashes) -> None:
    folder = manifest.parent
    new = _hashes(staging, (p.relative_to(staging).as_posix() for p in staging.rglob("*")))
    ours = {name: h for name, h in _hashes(folder, known).items() if h[0] in known[name]}
    needed = [folder / name for name in new if name not in ours]
    needed += [path.parent for path in needed if not path.parent.is_dir()]
    if taken := [path for path in needed if os.path.lexists(path)]:
        cause = "gnssmet did not write it, or it was changed since, so it is not replaced"
        raise InputError(cause, "Move it away, or choose another folder with --out.", taken[0])
    # Old and new are both listed during the move, so that an interrupted one can be repeated.
    _write(manifest, {name: ours.get(name, []) + new.get(name, []) for name in ours | new})
    for name in ours:
        (folder / name).unlink()
    for name in new:
        (folder / name).parent.mkdir(exist_ok=True)
        (staging / name).replace(folder / name)
    _write(manifest, new)
    for emptied in {(folder / name).parent for name in ours}:
        with suppress(OSError):
            emptied.rmdir()


def _hashes(folder: Path, names: Iterable[str]) -> Hashes:
    hashes = {}
    for name in sorted(names):
        if (folder / name).is_file():
            with (folder / name).open("rb") as file:
                hashes[name] = [hashlib.file_digest(file, "sha256").hexdigest()]
    return hashes


def _read(manifest: Path) -> Hashes:
    with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
        stored = json.loads(manifest.read_bytes())
        check_version(stored["format_version"], MANIFEST_VERSION, manifest)
        return {
            name: list(hashes)
            for name, hashes in stored["files"].items()
            if not PurePosixPath(name).is_absolute() and ".." not in PurePosixPath(name).parts
        }
    return {}


def _write(manifest: Path, files: Hashes) -> None:
    with replacing(manifest) as partial:
        partial.write_text(json.dumps({"format_version": MANIFEST_VERSION, "files": files}))
