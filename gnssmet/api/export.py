"""A run's results in the files that other programs read."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from gnssmet.api.open_run import settings_of, stored_run
from gnssmet.config.network import Overrides, PathLike, nested, resolve_settings, wanted_span
from gnssmet.core.errors import InputError, unwritable
from gnssmet.core.interpolation import MAX_SERIES_STEP
from gnssmet.core.notices import listed, track, warn
from gnssmet.core.solution import EQUIPMENT_COLUMNS, SLANT_COLUMNS
from gnssmet.core.version import __version__
from gnssmet.formats.csv_writer import csv_blocks
from gnssmet.formats.exports import Extract, met_source_code
from gnssmet.formats.exports.gacos import write_gacos
from gnssmet.formats.exports.geotiff import write_geotiff
from gnssmet.formats.exports.little_r import write_little_r
from gnssmet.formats.exports.ray_file import write_rays
from gnssmet.formats.exports.settings import ExportSettings
from gnssmet.formats.exports.swd import write_modelled_lines, write_swd
from gnssmet.formats.format import SIMULATED
from gnssmet.formats.solutions.bufr import write_bufr
from gnssmet.formats.solutions.cost716 import write_cost716
from gnssmet.formats.solutions.sinex_tro import write_sinex_tro
from gnssmet.geodesy.time import DAY, format_time
from gnssmet.retrieval.slants import with_total_delays
from gnssmet.storage.commit import WORK, replacing, written_files
from gnssmet.storage.runs import StoredRun
from gnssmet.tomography.design_matrix import GridOptions, design_blocks, plan_grid

STATION_AGGREGATES = {"first": "min", "last": "max", "altitude_m": "first", "met": "min"}

SLANT_FILTERS = ("stations", "min_elevation_deg")
NO_SLANTS = "no-slants"
GRID_OPTIONS = ("voxel_km", "heights_m", "bounds_deg")


def export(
    run: PathLike,
    format: str,
    to: PathLike,
    *,
    start: str | datetime | None = None,
    end: str | datetime | None = None,
    stations: Iterable[str] | None = None,
    min_elevation_deg: float | None = None,
    voxel_km: float | None = None,
    heights_m: Sequence[float] | None = None,
    bounds_deg: Sequence[float] | None = None,
    at: str | datetime | None = None,
    slants: bool = True,
    settings: Overrides | None = None,
) -> pd.DataFrame:
    """Write a run in a format that other programs read.

    `format` is `swd`, `sinex-tro`, `cost716`, `bufr`, `little-r`, `rays`, `slants-csv`,
    `geotiff` or `gacos`.
    `to` is a file, or a folder for `geotiff` and `gacos`; docs/exports.md has the formats.
    `start` and `end` are both included. `gacos` is of the one time `at`, within `bounds_deg`.
    The grid of `rays` has voxels `voxel_km` wide, faces at the ellipsoidal `heights_m`, and
    `bounds_deg` as south, north, west and east; by default it fits the stations.
    `slants=False` leaves the slants out. `settings` overrides the run's `export` settings.
    Returns the files that were written, as `file` and `bytes`. They appear whole or not at all.
    """
    if (name := format.strip().lower().replace("_", "-")) not in EXPORTS:
        raise InputError(f"There is no export format {format!r}", f"Choose {', '.join(EXPORTS)}.")
    writer, options = EXPORTS[name]
    given = (stations, min_elevation_deg, voxel_km, heights_m, bounds_deg, at, not slants or None)
    for option, value in zip((*SLANT_FILTERS, *GRID_OPTIONS, "at", NO_SLANTS), given, strict=True):
        if value is not None and option not in options:
            raise InputError(f"The option {option} does not apply to {name}", "Leave it out.")
    if "at" in options:
        if at is None or bounds_deg is None or start is not None or end is not None:
            remedy = "Give --at TIME and --bounds S,N,W,E, and neither --start nor --end."
            raise InputError(f"{name} is of one time and one area", remedy)
        start = end = at
    if min_elevation_deg is not None and not 0 <= min_elevation_deg <= 90:
        raise InputError(f"There is no elevation of {min_elevation_deg}°", "Give 0 to 90.")
    stored = stored_run(run)
    sender = _export_settings(stored, settings)
    selection = _Selection(stored, sender, *_span(start, end), stations, min_elevation_deg, slants)
    try:
        with ExitStack() as renames:
            job = _Job(
                selection, GridOptions(voxel_km, heights_m, bounds_deg), Path(to), renames, []
            )
            writer(job)
    except OSError as error:
        raise unwritable(error, "Free some space or choose another path.", to) from None
    if selection.run.record.simulated:
        warn("export", "The run is simulated, and the exported files say so.")
    sizes = [path.stat().st_size for path in job.files]
    return pd.DataFrame({"file": map(str, job.files), "bytes": sizes})


def _export_settings(run: StoredRun, overrides: Overrides | None) -> ExportSettings:
    settings = resolve_settings(run.record.settings, None, overrides)
    if other := [key for key in nested(overrides or {}) if key.lower() != "export"]:
        cause = f"The {other[0]} settings have no effect on an export"
        raise InputError(cause, "Give them to `gnssmet run` or `gnssmet map`.")
    return settings.export


def _span(start: object, end: object) -> tuple[np.datetime64, np.datetime64]:
    """Each end is checked alone, because an export may be of a single epoch."""
    first, _ = wanted_span(resolve_settings({}, None, {"time.start": start}))
    _, last = wanted_span(resolve_settings({}, None, {"time.end": end}))
    if last < first:
        cause = f"The end, {format_time(last)}, is before the start, {format_time(first)}"
        raise InputError(cause, "Exchange them.")
    return first, last


@dataclass(frozen=True)
class _Selection:
    """A run, and the filters on it. Both ends of the time are included."""

    run: StoredRun
    settings: ExportSettings
    start: np.datetime64
    end: np.datetime64
    stations: Iterable[str] | None = None
    min_elevation_deg: float | None = None
    slants: bool = True

    def extract(self) -> Extract:
        """Raises InputError where the filters lie outside the run."""
        summary = self.run.record.summary
        first = max(self.start, np.datetime64(summary.start)).astype("datetime64[D]")
        last = min(self.end, np.datetime64(summary.end)).astype("datetime64[D]")
        dates, spans, steps_s = list(np.arange(first, last + 1)), [], []
        # A short span can hold slants but no epoch of the series, so look around it.
        for zenith in filter(len, map(self._zenith_around, dates)):
            by_station = zenith.assign(
                first=zenith["time"],
                last=zenith["time"],
                met=zenith["met_source"].map(met_source_code),
            ).groupby("station")
            spans.append(by_station.agg(STATION_AGGREGATES))
            steps_s.append(by_station["time"].diff().dt.total_seconds().median())
        if not spans:
            raise self.empty_error("delay")
        stations = pd.concat(spans).groupby("station").agg(STATION_AGGREGATES)
        stations = stations[(stations["first"] <= self.end) & (stations["last"] >= self.start)]
        stations[["first", "last"]] = stations[["first", "last"]].clip(self.start, self.end)
        sites = self.run.table("stations").set_index("station")
        sites = sites.assign(**{name: "" for name in EQUIPMENT_COLUMNS if name not in sites})
        return Extract(
            name=self.run.record.name,
            simulated=self.run.record.simulated,
            stations=stations.join(sites),
            dates=dates,
            zenith_on=self._zenith_on,
            slants_on=self._slants_on,
            zenith_step_s=min(filter(np.isfinite, steps_s), default=0.0),
            systems=self.run.record.quality.systems or "",
            settings=self.settings,
        )

    def empty_error(self, what: str) -> InputError:
        """The error for filters that leave nothing."""
        summary = self.run.record.summary
        remedy = f"The run spans {summary.start} to {summary.end}; widen the filters."
        return InputError(f"no {what} passes the filters", remedy, self.run.folder)

    @cached_property
    def _names(self) -> list[str]:
        """The wanted stations as the run spells them."""
        known = list(self.run.table("stations")["station"])
        if self.stations is None:
            return known
        given = self.stations.split(",") if isinstance(self.stations, str) else self.stations
        wanted = {name.strip().upper() for name in given} - {""}
        if unknown := wanted - {name.upper() for name in known}:
            cause = f"it has no station {listed(sorted(unknown))}"
            raise InputError(cause, f"Choose among {listed(sorted(known), 40)}.", self.run.folder)
        return [name for name in known if name.upper() in wanted]

    def _zenith_on(self, date: np.datetime64) -> pd.DataFrame:
        return self._read("zenith", *self._within(date))

    def _slants_on(self, date: np.datetime64) -> pd.DataFrame:
        slants = self._read("slants", *self._within(date))
        if not self.slants:
            slants = slants.iloc[:0]
        if self.min_elevation_deg is not None:
            slants = slants[slants["elevation_deg"] >= self.min_elevation_deg]
        return with_total_delays(slants, self._zenith_around(date))

    def _zenith_around(self, date: np.datetime64) -> pd.DataFrame:
        start, end = self._within(date)
        return self._read("zenith", start - MAX_SERIES_STEP, end + MAX_SERIES_STEP)

    def _within(self, date: np.datetime64) -> tuple[np.datetime64, np.datetime64]:
        return max(self.start, date), min(self.end, date + DAY - np.timedelta64(1, "ns"))

    def _read(self, name: str, start: np.datetime64, end: np.datetime64) -> pd.DataFrame:
        table = self.run.table(name, start, end)
        return table[table["station"].isin(self._names)]


@dataclass(frozen=True)
class _Job:
    """One export under way. Its files take their names when `renames` closes."""

    selection: _Selection
    grid: GridOptions
    to: Path
    renames: ExitStack
    files: list[Path]

    def stage(self, path: Path) -> Path:
        """Where to write what becomes `path` once the whole export has succeeded."""
        real = path.resolve()
        if real.exists() and not real.is_file():
            raise InputError("it is a folder or a device", "Name a file to write.", path)
        if _identity(real) in self._protected or WORK in real.parts:
            cause = "it belongs to a run, and an export will not replace it"
            raise InputError(cause, "Choose another path.", path)
        path.parent.mkdir(parents=True, exist_ok=True)
        self.files.append(path)
        return self.renames.enter_context(replacing(path))

    @cached_property
    def _protected(self) -> set[object]:
        """The run's inputs and results, and those of any other run that `to` points into."""
        run, to = self.selection.run, self.to.resolve()
        results = (
            file for folder in (run.folder, to, *to.parents) for file in written_files(folder)
        )
        return set(map(_identity, (*results, *(Path(f.path) for f in run.record.inputs))))

    def with_slants(self) -> Extract:
        if not self.selection.run.record.summary.slants:
            remedy = "Export sinex-tro or cost716, or solve it again with orbits."
            raise InputError("it holds no slants", remedy, self.selection.run.folder)
        extract = self.selection.extract()
        if next(extract.slant_days(), None) is None:
            raise self.selection.empty_error("slant")
        return extract

    def with_zenith(self) -> Extract:
        extract = self.selection.extract()
        if not any(len(extract.zenith_on(date)) for date in extract.dates):
            raise self.selection.empty_error("epoch of the zenith series")
        return extract


