"""The map stage, from solution.nc to ipw.nc."""

import json
import math
import os
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from gnssmet.config.settings import Settings
from gnssmet.core.cache_key import cache_key
from gnssmet.core.errors import InputError
from gnssmet.core.notices import Notice, announce, collect, listed, track, warn
from gnssmet.core.record import MapFigures, RunRecord
from gnssmet.core.threads import map_threaded
from gnssmet.formats.map_file import LAYERS, Frame, MapWriter, read_frames, stored_keys, write_maps
from gnssmet.formats.solution_file import read_table
from gnssmet.geodesy.time import DAY, regular_times
from gnssmet.maps.cross_validation import (
    leave_one_out_scores,
)
from gnssmet.maps.grid import MapGrid
from gnssmet.maps.layers import Layers
from gnssmet.maps.region import MAX_DEFAULT_CELLS, NoMapError, Region
from gnssmet.maps.settings import MapSettings
from gnssmet.maps.surface import Surface
from gnssmet.pipeline.fields import Fields, MapDay
from gnssmet.pipeline.record import Stopwatch
from gnssmet.pipeline.terrain import choose_surface
from gnssmet.storage.commit import Update, read_json, replacing
from gnssmet.storage.runs import BACKGROUND, MAPS, SOLUTION, TERRAIN

# Bounds the memory of the frames that are evaluated side by side.
MAX_CELLS_AT_ONCE = 4 * MAX_DEFAULT_CELLS
# The colour limits leave out this share of a frame's cells, and of the frames, at each end.
# They are taken from a sample of the cells. Both are judgements.
OUTER_SHARE, MAX_CELLS_FOR_LIMITS = 0.005, 5000
# A judgement: a network narrower than this share of its length gets a warning.
STRIP_SHARE = 0.1
# A judgement: a steady offset beyond this is named in a warning.
MAX_QUIET_OFFSET_MM = 1.5
# An upper estimate of the address space that a run takes, with its pictures.
BASE_BYTES, BYTES_PER_CELL = 1.5e9, 400
_FIGURES = "maps.json"


@dataclass
class _DayFigures:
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
    # What an earlier solution left in the folder does not count.
    terrain, background = (
        update.current(name) if name in [*update.staged(), *record.files] else None
        for name in (TERRAIN, BACKGROUND)
    )
    fields = Fields(record, update.current(SOLUTION), background, settings, days_kept=0)
    region = fields.region
    _check_memory(region)
    _warn_of_layout(region, set(read_table(update.current(SOLUTION), "stations")["station"]))
    surface = choose_surface(region, settings, record.solved_with["map"].get("terrain"), terrain)
    # The matrices are small, so threads serve better on whole frames.
    with threadpool_limits(1, "blas"):
        days = _write(update, record, fields, surface)
    if not any(day.limits_mm for day in days):
        (update.staging / MAPS).unlink()
        cause = "no three stations have delays at the same time"
        cause += ", or map.bounds_deg lies beyond their reach" if settings.bounds_deg else ""
        raise NoMapError(f"No map is made, because {cause}.")
    figures = _figures(days, fields, surface)
    _announce(figures, days)
    return region, figures


def _check_memory(region: Region) -> None:
    cells, limit = len(region.x_m) * len(region.y_m), _memory_bytes()
    if cells > MAX_DEFAULT_CELLS * 2 and (needed := BASE_BYTES + BYTES_PER_CELL * cells) > limit:
        cause = f"The map's {cells:,} cells need about {needed / 1e9:.1f} GB of memory"
        remedy = "Choose a coarser map.grid_km, or narrower map.bounds_deg."
        raise InputError(f"{cause}, and there are {limit / 1e9:.1f} GB", remedy)


