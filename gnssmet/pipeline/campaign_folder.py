"""Replacing a campaign's files, and no others.

A run's record cannot list them, since the files that it lists are passed over as inputs.
"""

import hashlib
import json
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath

from gnssmet.core.errors import InputError
from gnssmet.formats.netcdf import check_version
from gnssmet.pipeline.configure import NETWORK_FILE
from gnssmet.pipeline.folder import replacing, update

FORMAT_VERSION = 1
MANIFEST = ".gnssmet-campaign.json"

Hashes = dict[str, list[str]]
"""By file, the contents that gnssmet has given it."""


@contextmanager
def new_campaign(folder: Path, source: Path) -> Iterator[Path]:
    """An empty folder whose files take the place of the last campaign's, if all goes well.

    `source` is the file of settings. Where it lies in the folder, it stays as it is.
    """
    with update(folder) as change:
        known = _read_manifest(folder)
        yield change.staging
        if source.resolve() == (folder / NETWORK_FILE).resolve():
            (change.staging / NETWORK_FILE).unlink()
            known.pop(NETWORK_FILE, None)
        _move_in(change.staging, folder, known)


def _move_in(staging: Path, folder: Path, known: Hashes) -> None:
    new = _hashes(staging, (p.relative_to(staging).as_posix() for p in staging.rglob("*")))
    ours = {name: h for name, h in _hashes(folder, known).items() if h[0] in known[name]}
    needed = [folder / name for name in new if name not in ours]
    needed += [path.parent for path in needed if not path.parent.is_dir()]
    if taken := [path for path in needed if os.path.lexists(path)]:
        cause = "gnssmet did not write it, or it was changed since, so it is not replaced"
        raise InputError(cause, "Move it away, or choose another folder with --out.", taken[0])
    # Both campaigns are listed during the move, so that an interrupted one can be repeated.
    _write_manifest(folder, {name: ours.get(name, []) + new.get(name, []) for name in ours | new})
    for name in ours:
        (folder / name).unlink()
    for name in new:
        (folder / name).parent.mkdir(exist_ok=True)
        (staging / name).replace(folder / name)
    _write_manifest(folder, new)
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


def _read_manifest(folder: Path) -> Hashes:
    with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
        stored = json.loads((folder / MANIFEST).read_bytes())
        check_version(stored["format_version"], FORMAT_VERSION, folder / MANIFEST)
        return {
            name: list(hashes)
            for name, hashes in stored["files"].items()
            if not PurePosixPath(name).is_absolute() and ".." not in PurePosixPath(name).parts
        }
    return {}


def _write_manifest(folder: Path, files: Hashes) -> None:
    with replacing(folder / MANIFEST) as partial:
        partial.write_text(json.dumps({"format_version": FORMAT_VERSION, "files": files}))
