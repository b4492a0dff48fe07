"""Doing only those stages of a job whose results the folder does not hold already."""

from collections.abc import Callable

from gnssmet.core.cache_key import cache_key
from gnssmet.core.record import RunRecord
from gnssmet.pipeline.solve import Job
from gnssmet.storage.cache import finished_stages, note_stages
from gnssmet.storage.commit import Update
from gnssmet.storage.runs import commit_run, read_record

# These can turn out otherwise with the same inputs: a day that failed, or an extra that is missing.
_TRANSIENT_TOPICS = ("days", "pictures")


class Stages:
    """The stages of one job, in turn. Each is keyed by its settings and by the stage before."""

    def __init__(self, update: Update, job: Job):
        self._update, self._watch = update, job.watch
        self._settings = job.network.settings.model_dump(mode="json")
        self._key, self._earlier, self._changed = job.key(), finished_stages(update), False
        self._records: dict[str, RunRecord] = {}

    def do(self, name: str, stage: Callable[[], RunRecord]) -> RunRecord:
        """The record after a stage. Its `files` are those of the stages that were not done anew."""
        unread = () if name == "pictures" else ("pictures",)
        settings = {key: value for key, value in self._settings.items() if key not in unread}
        self._key = cache_key(self._key, name, settings)
        if earlier := self._earlier.get(self._key):
            now = {"settings": self._settings, "solved_with": self._settings}
            record = earlier.model_copy(update=now | {"stage_times_s": self._watch.times_s})
        else:
            record, self._earlier, self._changed = stage(), {}, True
        files = sorted({*record.files, *self._update.staged()})
        self._records[self._key] = record.model_copy(update={"files": files})
        return record

    def commit(self) -> None:
        """Put the results in place, unless they are there. Then nothing is written."""
        record = self._records[self._key]
        if not self._changed:
            stored = read_record(self._update.folder)
            if (stored.files, stored.settings) == (record.files, record.settings):
                return
        commit_run(self._update, record, keep=record.files)
        if not self._settings["map"]["terrain"]:  # a file that is not among the hashed inputs
            note_stages(self._update, {k: r for k, r in self._records.items() if _is_lasting(r)})


def _is_lasting(record: RunRecord) -> bool:
    return not any(warning.topic in _TRANSIENT_TOPICS for warning in record.warnings)
