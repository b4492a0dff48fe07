"""Keeping the days' residual stacks in multipath.nc, and correcting each day with the others'."""

import json
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from gnssmet.config.settings import Settings
from gnssmet.core.cache_key import cache_key
from gnssmet.core.errors import InputError, LaterFormatError
from gnssmet.core.notices import listed, warn
from gnssmet.core.record import StackUse
from gnssmet.core.solution import STATION_COLUMNS, Water
from gnssmet.core.threads import map_large
from gnssmet.formats.format import Kind
from gnssmet.formats.multipath_file import UNKNOWN, Stack, StackFile, open_stacks, write_stacks
from gnssmet.inputs.files import Inputs
from gnssmet.pipeline.day import Outcome, Solved
from gnssmet.retrieval.multipath import (
    COMMON_PART,
    STACKED_COLUMNS,
    multipath_figures,
    select_stacks,
    stack_residuals,
    subtract_multipath,
)
from gnssmet.storage.commit import Update, written_files
from gnssmet.storage.days import StoredDay
from gnssmet.storage.runs import MULTIPATH, read_record

THIS_RUN, EARLIER_RUNS = "this run", "earlier runs"
OTHER_SETTINGS, UNKNOWN_SETTINGS = "other settings", "unknown settings"
# With all of `estimation`, these shape the residuals. Other settings act on water alone.
SHAPING = ("weather.source", "weather.model", "weather.mapping", "reading.bernese_residuals")
# A stack states this as it turned out for its station and day, since that depends on the clocks.
WHOLE = "estimation.common_part"


@dataclass(frozen=True)
class Correction:
    """The stacks of other days that correct one day."""

    stacks: StackFile
    key: str

    def applied(self, water: Water) -> tuple[Water, dict[str, Any]]:
        """The day's water less their multipath, and the figures of that."""
        stacks: dict[str, list[Stack]] = defaultdict(list)
        for stack in self.stacks.read(self.stacks.index):
            stacks[stack.station].append(stack)
        slants = water.slants
        if stacks or slants["multipath_m"].any():
            slants = subtract_multipath(slants, stacks.__getitem__)
        return replace(water, slants=slants), multipath_figures(slants)


class Multipath:
    """Stages the stacks of a run's days, with those of earlier runs and of the inputs."""

    def __init__(self, update: Update, days: Sequence[Solved], inputs: Inputs, settings: Settings):
        self._wanted = settings.retrieval.multipath
        self._uses: dict[tuple[str, str], set[int]] = {}
        """The rows of the index, by source and by the reason against them."""
        estimated = bool(inputs.of_kind(Kind.OBSERVATIONS))
        key, sources = _settings_key(settings.model_dump(mode="json"), estimated), []
        digests = []

        def stacks() -> Iterator[Stack]:
            for source, stack in _all_stacks(days, key, _earlier(update, inputs)):
                sources.append(source)
                digests.append(cache_key(*(cells.tobytes() for cells in stack.stored_cells())))
                yield stack

        write_stacks(update.staging / MULTIPATH, stacks())
        self._file = open_stacks((update.staging / MULTIPATH).absolute())
        if not sources:
            self._file.path.unlink()
        index = self._file.index.assign(source=sources, digest=digests)
        # Whoever gives a file whose settings are unknown vouches for it.
        unknown, given = index["settings"] == UNKNOWN, index["source"] != EARLIER_RUNS
        whole = index["settings"] == _as_whole(key)
        conditions = [(index["settings"] == key) | whole | (unknown & given), unknown]
        reason = np.select(conditions, ["", UNKNOWN_SETTINGS], OTHER_SETTINGS)
        self._index = index.assign(reason=reason, whole=whole)

    def correction(self, solved: Solved) -> Correction:
        """What the other days show of a day's multipath."""
        day, outcome, _ = solved
        index, used = self._index, self._index[:0]
        if self._wanted and len(index):
            # Converted residuals are a part of whole ones, so their stacks correct either kind.
            # Those of whole ones would take the stations' mean multipath from where it is not.
            surplus = index["whole"] & ~index["station"].isin(outcome.whole)
            index = index.assign(reason=index["reason"].mask(surplus, COMMON_PART))
            rows = [(name, *place) for name, place in outcome.places.items()]
            stations = pd.DataFrame(rows, columns=list(STATION_COLUMNS))
            near = select_stacks(index, stations, outcome.antennas, day.date)
            for group, numbers in near.groupby(["source", "reason"]).groups.items():
                self._uses.setdefault(group, set()).update(numbers)
            used = near[near["reason"] == ""]
        key = cache_key(used[["station", "digest"]].to_numpy().tolist())
        return Correction(replace(self._file, index=used[self._file.index.columns]), key)

    def report(self) -> list[StackUse]:
        """What was used and passed over. Warns of stacks whose settings are unknown."""
        uses = []
        for (source, reason), numbers in sorted(self._uses.items()):
            rows = self._index.loc[sorted(numbers)]
            days = sorted(set(rows["date"].dt.strftime("%Y-%m-%d")))
            if (unknown := rows["settings"] == UNKNOWN).any():
                _warn_of_unknown(source, int(unknown.sum()), days, reason)
            use = StackUse(
                source=source,
                used=not reason,
                reason=reason or None,
                stacks=len(rows),
                days=days,
                stations=sorted(set(rows["station"])),
            )
            uses.append(use)
        return uses


