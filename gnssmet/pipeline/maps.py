"""The map stage, from solution.nc to ipw.nc. Samples and scores go through the same days."""

import json
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from gnssmet.config.settings import Settings
from gnssmet.core.arrays import FloatArray
from gnssmet.core.cache_key import cache_key
from gnssmet.core.errors import InputError
from gnssmet.core.interpolation import MAX_SERIES_STEP
from gnssmet.core.notices import Notice, announce, collect, listed, track, warn
from gnssmet.core.record import MapFigures, RunRecord
from gnssmet.core.threads import map_threaded
from gnssmet.formats.map_file import Frame, MapWriter, read_frames, stored_keys, write_maps
from gnssmet.formats.netcdf import NetcdfFile
from gnssmet.formats.solution_file import read_table
from gnssmet.geodesy.time import DAY, regular_times
from gnssmet.maps.cross_validation import (
    first_of_each_hour,
    leave_one_out_scores,
    leave_one_out_sums,
)
from gnssmet.maps.grid import MapGrid
from gnssmet.maps.interpolator import Interpolator
from gnssmet.maps.methods import INTERPOLATORS
from gnssmet.maps.readings import Readings
from gnssmet.maps.region import MAX_DEFAULT_CELLS, NoMapError, Region, plan_region
from gnssmet.maps.settings import MapSettings
from gnssmet.maps.surface import Surface
from gnssmet.pipeline.record import Stopwatch
from gnssmet.pipeline.terrain import choose_surface
from gnssmet.storage.commit import Update, read_json, replacing
from gnssmet.storage.runs import MAPS, SOLUTION, TERRAIN

# Bounds the memory of the frames that are evaluated side by side.
MAX_CELLS_AT_ONCE = 8 * MAX_DEFAULT_CELLS
# The colour limits leave out this share of a frame's cells, and of the frames, at each end.
# They are taken from a sample of the cells. Both are judgements.
OUTER_SHARE, MAX_CELLS_FOR_LIMITS = 0.005, 5000
# A judgement: a network narrower than this share of its length gets a warning.
STRIP_SHARE = 0.1
_FIGURES = "maps.json"


@dataclass(frozen=True)
class MapDay:
    """A day, with the hours around it that its fields depend on."""

    midnight: np.datetime64
    zenith: pd.DataFrame
    slants: pd.DataFrame
    region: Region
    settings: MapSettings

    @cached_property
    def readings(self) -> Readings:
        """What the interpolators are given."""
        return Readings(self.region, self.zenith, self.slants, self.settings.centre_of_mass_m)

    def digest(self) -> bytes:
        """A hash of each row, for the cache key."""
        rows = [pd.util.hash_pandas_object(t, index=False) for t in (self.zenith, self.slants)]
        return bytes(self.midnight.tobytes() + np.concatenate(rows).tobytes())

    def tally(self, interpolator: Interpolator) -> FloatArray:
        """The sums of the day's hourly leave-one-station-out errors."""
        epochs = self.readings.epochs
        scored = first_of_each_hour(
            epochs[(epochs >= self.midnight) & (epochs < self.midnight + DAY)]
        )
        return leave_one_out_sums(self.readings.at(scored), interpolator, len(self.region.stations))


def midnights(record: RunRecord, settings: MapSettings) -> list[np.datetime64]:
    """Of the solved days, and of those beside them that hold their last epoch or first frame."""
    solved = np.array(list(record.quality.days), "datetime64[ns]")
    shifts = np.arange(-1 if _overhang(settings) else 0, 2) * DAY
    return list(np.unique(solved[:, None] + shifts))


def _overhang(settings: MapSettings) -> np.timedelta64:
    """A frame reaches past midnight unless a day holds a whole number of them."""
    return np.timedelta64(settings.frame_min if 1440 % settings.frame_min else 0, "m")


