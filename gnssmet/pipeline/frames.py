"""Making the frames of ipw.nc: each day is a task, unless the folder holds its frames already.

A task reads the solution by path, and leaves its packed frames in a file. The main process only
joins those, and the unchanged days of the earlier ipw.nc.
"""

import json
import pickle
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, suppress
from dataclasses import astuple, dataclass, field
from functools import cached_property, partial
from operator import call
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from gnssmet.core.arrays import FloatArray
from gnssmet.core.cache_key import cache_key
from gnssmet.core.errors import InputError
from gnssmet.core.notices import track
from gnssmet.core.threads import MAX_THREADS, map_large, map_threaded
from gnssmet.formats.map_file import (
    LAYERS,
    Frame,
    append_frames,
    checksum,
    create_maps,
    pack_layers,
    read_frames,
)
from gnssmet.geodesy.time import DAY, regular_times
from gnssmet.maps.biases import Evidence
from gnssmet.maps.grid import MapGrid
from gnssmet.maps.layers import Layers
from gnssmet.maps.readings import Snapshot
from gnssmet.maps.region import MAX_DEFAULT_CELLS
from gnssmet.pipeline.fields import Fields, MapDay
from gnssmet.storage.commit import Update, read_json, replacing
from gnssmet.storage.runs import MAPS

# Bounds the memory of the frames that are evaluated side by side.
MAX_CELLS_AT_ONCE = MAX_THREADS * MAX_DEFAULT_CELLS
# The colour limits leave out this share of a frame's cells, and of the frames, at each end.
# They are taken from a sample of the cells. Both are judgements.
OUTER_SHARE, MAX_CELLS_FOR_LIMITS = 0.005, 5000
_FIGURES, _EVIDENCE, _SURFACE = "maps.json", "evidence", "surface.npy"


@dataclass
class DayFigures:
    """What the record needs of a day. It is kept, so that an unchanged day is not mapped again."""

    tally: list[Any]
    offsets_mm: dict[str, float]
    unconverged: int = 0
    """Frames whose parameters were not fitted to the end."""
    bare: int = 0
    """Frames without a background."""
    limits_mm: list[Any] = field(default_factory=list)
    """On (frame, IPW or sigma, low or high)."""
    flagged: list[str] = field(default_factory=list)
    """A station's name for each frame that it was left out of."""
    checksum: int = 0
    """Of the frames, which tells whether ipw.nc still holds them."""


class Day(NamedTuple):
    """What names a day's results."""

    midnight: np.datetime64
    key: str
    """Of all that its fields depend on, and in `stage_frames` of the surface too."""
    window: dict[np.datetime64, str]
    """The keys of the evidence for its biases, by day."""


def prepare_days(update: Update, fields: Fields) -> list[Day]:
    """The days to map. Their evidence goes into the cache, since a week of days may need each."""
    setup = cache_key(fields.settings.model_dump_json(), fields.region.stations.to_csv())
    midnights, days = list(fields.midnights), []
    digests = dict(zip(midnights, map_large(fields.digest, midnights, map), strict=True))
    for midnight in midnights:
        window = {day: cache_key(setup, digests[day][0]) for day in fields.window(midnight)}
        key = cache_key(setup, digests[midnight], list(window.values()))
        days.append(Day(midnight, key, window))
    folder = update.cache.absolute() / _EVIDENCE
    folder.mkdir(exist_ok=True)
    keys = {key: midnight for day in days for midnight, key in day.window.items()}
    kept = {path.name for path in folder.iterdir()}
    for name in kept - set(keys):
        (folder / name).unlink()
    lacking = [(midnight, folder / key) for key, midnight in keys.items() if key not in kept]
    list(map_large(partial(_keep_evidence, fields), lacking, map))
    return days


def _keep_evidence(fields: Fields, day: tuple[np.datetime64, Path]) -> None:
    """Nothing is returned, which spares the main process the matrices."""
    _evidence(fields, *day)


def _evidence(fields: Fields, midnight: np.datetime64, path: Path) -> Evidence | None:
    with suppress(Exception), np.load(path) as kept:  # a damaged archive fails in many ways
        return Evidence(*(values[()] for values in kept.values())) if kept else None
    with threadpool_limits(1, "blas"):
        evidence = fields.gather(midnight)
    with replacing(path) as unfinished, unfinished.open("wb") as file:
        np.savez(file, *astuple(evidence) if evidence else ())
    return evidence


def stage_frames(
    update: Update,
    fields: Fields,
    days: list[Day],
    altitude_m: FloatArray,
    attributes: Mapping[str, object],
) -> list[DayFigures]:
    """Stage ipw.nc on a surface. Returns the figures of the days that have data."""
    region, path, earlier = fields.region, update.staging / MAPS, update.folder / MAPS
    surface = cache_key(altitude_m.tobytes())
    days = [day._replace(key=cache_key(day.key, surface)) for day in days]
    figures = _intact_days(update, days)
    new = [day for day in days if day.key not in figures]
    cells = (region.x_m, region.y_m), region.cells_deg, altitude_m
    attributes = {**attributes, "day_keys": " ".join(day.key for day in days)}
    create_maps(path, *cells, region.plane.crs, attributes, region.stations)
    with tempfile.TemporaryDirectory(dir=update.staging, ignore_cleanup_errors=True) as scratch:
        layers = [name for name in LAYERS if name != "ipw_background" or "background" in attributes]
        mapper = _Mapper(fields, layers, Path(scratch).absolute(), update.cache.absolute())
        np.save(mapper.scratch / _SURFACE, altitude_m)
        mapped = map_large(mapper.map_day, new, map)  # without workers, the frames share the cores
        for day in track("Mapping", days, len(days)):
            if day.key in figures:
                # The reader holds the netCDF lock, which a kept traceback must not keep.
                with closing(read_frames(earlier, day.midnight, day.midnight + DAY)) as frames:
                    append_frames(path, frames)
            elif found := next(mapped):
                append_frames(path, mapper.take_frames(day, len(found.limits_mm)))
                figures[day.key] = found
    with replacing(update.cache / _FIGURES) as unfinished:
        unfinished.write_text(json.dumps({key: vars(day) for key, day in figures.items()}))
    return [figures[day.key] for day in days if day.key in figures]