def _memory_bytes() -> float:
    """The least of the machine's memory and the limits of its container and this process."""
    limits = [math.inf]
    with suppress(ImportError, ValueError, OSError):  # each is unknown on some systems
        import resource

        limits += [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
        limits += [resource.getrlimit(resource.RLIMIT_AS)[0]]
        limits += [int(Path("/sys/fs/cgroup/memory.max").read_text())]
    return min(limit for limit in limits if limit > 0)


def _warn_of_layout(region: Region, solved: set[str]) -> None:
    if distant := sorted(solved - set(region.stations.index)):
        remedy = "A greater map.reach_km includes them."
        warn("map", f"Not mapped, being far from the rest: {listed(distant)}. {remedy}")
    length_km, width_km = region.extent_km
    if not region.rectangular and width_km < STRIP_SHARE * length_km:
        warn(
            "map",
            f"The stations lie nearly on a line, so the map is a strip of {length_km:.0f} km by "
            f"{width_km:.0f} km. Stations to either side would widen it.",
        )


def _write(
    update: Update, record: RunRecord, fields: Fields, surface: Surface
) -> list[_DayFigures]:
    """Stage the frames. Those of an unchanged day are copied from the folder's ipw.nc."""
    region, settings = fields.region, fields.settings
    grid, earlier, days = MapGrid(region, surface.altitude_m), _earlier_days(update), {}
    setup = cache_key(
        settings.model_dump_json(), region.stations.to_csv(), surface.altitude_m.tobytes()
    )
    attributes = {
        "name": record.name,
        "simulated": np.int32(record.simulated),
        "method": settings.method,
        "surface": surface.description,
        "extent": "rectangle" if region.rectangular else "outline",
    }
    optional = {"background": fields.background_name, "terrain_credit": surface.credit}
    attributes |= {key: text for key, text in optional.items() if text}
    cells = (region.x_m, region.y_m), region.plane.unproject(region.cells_m), surface.altitude_m
    path, crs = update.staging / MAPS, region.plane.crs
    with write_maps(path, *cells, crs, attributes, region.stations) as file:
        del cells
        for midnight in fields.midnights:
            key = cache_key(setup, fields.key(midnight))
            if key in earlier:
                for frame in read_frames(update.folder / MAPS, midnight, midnight + DAY):
                    file.append(frame)
                days[key] = _DayFigures(**earlier[key])
            elif day := fields.day(midnight):
                days[key] = _map_day(day, grid, file)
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
    names, biases = grid.region.stations.index, day.readings.biases
    offsets_mm = pd.Series(biases.offset_mm, names).dropna().to_dict() if biases else {}
    figures = _DayFigures(day.tally().tolist(), offsets_mm)
    for frame, layers in _frames(day, grid):
        file.append(frame)
        known = np.flatnonzero(np.isfinite(frame.layers["ipw"]))
        some = known[:: len(known) // MAX_CELLS_FOR_LIMITS + 1]
        values = [frame.layers[name].ravel()[some] for name in ("ipw", "ipw_sigma")]
        figures.limits_mm.append(np.quantile(values, [OUTER_SHARE, 1 - OUTER_SHARE], 1).T.tolist())
        figures.flagged += list(names[np.isfinite(frame.station_mm) & ~frame.used])
        figures.unconverged += not layers.field.converged
        figures.bare += not layers.snapshot.background
    return figures


def _frames(day: MapDay, grid: MapGrid) -> Iterator[tuple[Frame, Layers]]:
    length, count = np.timedelta64(day.settings.frame_min, "m"), len(grid.region.stations)
    starts = regular_times(day.midnight, day.midnight + DAY, 60 * day.settings.frame_min)
    starts = starts[(starts >= day.midnight) & (starts < day.midnight + DAY)]
    snapshots = track("Mapping", day.readings.over(starts, length), len(starts))
    fits = (Layers(snapshot, day.interpolator.fit(snapshot)) for snapshot in snapshots)
    at_once = int(np.clip(MAX_CELLS_AT_ONCE // grid.altitude_m.size, 1, 12))
    while batch := list(islice(fits, at_once)):
        evaluated = map_threaded(lambda fit: grid.evaluate(fit, day.interpolator.smooth), batch)
        for fit, maps in zip(batch, evaluated, strict=True):
            if maps is not None:
                snapshot, station_mm, used = (
                    fit.snapshot,
                    np.full(count, np.nan),
                    np.zeros(count, bool),
                )
                station_mm[snapshot.station] = snapshot.mean["ipw_mm"]
                used[snapshot.station] = fit.field.used
                named = dict(zip(LAYERS, maps, strict=True))
                yield Frame(snapshot.start, snapshot.end, named, station_mm, used), fit


def _figures(days: list[_DayFigures], fields: Fields, surface: Surface) -> MapFigures:
    region, settings = fields.region, fields.settings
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
        extent="rectangle" if region.rectangular else "outline",
        background=fields.background_name,
        offsets_mm=pd.DataFrame([day.offsets_mm for day in days if day.limits_mm])
        .mean()
        .round(2)
        .to_dict(),
        grid_km=round(region.cell_m / 1000, 6),
    )


def _announce(figures: MapFigures, days: list[_DayFigures]) -> None:
    if count := sum(day.unconverged for day in days):
        cause = (
            f"The fit of the kriging parameters did not converge for {count} of {figures.frames}"
        )
        warn("map", f"{cause} frames, so their sigma is less sure. Look for faulty stations.")
    if figures.background and (count := sum(day.bare for day in days)):
        cause = f"The background ({figures.background}) misses {count} of {figures.frames} frames"
        warn(
            "map", f"{cause}, which rest on the stations alone. Add files for their time and area."
        )
    large = {name: mm for name, mm in figures.offsets_mm.items() if abs(mm) > MAX_QUIET_OFFSET_MM}
    if large:
        named = listed(f"{name} {offset_mm:+.1f} mm" for name, offset_mm in large.items())
        remedy = "Check their heights, antennas and pressures."
        warn("map", f"These steady offsets in IPW are kept out of the maps: {named}. {remedy}")
    for name, count in figures.flagged.items():
        message = (
            f"{name} is left out of {count} of {figures.frames} frames, in which its IPW "
            "disagrees grossly with its neighbours'. Check its height, antenna and pressure."
        )
        announce(Notice("map", message, name))
