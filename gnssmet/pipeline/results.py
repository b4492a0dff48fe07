"""Replacing the files that a job other than a run left in a folder, and no others.

Each job lists its files in a hidden manifest of its own, so that several can share a folder.
"""

import hashlib
import json
import os
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import Literal

from gnssmet.core.errors import InputError
from gnssmet.formats.netcdf import check_version
from gnssmet.pipeline.folder import replacing, update

FORMAT_VERSION = 1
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
        check_version(stored["format_version"], FORMAT_VERSION, manifest)
        return {
            name: list(hashes)
            for name, hashes in stored["files"].items()
            if not PurePosixPath(name).is_absolute() and ".." not in PurePosixPath(name).parts
        }
    return {}


def _write(manifest: Path, files: Hashes) -> None:
    with replacing(manifest) as partial:
        partial.write_text(json.dumps({"format_version": FORMAT_VERSION, "files": files}))
