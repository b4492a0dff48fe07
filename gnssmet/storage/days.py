"""Solved days, kept for later runs with each slant stored once.

A day's series stay in the cache. Its paths wait beside them only until a solution.nc that holds
them is committed, and are read from there afterwards.
"""

import json
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO, TypedDict

import numpy as np
import pandas as pd
from isal import isal_zlib

from gnssmet.core.solution import Water
from gnssmet.formats.solution_file import read_attribute, read_table, write_water
from gnssmet.formats.source import BLOCK_BYTES
from gnssmet.geodesy.time import Span
from gnssmet.storage.commit import Update, read_json, replacing
from gnssmet.storage.runs import SLANTS, SOLUTION

_HELD = "days.json"
_CRC_OF_SEALED = 0x2144DF1C
"""The CRC-32 of any bytes that end in the CRC-32 of the rest."""
_NANOSECOND = np.timedelta64(1, "ns")


class Held(TypedDict):
    """How the folder's tables hold a day."""

    key: str
    """Of the day and of the multipath stacks that corrected it."""
    figures: dict[str, Any]
    csv: list[int] | None
    """Where its rows begin and end in slants.csv, in bytes."""


@dataclass(frozen=True)
class StoredDay:
    """Where a solved day is read from."""

    series: Path
    paths: Path
    span: Span

    def table(self, name: str, only: Collection[str] | None = None) -> pd.DataFrame:
        """One of the tables of `Water`. The slants may have an earlier run's multipath."""
        if name in ("stations", "zenith"):
            return read_table(self.series, name, only=only)
        return read_table(self.paths, name, self.span[0], self.span[1] - _NANOSECOND, only=only)

    def water(self) -> Water:
        """All its tables."""
        return Water(*map(self.table, ("stations", "zenith", "slants", "double_differences")))


def store_day(series: Path, span: Span, water: Water, outcome: str) -> StoredDay:
    """Write a day under this name. The series come last, so they vouch for the paths."""
    paths = _own_paths(series)
    _write_sealed(paths, replace(water, stations=water.stations[:0], zenith=water.zenith[:0]), {})
    none = {"slants": water.slants[:0], "double_differences": water.double_differences[:0]}
    _write_sealed(series, replace(water, **none), {"outcome": outcome})
    return StoredDay(series, paths, span)


def _write_sealed(path: Path, water: Water, attributes: Mapping[str, str]) -> None:
    """With its checksum at the end, where netCDF does not look."""
    with replacing(path) as partial:
        with write_water(partial, attributes) as tables:
            tables.append(water)
        with partial.open("r+b") as file:
            file.write(_crc(file).to_bytes(4, "little"))


def _is_intact(sealed: Path) -> bool:
    checksum = _checksum(sealed)
    return checksum is not None and checksum[1] == _CRC_OF_SEALED


class KeptDays:
    """The days that earlier runs have left in a folder."""

    def __init__(self, update: Update):
        self._update, self._solution = update, (update.folder / SOLUTION).absolute()
        self.held: dict[str, Held] = {}
        """By the name of their series, those in the folder's tables, if nobody changed these."""
        match read_json(update.cache / _HELD):
            case {"checksums": [solution, csv], "days": dict(days)}:
                if solution == _checksum(self._solution):
                    lost = {} if csv == _checksum(update.folder / SLANTS) else {"csv": None}
                    self.held = {name: day | lost for name, day in days.items()}

    def find(self, series: Path, span: Span) -> tuple[StoredDay, str] | None:
        """The day of this name, and the outcome that was stored with it."""
        held = series.name in self.held
        paths = self._solution if held else _own_paths(series)
        if _is_intact(series) and (held or _is_intact(paths)):
            return StoredDay(series, paths, span), read_attribute(series, "outcome")
        self.held.pop(series.name, None)  # solved again, its slants will not be the finished ones
        return None

    def forget_replaced(self, current: Mapping[str, Path]) -> None:
        """Remove all but the `current` day of these dates, and what a killed run left."""
        for path in self._update.cache.iterdir():
            series = current.get(path.name[:10])
            replaced = series and path.name not in (series.name, _own_paths(series).name)
            if replaced or path.suffix == ".partial":
                path.unlink(missing_ok=True)


def note_held(update: Update, days: Mapping[str, Held]) -> None:
    """Remember that the tables just committed hold these days, and drop their second copy."""
    with suppress(OSError):
        checksums = [_checksum(update.folder / name) for name in (SOLUTION, SLANTS)]
        with replacing(update.cache / _HELD) as partial:
            partial.write_text(json.dumps({"checksums": checksums, "days": days}))
        for name in days:
            _own_paths(update.cache / name).unlink(missing_ok=True)
        for series in update.cache.glob("????-??-??-*[0-9a-f].nc"):
            if series.name not in days and not _own_paths(series).exists():
                series.unlink()  # its paths went with the last tables


def _checksum(path: Path) -> list[int] | None:
    """Size and CRC-32. Unlike the time of a file, they outlast copying the folder."""
    with suppress(OSError), path.open("rb", 0) as file:
        crc = _crc(file)
        return [file.tell(), crc]
    return None


def _crc(file: BinaryIO) -> int:
    crc = 0
    while block := file.read(BLOCK_BYTES):
        crc = isal_zlib.crc32(block, crc)
    return crc


def _own_paths(series: Path) -> Path:
    return series.with_suffix(".paths.nc")
