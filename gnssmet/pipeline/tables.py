"""Joining the solved days into the run's tables. Workers finish each day; this process appends."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from secrets import token_hex
from typing import Any

import pandas as pd

from gnssmet.core.cache_key import cache_key
from gnssmet.core.record import Summary
from gnssmet.core.solution import Water
from gnssmet.core.threads import map_large
from gnssmet.formats.csv_writer import csv_blocks
from gnssmet.formats.netcdf import made_unlocked
from gnssmet.pipeline.day import Solved
from gnssmet.pipeline.multipath import Correction
from gnssmet.pipeline.places import Names, renamed
from gnssmet.retrieval.flags import flag_slants, flag_zenith
from gnssmet.storage.commit import Update
from gnssmet.storage.days import Held, StoredDay, note_held
from gnssmet.storage.runs import SLANTS, writing_tables

Figures = dict[str, Any]


@dataclass(frozen=True)
class _Finishing:
    """What remains to be done to a day once all the others are known."""

    day: StoredDay
    correction: Correction
    names: Names
    csv: Path | None
    """Where to leave its rows of slants.csv."""

    @property
    def key(self) -> str:
        return cache_key(self.day.series.name, self.correction.key, self.names)


def write_tables(
    update: Update,
    days: Sequence[Solved],
    changes: Iterable[tuple[Correction, Names]],
    held: Mapping[str, Held],
    with_slants_csv: bool,
) -> tuple[Summary, list[Figures]]:
    """Stage solution.nc and the CSV tables; also gives each day's multipath figures.

    A day that the folder's tables hold already, with the same multipath, is copied from them.
    """
    tasks, copied = [], {}
    for index, (solved, change) in enumerate(zip(days, changes, strict=True)):
        # A new name each time, since a worker may still be busy for an interrupted run.
        csv = update.staging.absolute() / f"{token_hex(8)}.partial" if with_slants_csv else None
        tasks.append(task := _Finishing(solved.stored, *change, csv))
        before = held.get(task.day.series.name)
        if before and before["key"] == task.key and (before["csv"] or not csv):
            copied[index] = before
    finished = map_large(_finish, [task for k, task in enumerate(tasks) if k not in copied], map)
    figures: list[Figures] = []

    def waters() -> Iterator[Water]:
        for index, task in enumerate(tasks):
            before = copied.get(index)
            water, own = (task.day.water(), before["figures"]) if before else next(finished)
            figures.append(own)
            yield water

    joined = _joined([task.day for task in tasks], waters())
    now: dict[str, Held] = {}
    with writing_tables(update, with_slants_csv) as tables:
        for index, water in enumerate(made_unlocked(joined)):
            task, place = tasks[index], None
            tables.append(replace(water, zenith=flag_zenith(water.zenith)))
            if task.csv and index in copied:
                place = tables.copy_slant_rows(update.folder / SLANTS, copied[index]["csv"])
            elif task.csv:
                place = tables.copy_slant_rows(task.csv)
                task.csv.unlink()
            if not task.names:  # or the tables no longer tell what was solved
                now[task.day.series.name] = Held(key=task.key, figures=figures[index], csv=place)
    update.after_commit.append(partial(note_held, update, now))
    return tables.summary(), figures


def _finish(task: _Finishing) -> tuple[Water, Figures]:
    water, figures = task.correction.applied(task.day.water())
    water = renamed(water, task.names)
    water = replace(water, slants=flag_slants(water.slants, water.zenith))
    if task.csv:
        with task.csv.open("wb") as file:
            file.writelines(csv_blocks(water.slants, header=False))
    return water, figures


def _joined(days: Sequence[StoredDay], waters: Iterable[Water]) -> Iterator[Water]:
    """The days in turn. Two days both hold their common midnight, which gets their mean."""
    carried = None
    for day, following, water in zip(days, [*days[1:], None], waters, strict=True):
        zenith = water.zenith
        if carried is not None:
            opening = zenith["time"] == day.span[0]
            midnight = pd.concat([zenith[opening], carried]).groupby("station", as_index=False)
            numbers = zenith.select_dtypes("floating").columns
            joined = midnight.first().assign(**midnight[numbers].mean()[numbers])
            zenith = pd.concat([joined, zenith[~opening]])
        carried = None
        if following and following.span[0] == day.span[1]:
            closing = zenith["time"] == day.span[1]
            carried, zenith = zenith[closing], zenith[~closing]
        yield replace(water, zenith=zenith)
