"""A run's stations against independent references: `gnssmet validate --against`."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path

import pandas as pd

from gnssmet.api.open_run import stored_run
from gnssmet.assessment import references
from gnssmet.assessment.references import MAX_HEIGHT_DIFFERENCE_M, score_pairs
from gnssmet.config.network import Overrides, PathLike, configure
from gnssmet.core.errors import InputError
from gnssmet.core.interpolation import MAX_SERIES_STEP
from gnssmet.core.notices import listed, warn
from gnssmet.formats.csv_writer import csv_blocks
from gnssmet.formats.format import Kind
from gnssmet.formats.settings import ReadingSettings
from gnssmet.geodesy.heights import geoid_undulation_m
from gnssmet.geodesy.time import Span, format_time
from gnssmet.inputs.files import Inputs
from gnssmet.inputs.solutions import merge_solutions
from gnssmet.inputs.sondes import load_soundings, placed_soundings
from gnssmet.inputs.survey import surveyed
from gnssmet.raytracing.quality import check_soundings
from gnssmet.raytracing.sondes import count_rejections
from gnssmet.storage.commit import RECORD, new_results
from gnssmet.storage.runs import StoredRun

KINDS = (Kind.SOUNDINGS, Kind.RADIOMETER, Kind.SOLUTION, Kind.WEATHER_MODEL)
POSITION = ["lat_deg", "lon_deg", "height_m"]
PAIR_COLUMNS = [
    *("reference", "name", "station", "time", "distance_km", "rise_m"),
    *("gnss_ipw_mm", "reference_ipw_mm", "gnss_ztd_m", "reference_ztd_m", "gnss_ipw_sigma_mm"),
]


def compare(
    run: PathLike,
    paths: PathLike | Iterable[PathLike],
    *,
    distance_km: float = 30.0,
    out: PathLike | None = None,
    pictures: bool = True,
    settings: Overrides | None = None,
) -> pd.DataFrame:
    """Score a run against sondes, radiometers, a weather model, another solution or another run.

    Each reference value is paired with the nearest station within `distance_km` that has data at
    its time, and is reduced to that antenna's height. Returns bias, scatter and RMS of the run
    minus the reference, in IPW and ZTD. The pairs and a plot go into the folder `out`, by default
    `validation` in the run; `attrs["files"]` names them. See docs/validation.md.
    """
    if not 0 < distance_km <= 1000:
        raise InputError(f"A distance of {distance_km:g} km pairs nothing", "Give up to 1000 km.")
    ours = stored_run(run)
    zenith = ours.table("zenith")
    given = {Path(p): p for p in ([paths] if isinstance(paths, str | os.PathLike) else paths)}
    runs = sorted(path for path in given if (path / RECORD).is_file())
    found = []
    for folder in runs:
        theirs = stored_run(given[folder]).table("zenith").rename(columns={"station": "name"})
        found.append((f"run {folder}", references.pair_solution(theirs, zenith, distance_km)))
    if files := [path for path in given if path not in runs]:
        network = configure(files, None, settings)
        with surveyed(network, KINDS, "sonde, radiometer, weather model or solution") as inputs:
            found += _pair_files(inputs, ours, zenith, network.settings.reading, distance_km)
    pairs = _join_pairs(found, zenith, distance_km)
    table = score_pairs(pairs)
    folder = Path(out) if out is not None else ours.folder / "validation"
    table.attrs["files"] = [str(path) for path in _write(pairs, ours, folder, pictures)]
    return table


def _pair_files(
    inputs: Inputs,
    run: StoredRun,
    zenith: pd.DataFrame,
    reading: ReadingSettings,
    distance_km: float,
) -> Iterator[tuple[str, pd.DataFrame]]:
    first, last = zenith["time"].to_numpy()[[0, -1]]
    # A sonde is released up to some hours before its nominal time.
    span = first - MAX_SERIES_STEP, last + MAX_SERIES_STEP
    current = inputs.between(*span, {})
    if not current.of_kind(*KINDS):
        times = [time for file in inputs.of_kind(*KINDS) for time in file.span or ()]
        raise InputError(
            f"No reference is from the run's time, {format_time(first)} to {format_time(last)}",
            f"Theirs are from {format_time(min(times))} to {format_time(max(times))}.",
        )
    if current.of_kind(Kind.SOUNDINGS):
        yield "sondes", _pair_sondes(current, span, reading, zenith, distance_km)
    if current.of_kind(Kind.RADIOMETER):
        readings = _radiometer_delays(current, run, reading)
        yield "radiometer", references.pair_delays(readings, zenith, distance_km)
    if current.of_kind(Kind.WEATHER_MODEL):
        yield "weather model", references.pair_model(current.load(Kind.WEATHER_MODEL), zenith)
    if current.of_kind(Kind.SOLUTION):
        theirs = _solution_delays(inputs, run, span, reading)
        yield "solution", references.pair_solution(theirs, zenith, distance_km)


def _pair_sondes(
    inputs: Inputs, span: Span, reading: ReadingSettings, zenith: pd.DataFrame, distance_km: float
) -> pd.DataFrame:
    soundings = placed_soundings(load_soundings(inputs, span, reading))
    launches = soundings.launches
    checked = check_soundings(soundings)
    count_rejections(launches, checked)
    pairs = references.pair_sondes(launches, checked, zenith, distance_km)
    usable = launches["station"][checked.rejection == ""]
    if unpaired := sorted(set(usable) - set(pairs["name"])):
        near = _pairing_limits(distance_km)
        warn("sondes", f"No station with data is {near} of the sondes {listed(unpaired)}.")
    return pairs


def _radiometer_delays(inputs: Inputs, run: StoredRun, reading: ReadingSettings) -> pd.DataFrame:
    """One that gives no position stands at the GNSS station whose name it has."""
    known, parts = _positions(run) | reading.positions, []
    for name, rows in pd.concat(inputs.load(Kind.RADIOMETER)).groupby("station"):
        if rows[POSITION].isna().any(axis=1).all() and name in known:
            rows = rows.assign(**dict(zip(POSITION, known[name], strict=True)))
        if (rows := rows.dropna(subset=POSITION)).empty:
            remedy = "Give its table lat_deg, lon_deg and height_m, or the name of a GNSS station."
            raise InputError(f"The radiometer {name} has no position", remedy)
        parts.append(rows.assign(zwd_m=references.radiometer_zwd_m(rows)))
    if not parts:
        raise InputError("Every reading of the radiometer is flagged as rain", "Check that column.")
    readings = pd.concat(parts, ignore_index=True)
    if unusable := readings["zwd_m"].isna().sum():
        lowest_deg = references.MIN_RADIOMETER_ELEVATION_DEG
        warn(
            "radiometer", f"{unusable:,} readings are below {lowest_deg:g}°, opaque or incomplete."
        )
    return _as_references(readings.dropna(subset="zwd_m"))


def _solution_delays(
    inputs: Inputs, run: StoredRun, span: Span, reading: ReadingSettings
) -> pd.DataFrame:
    """A station that no file places is taken to be the run's of that name."""
    stations = [station for file in inputs.of_kind(Kind.SOLUTION) for station in file.stations]
    placed = {inputs.names[station] for station in stations if any(station.xyz_m)}
    from_run = {name: place for name, place in _positions(run).items() if name not in placed}
    reading = reading.model_copy(update={"positions": from_run | reading.positions})
    solution = merge_solutions(inputs, span, reading)
    delays = solution.zenith.filter(["station", "time", "ztd_m", "zwd_m", "ipw_mm"])
    return _as_references(delays.merge(solution.stations[["station", *POSITION]]))


