"""The picture stage: what people look at, from the staged files and the record."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gnssmet.config.settings import Settings
from gnssmet.core.interpolation import MAX_SERIES_STEP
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
from gnssmet.storage.commit import Update


@unattended()
def picture_stage(
    change: Update, record: dict[str, Any], region: Region | None, settings: Settings
) -> None:
    """Stage the maps' pictures, the animation, the sky plots and the report."""
    caption, mapped = Caption.of_run(record), None
    if region:
        scale = Scale.covering(*record["map"]["range_mm"])
        with xr.open_dataset(change.current("ipw.nc"), cache=False) as maps:
            draw_frames(
                maps, region, scale, caption, settings.pictures, change.staging, change.folder
            )
            mapped = region, map_layers(maps, region, scale)
    solution = change.current("solution.nc")
    series, skies = _gather(solution, record)
    draw_skies(skies, caption, span_label(series.start, series.end), change.staging)
    page = report_page(record, read_table(solution, "stations"), series, skies, mapped)
    (change.staging / "report.html").write_text(page, "utf-8", "backslashreplace")


def _gather(solution: Path, record: dict[str, Any]) -> tuple[Series, Skies]:
    summary = record["summary"]
    start, end = (np.datetime64(summary[name], "ns") for name in ("start", "end"))
    series, skies = Series(summary["stations"], start, end), Skies(summary["stations"])
    for date in record["quality"]["days"]:
        midnight: np.datetime64 = np.datetime64(date, "ns")
        last = midnight + DAY - np.timedelta64(1, "ns")
        series.add(
            read_table(solution, "zenith", midnight - MAX_SERIES_STEP, last + MAX_SERIES_STEP),
            midnight,
        )
        skies.add(read_table(solution, "slants", midnight, last))
    return series, skies
