"""The stages of a folder's last job, remembered so that the next one need not repeat them."""

import json
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from pydantic import ValidationError

from gnssmet.core.record import RunRecord
from gnssmet.storage.commit import Update, read_json, replacing, run_files

_LAST_JOB = "last.json"


def finished_stages(update: Update) -> dict[str, RunRecord]:
    """By key, the record after each stage of the last job, if its results are untouched since."""
    with suppress(OSError, ValidationError):
        match read_json(update.cache / _LAST_JOB):
            case {"state": state, "stages": dict(stages)} if state == _state(update):
                return {key: RunRecord.model_validate(record) for key, record in stages.items()}
    return {}


def note_stages(update: Update, records: Mapping[str, RunRecord]) -> None:
    """Remember the stages of the job that has just been committed."""
    stages = {key: record.as_dict() for key, record in records.items()}
    with suppress(OSError), replacing(update.cache / _LAST_JOB) as partial:
        partial.write_text(json.dumps({"state": _state(update), "stages": stages}))


def _state(update: Update) -> list[Any]:
    stats = ((name, (update.folder / name).stat()) for name in run_files(update.folder))
    return [[name, stat.st_size, stat.st_mtime_ns] for name, stat in stats]
