"""A run's folder: the names of its files, writing its tables and record, and reading it as one."""

from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

import numpy as np
import pandas as pd
from pydantic import ValidationError

from gnssmet.core.errors import InputError
from gnssmet.core.record import FORMAT_VERSION, RunRecord, Summary
from gnssmet.core.solution import SLANT_COLUMNS, ZENITH_WATER_COLUMNS, Water
from gnssmet.formats.csv_writer import csv_blocks, csv_header
from gnssmet.formats.solution_file import WaterWriter, read_table, write_water
from gnssmet.formats.source import BLOCK_BYTES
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


class Tables:
    """solution.nc and the CSV tables as they are written, with one day in memory at a time."""

    def __init__(self, solution: WaterWriter, zenith_csv: BinaryIO, slants_csv: BinaryIO):
        self._solution, self._zenith_csv, self._slants_csv = solution, zenith_csv, slants_csv
        self._stations: set[str] = set()
        self._times: list[pd.Timestamp] = []
        self._slants = self._modelled = 0
        self._impossible: Counter[str] = Counter()
        zenith_csv.write(csv_header(ZENITH_WATER_COLUMNS))
        slants_csv.write(csv_header(SLANT_COLUMNS))

    def append(self, water: Water) -> None:
        """Add a day to solution.nc and zenith.csv."""
        if water.stations.empty:
            return
        self._solution.append(water)
        self._zenith_csv.writelines(csv_blocks(water.zenith, header=False))
        self._stations.update(water.stations["station"])
        self._slants += len(water.slants)
        self._modelled += int(water.slants["residual_m"].isna().sum())
        for rows in (water.zenith, water.slants):
            self._impossible.update(rows["station"][rows["flag"] != ""])
        self._times += list(water.zenith["time"].iloc[[0, -1]]) if len(water.zenith) else []

    def copy_slant_rows(self, source: Path, place: list[int] | None = None) -> list[int]:
        """Add a file, or its bytes between two places, to slants.csv. Gives their new place."""
        (start, end), begin = place or (0, source.stat().st_size), self._slants_csv.tell()
        with source.open("rb") as file:
            file.seek(start)
            for at in range(start, end, BLOCK_BYTES):
                self._slants_csv.write(file.read(min(BLOCK_BYTES, end - at)))
        return [begin, self._slants_csv.tell()]

    def summary(self) -> Summary:
        """Of all that was appended."""
        return Summary(
            stations=sorted(self._stations),
            start=self._times[0].isoformat(),
            end=self._times[-1].isoformat(),
            slants=self._slants,
            modelled_slants=self._modelled,
            impossible=dict(sorted(self._impossible.items())),
        )


@contextmanager
def writing_tables(update: Update, with_slants_csv: bool) -> Iterator[Tables]:
    """New tables in the staging folder."""
    with (
        write_water(update.staging / SOLUTION) as solution,
        (update.staging / ZENITH).open("wb") as zenith_csv,
        (update.staging / SLANTS).open("wb") if with_slants_csv else BytesIO() as slants_csv,
    ):
        yield Tables(solution, zenith_csv, slants_csv)


def commit_run(update: Update, record: RunRecord, keep: Collection[str] = ()) -> None:
    """Put the staged files in place. The last run's others are removed, but for `keep`."""
    ours = run_files(update.folder)
    files = sorted({*update.staged(), *set(keep).intersection(ours)})
    update.commit(
        RECORD, record.as_dict() | {"format_version": FORMAT_VERSION, "files": files}, ours
    )