def _intact_days(update: Update, days: list[Day]) -> dict[str, DayFigures]:
    """By key, the figures of the days whose frames the folder's ipw.nc holds."""
    stored, figures = read_json(update.cache / _FIGURES), {}
    for day in days:
        with suppress(TypeError, KeyError):
            figures[day.key] = DayFigures(**stored[day.key])
    midnights = [day.midnight for day in days if day.key in figures]
    found = map_large(partial(_stored_checksum, update.folder.absolute() / MAPS), midnights, map)
    pairs = zip(figures.items(), found, strict=True)
    return {key: day for (key, day), value in pairs if value == day.checksum}


def _stored_checksum(path: Path, midnight: np.datetime64) -> int | None:
    try:
        value = 0
        for frame in read_frames(path, midnight, midnight + DAY):
            value = checksum(frame, value)
    except InputError:
        return None
    return value


@dataclass(frozen=True)
class _Mapper:
    """A day's task, with what the days share."""

    fields: Fields
    layers: list[str]
    """Those that the file has."""
    scratch: Path
    cache: Path

    def map_day(self, day: Day) -> DayFigures | None:
        """None for a day without data. The frames wait for `take_frames`."""
        evidence = {
            midnight: _evidence(self.fields, midnight, self.cache / _EVIDENCE / key)
            for midnight, key in day.window.items()
        }
        # The matrices are small, so threads serve better on whole frames.
        with threadpool_limits(1, "blas"):
            if not (found := self.fields.day_given(day.midnight, evidence)):
                return None
            with (self.scratch / day.key).open("wb") as file:
                return _map_day(found, self._grid, self.layers, file)

    def take_frames(self, day: Day, count: int) -> Iterator[Frame]:
        """One at a time, since a day of a fine grid would fill the memory."""
        with (self.scratch / day.key).open("rb") as file:
            yield from (pickle.load(file) for _ in range(count))
        (self.scratch / day.key).unlink()

    @cached_property
    def _grid(self) -> MapGrid:
        return MapGrid(self.fields.region, np.load(self.scratch / _SURFACE))


def _map_day(day: MapDay, grid: MapGrid, layers: list[str], file: BinaryIO) -> DayFigures:
    names, biases = grid.region.stations.index, day.readings.biases
    offsets_mm = pd.Series(biases.offset_mm, names).dropna().to_dict() if biases else {}
    starts = regular_times(day.midnight, day.midnight + DAY, 60 * day.settings.frame_min)
    starts = starts[(starts >= day.midnight) & (starts < day.midnight + DAY)]
    snapshots = day.readings.over(starts, np.timedelta64(day.settings.frame_min, "m"))
    # The scores go first, and fit the parameters ahead of the frames that need them.
    tasks: list[Callable[[], Any]] = [day.tally]
    tasks += [partial(_frame, day, grid, layers, snapshot) for snapshot in snapshots]
    results = _side_by_side(tasks, MAX_CELLS_AT_ONCE // grid.altitude_m.size)
    figures = DayFigures(next(results).tolist(), offsets_mm)
    for frame, limits_mm, converged, bare in filter(None, results):
        pickle.dump(frame, file)
        figures.checksum = checksum(frame, figures.checksum)
        figures.limits_mm.append(limits_mm)
        figures.flagged += list(names[np.isfinite(frame.station_mm) & ~frame.used])
        figures.unconverged += not converged
        figures.bare += bare
    return figures


def _side_by_side(tasks: list[Callable[[], Any]], at_once: int) -> Iterator[Any]:
    step = len(tasks) if at_once >= MAX_THREADS else max(at_once, 1)
    for first in range(0, len(tasks), step):
        yield from map_threaded(call, tasks[first : first + step])


def _frame(
    day: MapDay, grid: MapGrid, layers: list[str], snapshot: Snapshot
) -> tuple[Frame, list[Any], bool, bool] | None:
    """With its colour limits, whether its fit converged, and whether it lacks a background."""
    fitted, count = day.interpolator.fit(snapshot), len(grid.region.stations)
    if (maps := grid.evaluate(Layers(snapshot, fitted), day.interpolator.smooth)) is None:
        return None
    station_mm, used = np.full(count, np.nan), np.zeros(count, bool)
    station_mm[snapshot.station], used[snapshot.station] = snapshot.mean["ipw_mm"], fitted.used
    named = dict(zip(LAYERS, maps, strict=True))
    known = np.flatnonzero(np.isfinite(named["ipw"]))
    some = known[:: len(known) // MAX_CELLS_FOR_LIMITS + 1]
    values = [named[name].ravel()[some] for name in ("ipw", "ipw_sigma")]
    limits_mm = np.quantile(values, [OUTER_SHARE, 1 - OUTER_SHARE], 1).T.tolist()
    packed = pack_layers({name: named[name] for name in layers})
    frame = Frame(snapshot.start, snapshot.end, packed, station_mm, used)
    return frame, limits_mm, fitted.converged, not snapshot.background