def _identity(path: Path) -> object:
    """A file's inode where it has one, since links and letter case give it several names."""
    try:
        status = path.stat()
    except OSError:
        return path.resolve()
    return status.st_dev, status.st_ino


def _series(write: Callable[[Extract, Path], None]) -> Callable[[_Job], None]:
    return lambda job: write(job.with_zenith(), job.stage(job.to))


def _note_simulation(job: _Job) -> None:
    """In a file beside the export."""
    note = job.to.with_name(f"{job.to.name}.SIMULATED.txt")
    if job.selection.run.record.simulated:
        job.stage(note).write_text(f"{SIMULATED}: these delays were not observed.\n")
    else:
        note.unlink(missing_ok=True)


def _slants_csv(job: _Job) -> None:
    extract = job.with_slants()
    with job.stage(job.to).open("wb") as file:
        for index, date in enumerate(extract.dates):
            slants = extract.slants_on(date)[list(SLANT_COLUMNS)]
            file.writelines(csv_blocks(slants, header=not index))
    _note_simulation(job)


def _swd(job: _Job) -> None:
    extract, delays = job.with_slants(), job.stage(job.to)
    if job.to.suffix.upper() == ".NEU":
        raise InputError("that name is for the list of stations", "End it with .SWD.", job.to)
    write_swd(extract, delays, job.stage(job.to.with_suffix(".NEU")))
    # Neither file has room for a comment.
    _note_simulation(job)
    note = job.to.with_name(f"{job.to.name}.MODELLED.txt")
    if extract.modelled_note:
        write_modelled_lines(extract, job.stage(note))
        warn("export", f"{extract.modelled_note}. {note.name} lists their lines.")
    else:
        note.unlink(missing_ok=True)


