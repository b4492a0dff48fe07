"""The delays and residuals in other programs' files, merged into one solution."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from gnssmet.atmosphere.mapping import MappingFunction
from gnssmet.atmosphere.weather import WeatherSource
from gnssmet.core.errors import InputError
from gnssmet.core.notices import Notice, announce, collect, leave_out, listed, warn
from gnssmet.core.solution import (
    DOUBLE_DIFFERENCE_COLUMNS,
    PATH_COLUMNS,
    ZENITH_COLUMNS,
    Solution,
    table,
)
from gnssmet.estimation.settings import EstimationSettings
from gnssmet.formats.format import Kind
from gnssmet.formats.settings import ReadingSettings
from gnssmet.formats.solutions.imported import STATION_KEYS, ImportedSolution, Marker
from gnssmet.geodesy.heights import sites_of
from gnssmet.geodesy.time import DAY, Span
from gnssmet.inputs.files import Files, InputFile, Inputs
from gnssmet.inputs.positions import locate
from gnssmet.inputs.products import gather_orbits
from gnssmet.retrieval.imported_delays import clean_delays
from gnssmet.retrieval.imported_paths import complete_paths

# A long file is cut into pieces of 4, 32, 256... days, so that a day's work does not grow with it.
MIN_PIECE_DAYS, PIECE_RATIO = 4, 8
PIECE_OVERLAP = 2 * DAY
# A judgement: two solutions for one antenna agree better than this, plus so many sigmas.
MAX_DISAGREEMENT_M, DISAGREEMENT_SIGMAS = 0.02, 4.0


def merge_solutions(
    inputs: Inputs, span: Span, settings: ReadingSettings, exclude: Collection[str] = ()
) -> Solution:
    """The solution that other programs' files hold for a span, both ends included.

    Paths and double differences are as the files give them; `with_lines_of_sight` completes them.
    Raises InputError where no station has usable delays.
    """
    files = inputs.between(*span, {}).of_kind(Kind.SOLUTION)
    parts = [_renamed(file, inputs, span) for file in files]
    tables = {
        name: _without(_stacked([part.tables[name] for part in parts], empty), exclude)
        for name, empty in ImportedSolution().tables.items()
    }
    delays = tables["zenith"]
    delays = delays[delays.filter(["ztd_m", "zwd_m"]).notna().any(axis=1)]
    if delays.empty:
        remedy = "Residuals need the zenith delays of their solution. Check stations.exclude too."
        raise InputError("No zenith delays were found for the wanted time", remedy)
    _warn_of_mixing(files, parts)
    own: dict[str, list[Marker]] = {}
    for marker in (marker for part in parts for marker in part.markers if marker.on_earth):
        own.setdefault(marker.name, []).append(marker)
    columns = (rows[key] for rows in tables.values() for key in STATION_KEYS if key in rows)
    names = {name for column in columns for name in column.unique()}

    with collect() as notices:
        stations = locate(names, own, inputs, span[0] + (span[1] - span[0]) / 2, settings)
        sites = sites_of(stations)
        series = clean_delays(_without_conflicts(delays), sites)
    if series.empty:
        raise _no_station(notices)
    for notice in notices:
        announce(notice)
    unplaced = names - set(stations["station"])
    return Solution(
        stations,
        table(
            ZENITH_COLUMNS, _with_gradients(series, tables["gradients"]).dropna(axis=1, how="all")
        ),
        table(PATH_COLUMNS, _without(tables["paths"], unplaced)),
        table(DOUBLE_DIFFERENCE_COLUMNS, _without(tables["double_differences"], unplaced)),
        {"imported": {"formats": sorted({file.format for file in files}), "files": len(files)}},
    )


def with_lines_of_sight(
    solution: Solution,
    inputs: Inputs,
    weather: WeatherSource,
    mapping: MappingFunction,
    settings: EstimationSettings,
    sparse: bool,
) -> Solution:
    """A merged solution with its paths completed from the orbits at hand, if any."""
    orbits, needed = None, not solution.double_differences.empty
    if needed or inputs.of_kind(Kind.ORBITS, Kind.NAVIGATION):
        time = solution.zenith["time"].to_numpy()
        try:
            orbits, _, _ = gather_orbits(inputs, time.min(), time.max())
        except InputError as error:
            lost = "The double differences give no slants" if needed else "Orbits give no slants"
            warn("orbits", f"{lost}. {error}")
    return complete_paths(solution, orbits, weather, mapping, settings, sparse)


def load_span(file: InputFile[ImportedSolution], span: Span) -> ImportedSolution:
    """A solution file's rows within a span, both ends included."""
    short = span[1] - span[0] <= PIECE_OVERLAP
    return _within(_piece(file, span[0], MIN_PIECE_DAYS) if short else file.load(), span)


