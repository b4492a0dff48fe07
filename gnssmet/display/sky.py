"""Sky plots of each station's residuals and multipath, gathered a day at a time."""

import hashlib
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.image import AxesImage
from PIL import Image

from gnssmet.core.arrays import FloatArray
from gnssmet.core.notices import track
from gnssmet.display import style
from gnssmet.display.lettering import font_families
from gnssmet.display.sheet import DPI, Caption, Sheet, shorten
from gnssmet.display.style import Palette, Scale

CELLS = 60
"""Across a sky plot, so that a cell is 3° of elevation wide."""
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


def draw_skies(skies: Skies, caption: Caption, time: str, folder: Path) -> None:
    """Write sky/sky_<station>.png for the stations that have residuals."""
    if not skies.stations:
        return
    scale = skies.scale()
    sheet = Sheet.blank(replace(caption, note=NOTE), "", 1.0, skies.titles)
    sheet.time.set_text(time)
    sheet.subject.set(color=style.INK, weight="bold", size=11, family=font_families(skies.stations))
    room_px = sheet.time.get_window_extent().x0 - sheet.subject.get_window_extent().x0 - 0.2 * DPI
    images = [_draw_dome(axes) for axes in sheet.panels]
    sheet.add_colour_bar(sheet.panels[-1], scale, "Mean residual (mm)", extend="both")
    canvas: Any = sheet.figure.canvas
    canvas.draw()
    ground, palette = canvas.copy_from_bbox(sheet.figure.bbox), Palette(scale)
    (folder / "sky").mkdir(exist_ok=True)
    stems = file_stems(skies.stations)
    for station, stem in track("Sky plots", stems.items(), len(stems)):
        canvas.restore_region(ground)
        sheet.subject.set_text(station)
        shorten(sheet.subject, room_px)
        sheet.figure.draw_artist(sheet.subject)
        for axes, image, means_mm in zip(
            sheet.panels, images, skies.means_mm(station), strict=False
        ):
            image.set_data(scale.mappable.to_rgba(means_mm, bytes=True))
            for artist in (image, *axes.lines, *axes.texts):
                axes.draw_artist(artist)
        picture = palette.apply(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"))
        picture.save(folder / "sky" / f"sky_{stem}.png", compress_level=3)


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


def _draw_dome(axes: Axes) -> AxesImage:
    """Rings and compass points, which like the returned image are left to be drawn later."""
    blank = np.zeros((CELLS, CELLS, 4), np.uint8)
    image = axes.imshow(blank, extent=(-1, 1, -1, 1), interpolation="nearest")
    turn = np.linspace(0, 2 * np.pi, 181)
    line: dict[str, Any] = {"color": style.FAINT_INK, "linewidth": 0.4, "animated": True}
    text: dict[str, Any] = {"ha": "center", "va": "center", "animated": True}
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
    return image
