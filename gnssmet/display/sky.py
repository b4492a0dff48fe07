"""Sky plots of each station's residuals and multipath, gathered a day at a time."""

import hashlib
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any
from urllib.parse import quote

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from gnssmet.core.arrays import FloatArray
from gnssmet.display import style
from gnssmet.display.encoding import Picture
from gnssmet.display.lettering import font_families
from gnssmet.display.raster import NO_BAND, Raster, pixel_centres
from gnssmet.display.sheet import DPI, Caption, Sheet, shorten
from gnssmet.display.style import Scale

CELLS = 60
"""Across a sky plot, so that a cell is 3° of elevation wide."""
SLANT_COLUMNS = ["station", "azimuth_deg", "elevation_deg", "residual_m", "multipath_m"]
MAX_STEM = 100
"""Letters of a file's name, well within what any file system takes."""

NOTE = "Means in cells of 3°, by azimuth and elevation. One scale for all stations; white: no path."


class Skies:
    """Mean residual and multipath in the cells of a sky plot, north up and east to the right."""

    def __init__(self, stations: Sequence[str]):
        self._stations = pd.Index(stations)
        self._sums = np.zeros((3, len(stations), CELLS, CELLS), np.float32)

    def add(self, slants: pd.DataFrame) -> None:
        """Count those slants that have a residual."""
        slants = slants[slants["residual_m"].notna()]
        station = self._stations.get_indexer(slants["station"])
        azimuth = np.radians(slants["azimuth_deg"].to_numpy())
        radius = 1 - slants["elevation_deg"].to_numpy() / 90
        row, column = (
            np.clip((1 + radius * side) * CELLS / 2, 0, CELLS - 1).astype(int)
            for side in (-np.cos(azimuth), np.sin(azimuth))
        )
        cell = np.ravel_multi_index((station, row, column), self._sums.shape[1:])
        weights = (None, 1000 * slants["residual_m"], 1000 * slants["multipath_m"].fillna(0))
        for total, weight in zip(self._sums, weights, strict=True):
            total += np.bincount(cell, weight, total.size).reshape(total.shape)

    def merge(self, other: "Skies") -> None:
        """Count the slants that another has counted, of the same stations."""
        self._sums += other._sums

    @property
    def stations(self) -> list[str]:
        """Those that have residuals."""
        return list(self._stations[self._sums[0].any(axis=(1, 2))])

    @property
    def titles(self) -> tuple[str, ...]:
        """What `means_mm` gives. Multipath is shown only where some was removed."""
        return ("Residuals", "Multipath map")[: 1 + self._sums[2].any()]

    def means_mm(self, station: str) -> FloatArray:
        """Residuals and multipath on (2, row, column); NaN where no satellite passed."""
        count, *totals = self._sums[:, self._stations.get_loc(station)].astype(float)
        return np.asarray(np.array(totals) / np.where(count > 0, count, np.nan))

    def scale(self) -> Scale:
        """One for all stations, so that they can be compared."""
        seen = self._sums[0] > 0
        sizes_mm = np.abs(self._sums[1][seen] / self._sums[0][seen])
        return Scale.about_zero(float(np.percentile(sizes_mm, 97)) if seen.any() else 1.0)


def draw_skies(
    means_mm: Mapping[str, FloatArray],
    titles: tuple[str, ...],
    scale: Scale,
    caption: Caption,
    time: str,
) -> Iterator[Picture]:
    """The picture of each station, from its `Skies.means_mm`."""
    sheet = Sheet.blank(replace(caption, note=NOTE), "", 1.0, titles)
    sheet.time.set_text(time)
    room_px = sheet.time.get_window_extent().x0 - sheet.subject.get_window_extent().x0 - 0.2 * DPI
    domes = [artist for axes in sheet.panels for artist in _draw_dome(axes)]
    sheet.add_colour_bar(sheet.panels[-1], scale, "Mean residual (mm)", extend="both")
    corners_px = np.array([axes.transData.transform([(-1, 1), (1, -1)]) for axes in sheet.panels])
    window, x_px, y_px = pixel_centres(sheet.figure, corners_px.reshape(-1, 2))
    raster = Raster(sheet.figure, domes, scale, window)
    # The plots lie side by side in one table of cells. Its last row and column are blank.
    rows, columns = np.full(len(y_px), -1), np.full(len(x_px), -1)
    for plot, ((left, top), (right, bottom)) in enumerate(corners_px):
        for cells, share, first in (
            (rows, (y_px - top) / (bottom - top), 0),
            (columns, (x_px - left) / (right - left), plot * CELLS),
        ):
            within = (share >= 0) & (share < 1)
            cells[within] = first + (CELLS * share[within]).astype(int)
    for station, own_mm in means_mm.items():
        table_mm = np.pad(np.hstack(list(own_mm[: len(titles)])), (0, 1), constant_values=np.nan)
        bands = np.where(np.isnan(table_mm), NO_BAND, scale.band_of(np.nan_to_num(table_mm)))
        family = font_families([station])
        sheet.subject.set(text=station, color=style.INK, weight="bold", size=11, family=family)
        shorten(sheet.subject, room_px)
        yield raster.compose(bands[:, columns][rows], raster.draw([], [sheet.subject]))


def file_stems(names: Sequence[str]) -> dict[str, str]:
    """For each name, a part of a file's name that is its own, also where case is ignored."""
    quoted = {name: quote(name, safe="", errors="backslashreplace") for name in names}
    uses, stems = Counter(stem.lower() for stem in quoted.values()), {}
    for name, stem in quoted.items():
        if len(stem) > MAX_STEM or uses[stem.lower()] > 1:
            # A plus sign is in no quoted name.
            mark = "+" + hashlib.sha256(stem.encode()).hexdigest()[:8]
            stem = re.sub("%.?$", "", stem[: MAX_STEM - len(mark)]) + mark
        stems[name] = stem
    return stems


def _draw_dome(axes: Axes) -> list[Artist]:
    """Rings and compass points."""
    turn = np.linspace(0, 2 * np.pi, 181)
    line: dict[str, Any] = {"color": style.FAINT_INK, "linewidth": 0.4}
    text: dict[str, Any] = {"ha": "center", "va": "center"}
    for elevation_deg in (0, 30, 60):
        radius = 1 - elevation_deg / 90
        axes.plot(radius * np.sin(turn), radius * np.cos(turn), **line)
        if elevation_deg:
            axes.text(
                0.07, radius + 0.04, f"{elevation_deg}°", size=7, color=style.FAINT_INK, **text
            )
    for name, east, north in (("N", 0, 1), ("E", 1, 0), ("S", 0, -1), ("W", -1, 0)):
        axes.plot([0, east], [0, north], **line)
        axes.text(1.06 * east, 1.06 * north, name, size=9, color=style.INK, **text)
    axes.set(xlim=(-1.1, 1.1), ylim=(-1.1, 1.1))
    axes.set_axis_off()
    return [*axes.lines, *axes.texts]
