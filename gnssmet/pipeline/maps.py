"""A solved run day by day, as maps, samples and scores need it."""

import hashlib
import json
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from gnssmet.config.settings import Settings
from gnssmet.core.arrays import FloatArray
from gnssmet.core.errors import InputError
from gnssmet.core.interpolation import MAX_SERIES_STEP
from gnssmet.core.notices import Notice, announce, listed, track, warn
from gnssmet.core.threads import map_threaded
from gnssmet.core.version import __version__
from gnssmet.formats.map_file import Frame, MapWriter, read_frames, stored_keys, write_maps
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
from gnssmet.pipeline.terrain import KEPT, choose_surface
from gnssmet.storage.commit import Update, replacing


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
        """Changes with the data."""
        rows = [pd.util.hash_pandas_object(t, index=False) for t in (self.zenith, self.slants)]
        return hashlib.sha256(self.midnight.tobytes() + np.concatenate(rows).tobytes()).digest()

    def tally(self, interpolator: Interpolator) -> FloatArray:
        """Of the leave-one-station-out errors."""
        epochs = self.readings.epochs
        scored = first_of_each_hour(
            epochs[(epochs >= self.midnight) & (epochs < self.midnight + DAY)]
        )
        return leave_one_out_sums(self.readings.at(scored), interpolator, len(self.region.stations))


def midnights(record: Mapping[str, Any], settings: MapSettings) -> list[np.datetime64]:
    """Of the solved days, and of those beside them that hold their last epoch or first frame."""
    solved = np.array(list(record["quality"]["days"]), "datetime64[ns]")
    shifts = np.arange(-1 if _overhang(settings) else 0, 2) * DAY
    return list(np.unique(solved[:, None] + shifts))


def _overhang(settings: MapSettings) -> np.timedelta64:
    """A frame reaches past midnight unless a day holds a whole number of them."""
    return np.timedelta64(settings.frame_min if 1440 % settings.frame_min else 0, "m")


def map_days(
    solution: Path, days: Iterable[np.datetime64], region: Region, settings: MapSettings
) -> Iterator[MapDay]:
    """Those of the days that have data, one in memory at a time."""
    after = MAX_SERIES_STEP + (_overhang(settings) and _overhang(settings) + MAX_SERIES_STEP)
    for midnight in days:
        span = midnight - MAX_SERIES_STEP, midnight + DAY + after
        if len(zenith := read_table(solution, "zenith", *span)):
            yield MapDay(midnight, zenith, read_table(solution, "slants", *span), region, settings)


CELLS_AT_ONCE = 8 * MAX_DEFAULT_CELLS
# The colour limits leave out this share of a frame's cells, and of the frames, at each end.
OUTER_SHARE = 0.005
MOST_FOR_LIMITS = 5000
STRIP_SHARE = 0.1


@dataclass
class DayFigures:
    """What the record needs of a day. It is kept, so that an unchanged day is not mapped again."""

    tally: list[Any]
    limits_mm: list[Any] = field(default_factory=list)
    """On (frame, IPW or sigma, low or high)."""
    flagged: list[str] = field(default_factory=list)
    """A station's name for each frame that it was left out of."""


def map_stage(change: Update, record: dict[str, Any], settings: Settings) -> Region | None:
    """Stage ipw.nc and add its figures to the record. Without a map, say why and return None."""
    stations = read_table(change.current("solution.nc"), "stations")
    try:
        region = plan_region(stations, settings.map)
    except NoMapError as reason:
        warn("map", str(reason))
        return None
    _warn_of_layout(region, set(stations["station"]))
    solved_terrain = record["solved_with"]["map"].get("terrain")
    surface = choose_surface(region, settings.map, solved_terrain, _kept_terrain(change, record))
    # The matrices are small, so threads serve better on whole frames.
    with threadpool_limits(1, "blas"):
        days = _write(change, record, region, surface, settings)
    if not any(day.limits_mm for day in days):
        (change.staging / "ipw.nc").unlink()
        warn("map", "No map is made, because no three stations have delays at the same time.")
        return None
    record["map"] = _figures(days, region) | {
        "method": settings.map.method,
        "surface": surface.description,
        "grid_km": round(region.cell_m / 1000, 6),
    }
    _announce_flagged(record["map"])
    return region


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


def _kept_terrain(change: Update, record: dict[str, Any]) -> Path | None:
    """A file that an earlier solution left in the folder does not count."""
    ours = (change.staging / KEPT).exists() or KEPT in record.get("files", ())
    return change.current(KEPT) if ours else None