def _positions(run: StoredRun) -> dict[str, tuple[float, float, float]]:
    rows = run.table("stations")[["station", *POSITION]].to_numpy()
    return {name: (lat_deg, lon_deg, height_m) for name, lat_deg, lon_deg, height_m in rows}


def _as_references(rows: pd.DataFrame) -> pd.DataFrame:
    geoid_m = geoid_undulation_m(rows["lat_deg"].to_numpy(), rows["lon_deg"].to_numpy())
    return rows.rename(columns={"station": "name"}).assign(altitude_m=rows["height_m"] - geoid_m)


def _pairing_limits(distance_km: float) -> str:
    return f"within {distance_km:g} km, and {MAX_HEIGHT_DIFFERENCE_M:g} m in height,"


def _join_pairs(
    found: list[tuple[str, pd.DataFrame]], zenith: pd.DataFrame, distance_km: float
) -> pd.DataFrame:
    parts = [pairs.assign(reference=kind) for kind, pairs in found if len(pairs)]
    if not parts:
        first, last = map(format_time, zenith["time"].to_numpy()[[0, -1]])
        near = _pairing_limits(distance_km)
        cause = f"No reference from {first} to {last} is {near} of a station with data"
        raise InputError(cause, "Check the references' dates, or allow more with --distance-km.")
    if unpaired := [kind for kind, pairs in found if pairs.empty]:
        warn("validation", f"Nothing of the {listed(unpaired)} could be paired with a station.")
    pairs = pd.concat(parts).rename(
        columns={"ipw_mm": "reference_ipw_mm", "ztd_m": "reference_ztd_m"}
    )
    return pairs[PAIR_COLUMNS].sort_values(PAIR_COLUMNS[:4], ignore_index=True)


def _write(pairs: pd.DataFrame, run: StoredRun, folder: Path, pictures: bool) -> list[Path]:
    picture, table = "comparison.png", "comparison.csv"
    with new_results(folder, "comparison") as staging:
        (staging / table).write_bytes(b"".join(csv_blocks(pairs)))
        if not pictures:
            return [folder / table]
        from gnssmet.display.comparison import comparison_figure
        from gnssmet.display.sheet import Caption
        from gnssmet.display.style import unattended

        with unattended():
            comparison_figure(pairs, Caption.of_run(run.record)).savefig(staging / picture)
    return [folder / picture, folder / table]
