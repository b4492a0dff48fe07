"""Many files' delays and residuals, as one solution."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from gnssmet.core.errors import InputError
from gnssmet.core.notices import Notice, announce, collect, listed, warn
from gnssmet.core.solution import (
    DOUBLE_DIFFERENCE_COLUMNS,
    PATH_COLUMNS,
    ZENITH_COLUMNS,
    Solution,
    table,
)
from gnssmet.formats.settings import ReadingSettings
from gnssmet.formats.solutions.imported import STATION_KEYS, Imported, Marker
from gnssmet.geodesy.site import Site
from gnssmet.geodesy.time import Span
from gnssmet.pipeline.importing.pieces import load_span
from gnssmet.pipeline.importing.positions import locate
from gnssmet.pipeline.importing.sampling import evenly_sampled
from gnssmet.pipeline.importing.screening import plausible_delays, steady_delays
from gnssmet.pipeline.inputs import InputFile, Inputs


def merge_solutions(
    inputs: Inputs, span: Span, settings: ReadingSettings, exclude: Collection[str] = ()
) -> Solution:
    """The solution that other programs' files hold for a span, both ends included.

    Paths and double differences are as the files give them; `with_lines_of_sight` completes them.
    Raises InputError where no station has usable delays.
    """
    files = inputs.between(*span, {}).of_kind("solution")
    parts = [_renamed(file, inputs, span) for file in files]
    tables = {
        name: _without(_stacked([part.tables[name] for part in parts], empty), exclude)
        for name, empty in Imported().tables.items()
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
        series = _series(delays, stations)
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


def _renamed(file: InputFile, inputs: Inputs, span: Span) -> Imported:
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


def _series(delays: pd.DataFrame, stations: pd.DataFrame) -> pd.DataFrame:
    """One series for each station. Where windows overlap, the smallest sigma wins."""
    sites = {row[0]: Site.at(*row) for row in stations.itertuples(index=False)}
    rows = delays[delays["station"].isin(list(sites))]
    if rows.empty or (rows := plausible_delays(rows, sites)).empty:
        return rows
    rows = rows.sort_values(["station", "time", "ztd_sigma_m"]).drop_duplicates(["station", "time"])
    return evenly_sampled(steady_delays(rows))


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


def _warn_of_mixing(files: list[InputFile], parts: list[Imported]) -> None:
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


def _no_station(notices: list[Notice]) -> InputError:
    lost = [notice.message for notice in notices if notice.left_out]
    more = [f"({len(lost) - 1} more stations are left out.)"] if len(lost) > 1 else []
    return InputError("No station has usable delays", " ".join([*lost[:1], *more]))