def _renamed(file: InputFile[ImportedSolution], inputs: Inputs, span: Span) -> ImportedSolution:
    """A file's content within a span, with the stations called as in the results."""
    part = load_span(file, span)
    names = {identity.marker: inputs.names[identity] for identity in file.stations}
    tables = {}
    for name, rows in part.tables.items():
        if len(rows):
            keys = rows.columns.intersection(STATION_KEYS)
            tables[name] = rows.assign(**{key: rows[key].map(names) for key in keys})
    markers = [replace(m, name=names[m.name]) for m in part.markers if m.name in names]
    return replace(part, markers=tuple(markers), **tables)


def _stacked(tables: list[pd.DataFrame], empty: pd.DataFrame) -> pd.DataFrame:
    return pd.concat([rows for rows in tables if len(rows)] or [empty], ignore_index=True)


def _without(rows: pd.DataFrame, stations: Collection[str]) -> pd.DataFrame:
    return rows[~rows.filter(STATION_KEYS).isin(list(stations)).any(axis=1)]


def _with_gradients(rows: pd.DataFrame, pieces: pd.DataFrame) -> pd.DataFrame:
    """Gradients from files of their own. At a boundary the later piece holds."""
    axes = ["gradient_north_m", "gradient_east_m"]
    values, time = rows[axes].to_numpy(copy=True), rows["time"].to_numpy()
    rows_of = rows.groupby("station").indices
    for piece in pieces.sort_values("start").itertuples():
        own = rows_of.get(piece.station, np.array([], int))
        covered = own[(time[own] >= piece.start) & (time[own] <= piece.end)]
        values[covered] = piece.gradient_north_m, piece.gradient_east_m
    return rows.assign(**dict(zip(axes, values.T, strict=True)))


def _warn_of_mixing(files: Files[ImportedSolution], parts: list[ImportedSolution]) -> None:
    formats: dict[str, set[str]] = {}
    for file, part in zip(files, parts, strict=True):
        for name in part.zenith["station"].unique():
            formats.setdefault(name, set()).add(file.format)
    if mixed := sorted(name for name, found in formats.items() if len(found) > 1):
        kinds = sorted(set().union(*(formats[name] for name in mixed)))
        warn(
            "delays",
            f"The delays of {listed(mixed)} come from several kinds of file ({listed(kinds)}) and "
            "are merged. If these are different solutions, give only one.",
        )


def _without_conflicts(rows: pd.DataFrame) -> pd.DataFrame:
    """Delays of one name and time that disagree are not one station's, and none can be preferred.

    An epoch is kept if most of its other delays agree with the one that has the smallest sigma.
    """
    keys = ["station", "time"]
    again = rows[rows.duplicated(keys, keep=False)].sort_values("ztd_sigma_m", kind="stable")
    if again.empty:
        return rows
    values = again.reindex(columns=["ztd_m", "zwd_m", "ztd_sigma_m"])
    epoch = again.groupby(keys).ngroup()
    off_m = (values - values.groupby(epoch).transform("first")).abs()
    limit_m = MAX_DISAGREEMENT_M + DISAGREEMENT_SIGMAS * values["ztd_sigma_m"].fillna(0)
    differs = (off_m["ztd_m"].fillna(off_m["zwd_m"]) > limit_m).groupby(epoch)
    torn = again[differs.transform("mean") >= 0.5]
    kept = rows.drop(index=torn.index)
    cause = f"delays of one name and time differ by over {1000 * MAX_DISAGREEMENT_M:.0f} mm"
    remedy = "Give namesakes their own names or positions, and give one solution at a time"
    for name in sorted(lost := set(torn["station"]) - set(kept["station"])):
        leave_out("stations", name, f"{cause}. {remedy}")
    if len(partly := torn[~torn["station"].isin(lost)].drop_duplicates(keys)):
        names = listed(sorted(set(partly["station"])))
        warn("delays", f"{len(partly):,} epochs of {names} are left out: {cause}. {remedy}.")
    return kept


def _no_station(notices: list[Notice]) -> InputError:
    lost = [notice.message for notice in notices if notice.left_out]
    more = [f"({len(lost) - 1} more stations are left out.)"] if len(lost) > 1 else []
    return InputError("No station has usable delays", " ".join([*lost[:1], *more]))


def _piece(file: InputFile[ImportedSolution], start: np.datetime64, days: int) -> ImportedSolution:
    """Each piece is cut from a longer one, and is spooled for the following days."""
    if not file.spooled or len(file.days) <= 2 * days:
        return file.load()
    date = start.astype("datetime64[D]")
    first = date - date.astype(int) % days
    spool, key = file.spooled[0], f"{file.spooled[1]}.{first}-{days}"
    piece: ImportedSolution | None = spool.recall(key)
    if piece is None:
        longer = _piece(file, start, PIECE_RATIO * days)
        piece = _within(longer, (first, first + days * DAY + PIECE_OVERLAP))
        spool.store(key, piece)
    return piece


def _within(part: ImportedSolution, span: Span) -> ImportedSolution:
    tables = {
        name: rows[rows[key].between(*span)]
        for name, rows in part.tables.items()
        for key in ("time", "time_gps")
        if len(rows) and key in rows
    }
    return replace(part, **tables)
