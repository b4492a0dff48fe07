"""The map stage, from solution.nc to ipw.nc."""

import math
import os
from collections import Counter
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from gnssmet.config.settings import Settings
from gnssmet.core.errors import InputError
from gnssmet.core.notices import Notice, announce, collect, listed, warn
from gnssmet.core.record import MapFigures, RunRecord
from gnssmet.core.threads import alongside
from gnssmet.formats.solution_file import read_table
from gnssmet.maps.cross_validation import leave_one_out_scores
from gnssmet.maps.region import MAX_DEFAULT_CELLS, NoMapError, Region
from gnssmet.maps.settings import MapSettings
from gnssmet.maps.surface import Surface
from gnssmet.pipeline.fields import Fields
from gnssmet.pipeline.frames import OUTER_SHARE, DayFigures, prepare_days, stage_frames
from gnssmet.pipeline.record import Stopwatch
from gnssmet.pipeline.terrain import choose_surface
from gnssmet.storage.commit import Update
from gnssmet.storage.runs import BACKGROUND, MAPS, SOLUTION, TERRAIN

# A judgement: a network narrower than this share of its length gets a warning.
STRIP_SHARE = 0.1
# A judgement: a steady offset beyond this is named in a warning.
MAX_QUIET_OFFSET_MM = 1.5
# An upper estimate of the address space that a run takes, with its pictures.
BASE_BYTES, BYTES_PER_CELL = 1.5e9, 400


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
        update.current(name).absolute() if name in [*update.staged(), *record.files] else None
        for name in (TERRAIN, BACKGROUND)
    )
    solution = update.current(SOLUTION).absolute()  # workers have other working directories
    fields = Fields(record, solution, background, settings, days_kept=0)
    region = fields.region
    _check_memory(region)
    _warn_of_layout(region, set(read_table(solution, "stations")["station"]))
    solved_terrain = record.solved_with["map"].get("terrain")
    prepared, surface = alongside(
        lambda: prepare_days(update, fields),
        lambda: choose_surface(region, settings, solved_terrain, terrain),
    )
    attributes = _attributes(record, fields, surface)
    days = stage_frames(update, fields, prepared, surface.altitude_m, attributes)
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


def _attributes(record: RunRecord, fields: Fields, surface: Surface) -> dict[str, object]:
    attributes = {
        "name": record.name,
        "simulated": np.int32(record.simulated),
        "method": fields.settings.method,
        "surface": surface.description,
        "extent": "rectangle" if fields.region.rectangular else "outline",
    }
    optional = {"background": fields.background_name, "terrain_credit": surface.credit}
    return attributes | {key: text for key, text in optional.items() if text}


def _figures(days: list[DayFigures], fields: Fields, surface: Surface) -> MapFigures:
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


def _announce(figures: MapFigures, days: list[DayFigures]) -> None:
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