def _rays(job: _Job) -> None:
    extract, path = job.with_slants(), job.stage(job.to)
    voxels, stations = plan_grid(extract.stations, job.grid)
    extract = replace(job.selection, stations=stations.index).extract()
    edges = {"height": voxels.height_m, "lat": voxels.lat_deg, "lon": voxels.lon_deg}
    blocks = design_blocks(extract.slant_days(), stations, voxels)
    write_rays(extract, edges, blocks, path)
    if extract.modelled_note:
        warn("export", f"{extract.modelled_note}. The variable `modelled` marks them.")


def _geotiff(job: _Job) -> None:
    selection = job.selection
    record = selection.run.record
    if job.to.is_file():
        raise InputError("it is a file", "Name a folder; each frame becomes a file in it.", job.to)
    tags = {"name": record.name, "TIFFTAG_SOFTWARE": f"gnssmet {__version__}"}
    tags |= {"TIFFTAG_IMAGEDESCRIPTION": SIMULATED} if record.simulated else {}
    with selection.run.maps() as maps:
        bounds = pd.DataFrame(maps["time_bounds"].to_numpy(), columns=["start", "end"])
        bounds = bounds[(bounds["end"] > selection.start) & (bounds["start"] <= selection.end)]
        if bounds.empty:
            raise selection.empty_error("frame")
        for index, start, end in track("Exporting", bounds.itertuples(), len(bounds)):
            name = f"{'simulated_' * record.simulated}ipw_{start:%Y%m%dT%H%M}.tif"
            times = {"time_start": start.isoformat(), "time_end": end.isoformat()}
            write_geotiff(maps.isel(time=index), tags | times, job.stage(job.to / name))