def map_days(
    solution: NetcdfFile, days: Iterable[np.datetime64], region: Region, settings: MapSettings
) -> Iterator[MapDay]:
    """Those of the days that have data, one in memory at a time."""
    after = MAX_SERIES_STEP + (_overhang(settings) and _overhang(settings) + MAX_SERIES_STEP)
    for midnight in days:
        span = midnight - MAX_SERIES_STEP, midnight + DAY + after
        if len(zenith := read_table(solution, "zenith", *span)):
            yield MapDay(midnight, zenith, read_table(solution, "slants", *span), region, settings)


@dataclass
class _DayFigures:
    """What the record needs of a day. It is kept, so that an unchanged day is not mapped again."""

    tally: list[Any]
    limits_mm: list[Any] = field(default_factory=list)
    """On (frame, IPW or sigma, low or high)."""
    flagged: list[str] = field(default_factory=list)
    """A station's name for each frame that it was left out of."""


def map_stage(
    update: Update, record: RunRecord, settings: Settings
) -> tuple[RunRecord, Region | None]:
    """Stage ipw.nc. Where no map can be made, a warning says why and there is no region."""
    watch = Stopwatch()
    chosen = {"name": settings.name, "settings": settings.model_dump(mode="json")}
    record = record.model_copy(update=chosen)
    with watch.stage("map"), collect() as notices:
        try:
            region, figures = _map(update, record, settings.map)
        except NoMapError as reason:
            warn("map", str(reason))
            region, figures = None, None
    record = record.model_copy(update={"map": figures})
    return record.with_stage("map", notices, watch.times_s), region


def _map(update: Update, record: RunRecord, settings: MapSettings) -> tuple[Region, MapFigures]:
    stations = read_table(update.current(SOLUTION), "stations")
    region = plan_region(stations, settings)
    _warn_of_layout(region, set(stations["station"]))
    # Terrain that an earlier solution left in the folder does not count.
    kept = update.current(TERRAIN) if TERRAIN in [*update.staged(), *record.files] else None
    surface = choose_surface(region, settings, record.solved_with["map"].get("terrain"), kept)
    # The matrices are small, so threads serve better on whole frames.
    with threadpool_limits(1, "blas"):
        days = _write(update, record, region, surface, settings)
    if not any(day.limits_mm for day in days):
        (update.staging / MAPS).unlink()
        raise NoMapError("No map is made, because no three stations have delays at the same time.")
    figures = _figures(days, region, surface, settings)
    _announce_flagged(figures)
    return region, figures


def _warn_of_layout(region: Region, solved: set[str]) -> None:
    if distant := sorted(solved - set(region.stations.index)):
        remedy = "A greater map.reach_km includes them."
        warn("map", f"Not mapped, being far from the rest: {listed(distant)}. {remedy}")
    length_km, width_km = region.extent_km
    if width_km < STRIP_SHARE * length_km:
        warn(
            "map",
            f"The stations lie nearly on a line, so the map is a strip of {length_km:.0f} km by "
            f"{width_km:.0f} km. Stations to either side would widen it.",
        )


def _write(
    update: Update, record: RunRecord, region: Region, surface: Surface, settings: MapSettings
) -> list[_DayFigures]:
    """Stage the frames. Those of an unchanged day are copied from the folder's ipw.nc."""
    grid, earlier, days = MapGrid(region, surface.altitude_m), _earlier_days(update), {}
    setup = cache_key(
        settings.model_dump_json(), region.stations.to_csv(), surface.altitude_m.tobytes()
    )
    attributes = {
        "name": record.name,
        "simulated": np.int32(record.simulated),
        "method": settings.method,
        "surface": surface.description,
    }
    cells = (region.x_m, region.y_m), region.plane.unproject(region.cells_m), surface.altitude_m
    solution, dates = update.current(SOLUTION), midnights(record, settings)
    with write_maps(update.staging / MAPS, *cells, region.plane.crs, attributes) as file:
        for day in map_days(solution, dates, region, settings):
            key = cache_key(setup, day.digest())
            if key in earlier:
                for frame in read_frames(update.folder / MAPS, day.midnight, day.midnight + DAY):
                    file.append(frame)
            days[key] = _DayFigures(**earlier[key]) if key in earlier else _map_day(day, grid, file)
        file.store_keys(days)
    with replacing(update.cache / _FIGURES) as partial:
        partial.write_text(json.dumps({key: asdict(day) for key, day in days.items()}))
    return list(days.values())


