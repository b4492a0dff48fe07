"""Knowing that a run would only repeat the last one in its folder."""

import hashlib
import json
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from gnssmet.core.notices import Notice
from gnssmet.core.version import __version__
from gnssmet.pipeline.folder import Update, replacing, written_files
from gnssmet.pipeline.inputs import Inputs
from gnssmet.pipeline.settings import Settings

FILE = "last.json"
# These may turn out otherwise with the same inputs: a day that failed, or an extra that is missing.
PASSING_TOPICS = ("days", "pictures")


def job_key(job: str, inputs: Inputs, settings: Settings, notices: Sequence[Notice]) -> str:
    """A hash of all that a job's results depend on."""
    files = [(str(file.source), file.sha256) for file in inputs.files]
    about = [__version__, job, settings.model_dump_json(), files, [n.message for n in notices]]
    return hashlib.sha256(json.dumps(about).encode()).hexdigest()


def is_done(change: Update, key: str) -> bool:
    """Whether the folder holds this job's files, untouched since it wrote them."""
    with suppress(OSError, ValueError):
        return bool(json.loads((change.cache / FILE).read_bytes()) == _state(change, key))
    return False


def note_done(change: Update, key: str, record: dict[str, Any]) -> None:
    """Call this after the commit."""
    named_terrain = record["settings"]["map"]["terrain"]  # a file that is not among the inputs
    if not named_terrain and not any(w["topic"] in PASSING_TOPICS for w in record["warnings"]):
        with suppress(OSError), replacing(change.cache / FILE) as partial:
            partial.write_text(json.dumps(_state(change, key)))


def _state(change: Update, key: str) -> list[Any]:
    stats = ((path.name, path.stat()) for path in sorted(written_files(change.folder)))
    return [key, *([name, stat.st_size, stat.st_mtime_ns] for name, stat in stats)]