def _write(
    change: Update, record: dict[str, Any], region: Region, surface: Surface, settings: Settings
) -> list[DayFigures]:
    canvas, earlier = MapGrid(region, surface.altitude_m), _earlier_days(change)
    about = f"{__version__} {settings.map.model_dump_json()} {region.stations.to_csv()}"
    setup, days = hashlib.sha256(about.encode() + surface.altitude_m.tobytes()).digest(), {}
    attributes = {
        "name": record["name"],
        "simulated": np.int32(record["simulated"]),
        "method": settings.map.method,
        "surface": surface.description,
    }
    grid = (region.x_m, region.y_m), region.plane.unproject(region.cells_m), surface.altitude_m
    solution, dates = change.current("solution.nc"), midnights(record, settings.map)
    with write_maps(change.staging / "ipw.nc", *grid, region.plane.crs, attributes) as file:
        for day in map_days(solution, dates, region, settings.map):
            key = hashlib.sha256(setup + day.digest()).hexdigest()[:16]
            if key in earlier:
                for frame in read_frames(
                    change.folder / "ipw.nc", day.midnight, day.midnight + DAY
                ):
                    file.append(frame)
            days[key] = earlier.get(key) or _map_day(day, canvas, file)
        file.store_keys(days)
    with replacing(change.cache / "maps.json") as partial:
        partial.write_text(json.dumps({key: asdict(day) for key, day in days.items()}))
    return list(days.values())


def _earlier_days(change: Update) -> dict[str, DayFigures]:
    """The days whose frames the folder's ipw.nc holds."""
    with suppress(InputError, OSError, ValueError, TypeError, AttributeError):
        stored = json.loads((change.cache / "maps.json").read_bytes())
        # Should the old frames prove damaged, the next attempt then does without them.
        (change.cache / "maps.json").unlink()
        keys = stored_keys(change.folder / "ipw.nc")
        return {key: DayFigures(**day) for key, day in stored.items() if key in keys}
    return {}


def _map_day(day: MapDay, canvas: MapGrid, file: MapWriter) -> DayFigures:
    interpolator = INTERPOLATORS[day.settings.method](day.readings)
    figures = DayFigures(day.tally(interpolator).tolist())
    for frame, flagged in _frames(day, interpolator, canvas):
        file.append(frame)
        known = np.flatnonzero(np.isfinite(frame.ipw_mm))
        some = known[:: len(known) // MOST_FOR_LIMITS + 1]
        layers = [frame.ipw_mm.ravel()[some], frame.sigma_mm.ravel()[some]]
        figures.limits_mm.append(np.quantile(layers, [OUTER_SHARE, 1 - OUTER_SHARE], 1).T.tolist())
        figures.flagged += flagged
    return figures


def _frames(
    day: MapDay, interpolator: Interpolator, canvas: MapGrid
) -> Iterator[tuple[Frame, list[str]]]:
    length = np.timedelta64(day.settings.frame_min, "m")
    starts = regular_times(day.midnight, day.midnight + DAY, 60 * day.settings.frame_min)
    starts = starts[(starts >= day.midnight) & (starts < day.midnight + DAY)]
    snapshots = track("Mapping", day.readings.over(starts, length), len(starts))
    fits = ((snapshot, interpolator.fit(snapshot)) for snapshot in snapshots)
    at_once = int(np.clip(CELLS_AT_ONCE // canvas.altitude_m.size, 1, 12))
    while batch := list(islice(fits, at_once)):
        painted = map_threaded(lambda fit: canvas.paint(*fit, interpolator.smooth), batch)
        for (snapshot, fitted), maps in zip(batch, painted, strict=True):
            if maps:
                flagged = day.region.stations.index[snapshot.station[~fitted.used]]
                yield Frame(snapshot.start, snapshot.end, *maps), list(flagged)


def _figures(days: list[DayFigures], region: Region) -> dict[str, Any]:
    limits_mm = np.array([limits for day in days for limits in day.limits_mm])
    low_mm = np.quantile(limits_mm[..., 0], OUTER_SHARE, axis=0)
    high_mm = np.quantile(limits_mm[..., 1], 1 - OUTER_SHARE, axis=0)
    range_mm, sigma_range_mm = np.column_stack([low_mm, high_mm]).round(2).tolist()
    table = leave_one_out_scores(
        np.sum([day.tally for day in days], axis=0), region.stations.index
    ).round(3)
    rows = table[table.pop("inside")].set_index("station").to_dict("index")
    overall = rows.pop("all", None)
    return {
        "stations": list(region.stations.index),
        "frames": len(limits_mm),
        "range_mm": range_mm,
        "sigma_range_mm": sigma_range_mm,
        "flagged": dict(sorted(Counter(name for day in days for name in day.flagged).items())),
        "cross_validation": overall and overall | {"stations": rows},
    }


def _announce_flagged(figures: dict[str, Any]) -> None:
    for name, count in figures["flagged"].items():
        message = (
            f"{name} is left out of {count} of {figures['frames']} frames, in which its IPW "
            "disagrees grossly with its neighbours'. Check its height, antenna and pressure."
        )
        announce(Notice("map", message, name))