def _earlier_days(update: Update) -> dict[str, Any]:
    """By key, the figures of the days whose frames the folder's ipw.nc holds."""
    stored = read_json(update.cache / _FIGURES)
    # Should the old frames prove damaged, the next attempt then does without them.
    (update.cache / _FIGURES).unlink(missing_ok=True)
    if isinstance(stored, dict):
        with suppress(InputError):
            return {key: stored[key] for key in stored_keys(update.folder / MAPS) if key in stored}
    return {}


def _map_day(day: MapDay, grid: MapGrid, file: MapWriter) -> _DayFigures:
    interpolator = INTERPOLATORS[day.settings.method](day.readings)
    figures = _DayFigures(day.tally(interpolator).tolist())
    for frame, flagged in _frames(day, interpolator, grid):
        file.append(frame)
        known = np.flatnonzero(np.isfinite(frame.ipw_mm))
        some = known[:: len(known) // MAX_CELLS_FOR_LIMITS + 1]
        layers = [frame.ipw_mm.ravel()[some], frame.sigma_mm.ravel()[some]]
        figures.limits_mm.append(np.quantile(layers, [OUTER_SHARE, 1 - OUTER_SHARE], 1).T.tolist())
        figures.flagged += flagged
    return figures


def _frames(
    day: MapDay, interpolator: Interpolator, grid: MapGrid
) -> Iterator[tuple[Frame, list[str]]]:
    length = np.timedelta64(day.settings.frame_min, "m")
    starts = regular_times(day.midnight, day.midnight + DAY, 60 * day.settings.frame_min)
    starts = starts[(starts >= day.midnight) & (starts < day.midnight + DAY)]
    snapshots = track("Mapping", day.readings.over(starts, length), len(starts))
    fits = ((snapshot, interpolator.fit(snapshot)) for snapshot in snapshots)
    at_once = int(np.clip(MAX_CELLS_AT_ONCE // grid.altitude_m.size, 1, 12))
    while batch := list(islice(fits, at_once)):
        evaluated = map_threaded(lambda fit: grid.evaluate(*fit, interpolator.smooth), batch)
        for (snapshot, fitted), maps in zip(batch, evaluated, strict=True):
            if maps:
                flagged = day.region.stations.index[snapshot.station[~fitted.used]]
                yield Frame(snapshot.start, snapshot.end, *maps), list(flagged)


def _figures(
    days: list[_DayFigures], region: Region, surface: Surface, settings: MapSettings
) -> MapFigures:
    limits_mm = np.array([limits for day in days for limits in day.limits_mm])
    low_mm = np.quantile(limits_mm[..., 0], OUTER_SHARE, axis=0)
    high_mm = np.quantile(limits_mm[..., 1], 1 - OUTER_SHARE, axis=0)
    range_mm, sigma_range_mm = np.column_stack([low_mm, high_mm]).round(2).tolist()
    sums = np.sum([day.tally for day in days], axis=0)
    table = leave_one_out_scores(sums, region.stations.index).round(3)
    rows = table[table.pop("inside")].set_index("station").to_dict("index")
    overall = rows.pop("all", None)
    return MapFigures(
        stations=list(region.stations.index),
        frames=len(limits_mm),
        range_mm=range_mm,
        sigma_range_mm=sigma_range_mm,
        flagged=dict(sorted(Counter(name for day in days for name in day.flagged).items())),
        cross_validation=overall and overall | {"stations": rows},
        method=settings.method,
        surface=surface.description,
        grid_km=round(region.cell_m / 1000, 6),
    )


def _announce_flagged(figures: MapFigures) -> None:
    for name, count in figures.flagged.items():
        message = (
            f"{name} is left out of {count} of {figures.frames} frames, in which its IPW "
            "disagrees grossly with its neighbours'. Check its height, antenna and pressure."
        )
        announce(Notice("map", message, name))
