"""The picture stage: what people look at, from the staged files and the record."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from gnssmet.config.settings import Settings
from gnssmet.core.interpolation import MAX_SERIES_STEP
from gnssmet.core.notices import collect
from gnssmet.core.record import RunRecord
from gnssmet.display.animation import draw_frames
from gnssmet.display.atlas import Atlas
from gnssmet.display.lettering import warn_of_missing_letters
from gnssmet.display.report.layers import map_layers
from gnssmet.display.report.page import Tab, report_data, report_page
from gnssmet.display.report.series import Series
from gnssmet.display.report.tomography import tomography_tab
from gnssmet.display.sheet import Caption, span_label
from gnssmet.display.sky import Skies, draw_skies
from gnssmet.display.style import Scale, unattended
from gnssmet.formats.netcdf import NetcdfFile
from gnssmet.formats.solution_file import read_table
from gnssmet.geodesy.time import DAY
from gnssmet.pipeline.record import Stopwatch
from gnssmet.storage.commit import Update
from gnssmet.storage.runs import MAPS, SOLUTION, StoredRun


def picture_stage(update: Update, record: RunRecord, settings: Settings) -> RunRecord:
    """Stage the maps' pictures, the animation, the sky plots and the report."""
    watch = Stopwatch()
    with watch.stage("pictures"), collect() as notices, unattended():
        warn_of_missing_letters([record.name, *record.summary.stations])
        series, skies = _gather(update.current(SOLUTION), record)
        span = span_label(series.start, series.end)
        draw_skies(skies, Caption.of_run(record), span, update.staging)
        with _open_atlas(update, record) as atlas:
            if atlas:
                scale, caption = _scale(record, settings), atlas.caption(record)
                draw_frames(atlas, scale, caption, settings.pictures, update.staging, update.folder)
            _write_report(update, record, settings, atlas, series, skies)
    return record.with_stage("map", notices, watch.times_s)


def report_stage(update: Update, record: RunRecord, settings: Settings) -> None:
    """Stage the report alone."""
    with _open_atlas(update, record) as atlas:
        _write_report(update, record, settings, atlas, *_gather(update.current(SOLUTION), record))


def stored_report_data(run: StoredRun, settings: Settings) -> tuple[dict[str, Any], Caption]:
    """What the report's scripts draw of a stored run, and its caption."""
    record, read = run.record, partial(read_table, run.solution)
    layers, caption = None, Caption.of_run(record)
    if record.map:
        with run.maps() as maps:
            atlas = Atlas.of(maps, record.map, read)
            layers, caption = map_layers(atlas, _scale(record, settings)), atlas.caption(record)
    return report_data(read("stations"), *_gather(run.solution, record), layers), caption


@contextmanager
def _open_atlas(update: Update, record: RunRecord) -> Iterator[Atlas | None]:
    if record.map is None:
        yield None
        return
    with xr.open_dataset(update.current(MAPS), cache=False) as maps:
        yield Atlas.of(maps, record.map, partial(read_table, update.current(SOLUTION)))


def _scale(record: RunRecord, settings: Settings) -> Scale:
    assert record.map is not None
    (low_mm, high_mm), fixed_mm = record.map.range_mm, settings.pictures.range_mm
    return Scale.between(*fixed_mm) if fixed_mm else Scale.covering(low_mm, high_mm)


def _write_report(
    update: Update,
    record: RunRecord,
    settings: Settings,
    atlas: Atlas | None,
    series: Series,
    skies: Skies,
) -> None:
    layers = map_layers(atlas, _scale(record, settings)) if atlas else None
    caption = atlas.caption(record) if atlas else Caption.of_run(record)
    stations = read_table(update.current(SOLUTION), "stations")
    field = tomography_tab(update.current, record.files)
    tabs = [Tab("vapour", "3-D field", field)] if field else []
    page = report_page(record, stations, series, skies, layers, caption, tabs)
    (update.staging / "report.html").write_text(page, "utf-8", "backslashreplace")


def _gather(solution: NetcdfFile, record: RunRecord) -> tuple[Series, Skies]:
    summary = record.summary
    start, end = np.datetime64(summary.start, "ns"), np.datetime64(summary.end, "ns")
    series, skies = Series(summary.stations, start, end), Skies(summary.stations)
    for date in record.quality.days:
        midnight: np.datetime64 = np.datetime64(date, "ns")
        last = midnight + DAY - np.timedelta64(1, "ns")
        series.add(
            read_table(solution, "zenith", midnight - MAX_SERIES_STEP, last + MAX_SERIES_STEP),
            midnight,
        )
        skies.add(read_table(solution, "slants", midnight, last))
    return series, skies
