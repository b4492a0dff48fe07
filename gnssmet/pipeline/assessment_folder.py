"""The files of an assessment. They have a record of their own, so a run can share their folder."""

import json
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path

from gnssmet.core.errors import InputError
from gnssmet.formats.netcdf import check_version
from gnssmet.pipeline.folder import replacing

FORMAT_VERSION = 1
RECORD = "assessment.json"


def write_assessment(folder: Path, files: Mapping[str, bytes], about: Mapping[str, object]) -> None:
    """Replace the last assessment in a folder, once every new file is written. Others stay."""
    record = {"format_version": FORMAT_VERSION, "program": "gnssmet", **about, "files": list(files)}
    # Files move into place in reverse order. With the record first, none is left unclaimed.
    whole = {**files, RECORD: json.dumps(record, indent=1).encode() + b"\n"}
    try:
        ours = _written(folder)
        for name in whole:
            if (folder / name).exists() and name not in ours:
                remedy = "Move it away, or choose another folder with --out."
                cause = "no assessment wrote it, and it will not be replaced"
                raise InputError(cause, remedy, folder / name)
        folder.mkdir(parents=True, exist_ok=True)
        with ExitStack() as moves:
            for name, content in whole.items():
                moves.enter_context(replacing(folder / name)).write_bytes(content)
            for stale in ours - set(whole):
                (folder / stale).unlink(missing_ok=True)
    except OSError as error:
        cause = f"it cannot be written ({error.strerror or error})"
        raise InputError(cause, "Choose another folder with --out.", folder) from None


def _written(folder: Path) -> set[str]:
    try:
        record = json.loads((folder / RECORD).read_bytes())
        if record["program"] != "gnssmet":
            return set()
        version, names = int(record["format_version"]), {RECORD, *record["files"]}
    except (OSError, ValueError, KeyError, TypeError):
        return set()
    check_version(version, FORMAT_VERSION, folder / RECORD)
    return names & {path.name for path in folder.iterdir()}
