"""Which tables a setting of `[reading]` was meant for, where it names no file.

Each table is read with the setting and without. The setting goes to those that are refused or
warned of without it. If there are none, it goes to one kind of table, with a warning.
"""

import pickle
from collections.abc import Sequence
from dataclasses import replace
from io import BytesIO
from typing import NamedTuple

from gnssmet.core.errors import InputError
from gnssmet.core.notices import collect, listed, warn
from gnssmet.formats.format import Format, Kind
from gnssmet.formats.recognise import recognise
from gnssmet.formats.settings import ReadingSettings
from gnssmet.formats.source import Source
from gnssmet.formats.tables.reading import TABLE_NAME

SETTINGS = ("encoding", "decimal_mark", "date_order", "time_zone")
LIKELIEST_FIRST = (Kind.SURFACE_WEATHER, Kind.RADIOMETER, Kind.POINTS, Kind.SOUNDINGS)
"""Loggers keep local customs. GNSS programs, whose tables come last, do not."""


class _Setting(NamedTuple):
    name: str
    column: str | None = None
    """For an entry of `units`."""

    def __str__(self) -> str:
        return f"reading.{self.name}" + f".{self.column}" * bool(self.column)

    def withheld(self, source: Source) -> Source:
        others = {key: unit for key, unit in source.hints.units.items() if key != self.column}
        change = {self.name: others if self.column else None}
        return replace(source, hints=source.hints.model_copy(update=change))


class _Outcome(NamedTuple):
    content: bytes | str
    """Pickled, or the cause of its refusal."""
    trouble: int


def with_settings(sources: Sequence[Source], hints: ReadingSettings) -> list[Source]:
    """The sources, each with the settings that are meant for it."""
    given = [replace(source, hints=hints) for source in sources]
    settings = [_Setting(name) for name in SETTINGS if isinstance(getattr(hints, name), str)]
    settings += [
        _Setting("units", key) for key, unit in hints.units.items() if isinstance(unit, str)
    ]
    tables = {n: found for n, s in enumerate(given) if settings and (found := _table_format(s))}
    for setting in settings if len(tables) > 1 else []:
        gains = {n: _gain(given[n], table, setting) for n, table in tables.items()}
        touched = {n: gain for n, gain in gains.items() if gain is not None}
        if not (meant := [n for n, gain in touched.items() if gain > 0]) and touched:
            rivals = [n for n, gain in touched.items() if gain == max(touched.values())]
            rank = {n: (*LIKELIEST_FIRST, tables[n].kind).index(tables[n].kind) for n in rivals}
            meant = [n for n in rivals if rank[n] == min(rank.values())]
            if len(rivals) > 1:
                _warn_of_guess(setting, [given[n] for n in meant], [given[n] for n in rivals])
        elif setting.name == "time_zone":
            # Times without a zone read well either way, so a second logger's would pass as UTC.
            kinds = {tables[n].kind for n in meant}
            if len(rivals := [n for n in touched if tables[n].kind in kinds]) > len(meant):
                _warn_of_guess(setting, [given[n] for n in meant], [given[n] for n in rivals])
        for number in tables.keys() - meant if meant else ():
            given[number] = setting.withheld(given[number])
    return given


def _table_format(source: Source) -> Format | None:
    try:
        found = recognise(replace(source))  # a copy, so that no head stays in memory
    except InputError:
        return None
    return found if found.name.startswith(TABLE_NAME) else None


def _gain(source: Source, table: Format, setting: _Setting) -> int | None:
    """How much better a table reads with the setting; None if it makes no difference."""
    taken, withheld = (_read(s, table, setting) for s in (source, setting.withheld(source)))
    return None if taken == withheld else withheld.trouble - taken.trouble


def _read(source: Source, table: Format, setting: _Setting) -> _Outcome:
    try:
        with collect() as notices:
            content = table.read(replace(source))
    except InputError as error:
        return _Outcome(error.cause, 1000 + (f"reading.{setting.name}" in error.remedy))
    pickler = pickle.Pickler(stored := BytesIO())
    pickler.fast = True  # or equal content would differ in which of its objects are shared
    pickler.dump(content)
    # The right zone adds warnings too: of the hour that the end of summer time repeats.
    return _Outcome(stored.getvalue(), len(notices) * (setting.name != "time_zone"))


def _warn_of_guess(setting: _Setting, meant: Sequence[Source], rivals: Sequence[Source]) -> None:
    passed = listed((source for source in rivals if source not in meant), 3)
    value = f'{{ {setting.column} = "…" }}' if setting.column else '"…"'
    warn(
        "input",
        f"{setting} is applied to {listed(meant, 3)}{f', but not to {passed}' * bool(passed)}. "
        f'To choose, name the files: {setting.name} = {{ "{meant[0].name}" = {value} }}.',
    )
