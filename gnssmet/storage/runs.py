"""A run's folder: the names of its files, writing its tables and record, and reading it as one."""

from collections import Counter
from collections.abc import Collection, Iterable
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from pydantic import ValidationError

from gnssmet.core.errors import InputError
from gnssmet.core.record import RunRecord, Summary
from gnssmet.core.solution import Water
from gnssmet.formats.csv_writer import csv_blocks
from gnssmet.formats.solution_file import read_table, write_water
from gnssmet.storage.cache import note_done
from gnssmet.storage.commit import (
    RECORD,
    Update,
    await_commit,
    is_committing,
    run_files,
    stored_record,
)
from gnssmet.storage.pinned import PinnedFile

if TYPE_CHECKING:
    import xarray as xr

SOLUTION, ZENITH, SLANTS = "solution.nc", "zenith.csv", "slants.csv"
MULTIPATH, TERRAIN, MAPS = "multipath.nc", "terrain.nc", "ipw.nc"
BACKGROUND = "background.nc"
SOLVED_FILES = (SOLUTION, ZENITH, SLANTS, MULTIPATH, TERRAIN, BACKGROUND)
# These can turn out otherwise with the same inputs: a day that failed, or an extra that is missing.
_TRANSIENT_TOPICS = ("days", "pictures")


@dataclass(frozen=True)
class StoredRun:
    """The record, tables and maps of one run, whatever its folder holds by now."""

    folder: Path
    record: RunRecord
    solution: PinnedFile
    _maps: PinnedFile
    background: PinnedFile
    """There is one only if the record lists it."""

    def table(
        self, name: str, start: np.datetime64 | None = None, end: np.datetime64 | None = None
    ) -> pd.DataFrame:
        """One of the tables of `Water`, from `start` to `end`, both included."""
        return read_table(self.solution, name, start, end)

    def maps(self) -> "xr.Dataset":
        """ipw.nc, opened lazily."""
        return self.map_file().xarray()

    def map_file(self) -> PinnedFile:
        """ipw.nc. Raises InputError if the run has none."""
        if MAPS not in self.record.files:
            said = [w.message for w in self.record.warnings if w.message.startswith("No map")]
            raise InputError(
                "it holds no maps", (said or ["Run `gnssmet map` on it."])[0], self.folder
            )
        return self._maps


def open_stored(folder: Path) -> StoredRun:
    """The folder's run. This takes no lock, so a long job in the folder keeps no reader waiting."""
    while True:
        await_commit(folder)
        manifest = PinnedFile(folder / RECORD)
        record = read_record(folder)
        files = (PinnedFile(folder / name) for name in (SOLUTION, MAPS, BACKGROUND))
        run = StoredRun(folder, record, *files)
        # A commit that began meanwhile is either still under way, or has replaced run.json.
        if not is_committing(folder) and manifest.is_in_place():
            return run


def read_record(folder: Path) -> RunRecord:
    """The content of run.json."""
    try:
        return RunRecord.model_validate(stored_record(folder))
    except ValidationError as error:
        remedy = "Give the folder that `gnssmet run` or `gnssmet solve` wrote."
        cause = f"it is not a run folder, or its {RECORD} is damaged"
        raise InputError(cause, remedy, folder) from error


def write_tables(update: Update, days: Iterable[Water], with_slants_csv: bool) -> Summary:
    """Stage solution.nc and the CSV tables, with one day in memory at a time."""
    stations: set[str] = set()
    slants, modelled, times = 0, 0, []
    impossible: Counter[str] = Counter()
    with (
        write_water(update.staging / SOLUTION) as solution,
        (update.staging / ZENITH).open("wb") as zenith_csv,
        (update.staging / SLANTS).open("wb") if with_slants_csv else nullcontext() as slants_csv,
    ):
        for index, water in enumerate(days):
            solution.append(water)
            zenith_csv.writelines(csv_blocks(water.zenith, header=not index))
            if slants_csv:
                slants_csv.writelines(csv_blocks(water.slants, header=not index))
            stations.update(water.stations["station"])
            slants += len(water.slants)
            modelled += int(water.slants["residual_m"].isna().sum())
            for rows in (water.zenith, water.slants):
                impossible.update(rows["station"][rows["flag"] != ""])
            times += list(water.zenith["time"].iloc[[0, -1]]) if len(water.zenith) else []
    start, end = times[0].isoformat(), times[-1].isoformat()
    return Summary(
        stations=sorted(stations),
        start=start,
        end=end,
        slants=slants,
        modelled_slants=modelled,
        impossible=dict(sorted(impossible.items())),
    )


def commit_run(
    update: Update, record: RunRecord, job_key: str | None = None, keep: Collection[str] = ()
) -> None:
    """Put the staged files in place. The last run's others are removed, but for `keep`.

    The job is remembered under `job_key`, unless doing it again could give something else.
    """
    ours = run_files(update.folder)
    files = sorted({*update.staged(), *(name for name in keep if name in ours)})
    update.commit(RECORD, record.as_dict() | {"files": files}, ours)
    transient = any(warning.topic in _TRANSIENT_TOPICS for warning in record.warnings)
    named_terrain = record.settings["map"]["terrain"]  # a file that is not among the hashed inputs
    if job_key and not (transient or named_terrain):
        note_done(update, job_key)