def _gacos(job: _Job) -> None:
    from gnssmet.pipeline.delay_grid import delay_grid  # the other formats need no kriging

    run, time = job.selection.run, job.selection.start
    assert job.grid.bounds_deg is not None
    if job.to.is_file():
        raise InputError("it is a file", "Name a folder; the date names the files in it.", job.to)
    grid = delay_grid(run, settings_of(run, None).map, time, job.grid.bounds_deg)
    name, note = f"{pd.Timestamp(time):%Y%m%d}.ztd", SIMULATED if run.record.simulated else None
    write_gacos(grid, job.stage(job.to / name), job.stage(job.to / f"{name}.rsc"), note)


EXPORTS: dict[str, tuple[Callable[[_Job], None], tuple[str, ...]]] = {
    "swd": (_swd, SLANT_FILTERS),
    "sinex-tro": (_series(write_sinex_tro), (*SLANT_FILTERS, NO_SLANTS)),
    "cost716": (_series(write_cost716), (*SLANT_FILTERS, NO_SLANTS)),
    "bufr": (_series(write_bufr), ("stations", NO_SLANTS)),
    "little-r": (_series(write_little_r), ("stations", NO_SLANTS)),
    "rays": (_rays, (*SLANT_FILTERS, *GRID_OPTIONS)),
    "slants-csv": (_slants_csv, SLANT_FILTERS),
    "geotiff": (_geotiff, ()),
    "gacos": (_gacos, ("at", "bounds_deg")),
}
"""Each format's writer, and the options that it takes beside the time."""
