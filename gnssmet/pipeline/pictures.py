"""The picture stage: what people look at, from the staged files and the record."""

from pathlib import Path

import numpy as np
import xarray as xr

from gnssmet.config.settings import Settings
from gnssmet.core.interpolation import MAX_SERIES_STEP
from gnssmet.core.notices import collect
from gnssmet.core.record import RunRecord
from gnssmet.display.animation import draw_frames
from gnssmet.display.report.layers import map_layers
from gnssmet.display.report.page import report_page
from gnssmet.display.report.series import Series
from gnssmet.display.sheet import Caption, span_label
from gnssmet.display.sky import Skies, draw_skies
from gnssmet.display.style import Scale, unattended
from gnssmet.formats.solution_file import read_table
from gnssmet.geodesy.time import DAY
from gnssmet.maps.region import Region
from gnssmet.pipeline.record import Stopwatch
from gnssmet.storage.commit import Update
from gnssmet.storage.runs import MAPS, SOLUTION


def picture_stage(
    update: Update, record: RunRecord, region: Region | None, settings: Settings
) -> RunRecord:
    """Stage the maps' pictures, the animation, the sky plots and the report."""
    watch = Stopwatch()
    with watch.stage("pictures"), collect() as notices:
        _draw(update, record, region, settings)
    return record.with_stage("map", notices, watch.times_s)


@unattended()
def _draw(update: Update, record: RunRecord, region: Region | None, settings: Settings) -> None:
    caption, mapped = Caption.of_run(record), None
    if region and record.map:
        low_mm, high_mm = record.map.range_mm
        scale = Scale.covering(low_mm, high_mm)
        with xr.open_dataset(update.current(MAPS), cache=False) as maps:
            draw_frames(
                maps, region, scale, caption, settings.pictures, update.staging, update.folder
            )
            mapped = region, map_layers(maps, region, scale)
    solution = update.current(SOLUTION)
    series, skies = _gather(solution, record)
    draw_skies(skies, caption, span_label(series.start, series.end), update.staging)
    page = report_page(record, read_table(solution, "stations"), series, skies, mapped)
    (update.staging / "report.html").write_text(page, "utf-8", "backslashreplace")


def _gather(solution: Path, record: RunRecord) -> tuple[Series, Skies]:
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