def _warn_of_unknown(source: str, count: int, days: Sequence[str], reason: str) -> None:
    subject = f"{count} multipath stacks of {source} ({listed(days, 3)}) do not say their settings"
    if not reason:
        warn("multipath", f"{subject}. They are used; if those differed, the slants are biased.")
    elif reason == UNKNOWN_SETTINGS:
        warn("multipath", f"{subject}, and are not used. To use them, give {MULTIPATH} as input.")


def _settings_key(settings: Mapping[str, Any], estimated: bool) -> str:
    """The settings that shape residuals, as text.

    This is no cache key: stacks may be all that is left of a day, and must outlast an upgrade.
    """
    origin = "estimated" if estimated else "imported"
    return _completed({"origin": origin} | _shaping(settings) | {WHOLE: False})


def _as_whole(key: str, whole: bool = True) -> str:
    """The key of residuals that hold the part which the stations share, or that lack it."""
    return key if key == UNKNOWN else _completed(json.loads(key) | {WHOLE: whole})


def _completed(stored: Mapping[str, Any]) -> str:
    """A setting that is younger than a stack counts as its default, but for the common part."""
    return json.dumps({**_defaults(), WHOLE: False, **stored}, sort_keys=True)


@cache
def _defaults() -> dict[str, Any]:
    return _shaping(Settings().model_dump(mode="json"))


def _shaping(settings: Mapping[str, Any]) -> dict[str, Any]:
    return {
        f"{section}.{name}": value
        for section in ("estimation", "weather", "reading")
        for name, value in settings[section].items()
        if section == "estimation" or f"{section}.{name}" in SHAPING
    }


def _all_stacks(
    days: Sequence[Solved], key: str, earlier: Sequence[tuple[str, StackFile]]
) -> Iterator[tuple[str, Stack]]:
    """Each with its source. Of several for one station, date and settings, the first counts."""
    held = set()
    due = [(stored, day.date, outcome) for day, outcome, stored in days if outcome.measured]
    for stacks in map_large(partial(_stacks_of_day, key), due, map):
        for stack in stacks:
            held.add((stack.station, pd.Timestamp(stack.date), key))
            yield THIS_RUN, stack
    for source, file in earlier:
        rows = file.index[["station", "date", "settings"]].itertuples(False, None)
        keys = [(station, date, _as_whole(settings, False)) for station, date, settings in rows]
        new = np.array([key not in held for key in keys], bool)
        yield from ((source, stack) for stack in file.read(file.index[new]))
        held.update(keys)


def _stacks_of_day(key: str, task: tuple[StoredDay, np.datetime64, Outcome]) -> list[Stack]:
    stored, date, outcome = task
    slants, stations = stored.table("slants", STACKED_COLUMNS), stored.table("stations")
    return [
        replace(stack, settings=_as_whole(key, stack.station in outcome.whole))
        for stack in stack_residuals(slants, stations, date, key, outcome.antennas)
    ]


def _earlier(update: Update, inputs: Inputs) -> list[tuple[str, StackFile]]:
    """In order of precedence: the folder's stacks, those given, the folder's unknown ones."""
    given = [(str(file.path), _keyed(file)) for file in inputs.load(Kind.MULTIPATH)]
    path = update.folder / MULTIPATH
    if path not in written_files(update.folder) or not path.exists():
        return given
    try:
        own = _keyed(open_stacks(path))
    except LaterFormatError:
        raise
    except InputError as error:
        warn("multipath", f"The stacks of earlier runs in {path} are discarded: {error.cause}.")
        return given
    unknown = own.index["settings"] == UNKNOWN
    first, last = (replace(own, index=own.index[rows]) for rows in (~unknown, unknown))
    return [(EARLIER_RUNS, first), *given, (EARLIER_RUNS, last)]


def _keyed(file: StackFile) -> StackFile:
    """The file with today's keys. Format 1 has none, but its run.json tells those of its days."""
    keys = file.index["settings"]
    keys = keys.replace({text: _completed(json.loads(text)) for text in set(keys) - {UNKNOWN}})
    if file.format_version == 1 and file.path in written_files(file.path.parent):
        try:
            record = read_record(file.path.parent)
        except InputError:
            return file
        dates = file.index["date"].dt.strftime("%Y-%m-%d")
        for date, figures in record.quality.days.items():
            solved = file.index["station"].isin(figures.get("stations", record.summary.stations))
            key = _settings_key(record.solved_with, estimated="stations" in figures)
            keys = keys.mask(solved & (dates == date), key)
    return replace(file, index=file.index.assign(settings=keys))
