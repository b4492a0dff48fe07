"""Drawing frame after frame of one map. All that stays the same is drawn once."""

from typing import Any

import numpy as np
from matplotlib.path import Path
from PIL import Image

from gnssmet.core.arrays import FloatArray
from gnssmet.display import style
from gnssmet.display.palette import Palette
from gnssmet.display.panel import MapPanel, view_of
from gnssmet.display.scales import Scale
from gnssmet.display.sheet import Caption, Sheet
from gnssmet.maps.region import Region

SUBJECT, BAR = "Integrated precipitable water", "IPW (mm)"


class Painter:
    """Stacks the ground, a field, its isolines, and the lines and names above them."""

    def __init__(self, region: Region, scale: Scale, caption: Caption):
        self._scale, self._palette = scale, Palette(scale)
        self._sheet = Sheet.blank(caption, SUBJECT, view_of(region).aspect)
        self._panel = MapPanel(self._sheet.panels[0], region)
        self._sheet.add_colour_bar(self._panel.axes, scale, BAR)
        self._canvas: Any = self._sheet.figure.canvas
        self._pixels = self._draw_fixed_layers()
        self._plan_field()

    def paint(self, ipw_mm: FloatArray, time: str) -> Image.Image:
        """The picture of a field on (y, x), with a colour table that is the same for all."""
        np.copyto(self._pixels, self._ground)
        self._paint_field(ipw_mm)
        for artist in self._panel.draw_isolines(ipw_mm, self._scale):
            self._panel.axes.draw_artist(artist)
            artist.remove()
        self._sheet.time.set_text(time)
        self._sheet.figure.draw_artist(self._sheet.time)
        picture = Image.fromarray(self._pixels).convert("RGB")
        picture.paste(self._overlay, mask=self._overlay)
        return self._palette.apply(picture)

    def _draw_fixed_layers(self) -> np.ndarray:
        """Keep what lies below and above the field; return the canvas's own memory."""
        axes = self._panel.axes
        above = [*axes.collections, *axes.patches, *axes.lines, *axes.texts]
        above = sorted((a for a in above if a.zorder > style.FIELD), key=lambda a: a.zorder)
        for artist in above:
            artist.set_animated(True)
        self._canvas.draw()
        pixels = np.asarray(self._canvas.buffer_rgba())
        self._ground = pixels.copy()
        self._canvas.get_renderer().clear()
        for artist in above:
            axes.draw_artist(artist)
        self._overlay = Image.fromarray(pixels.copy())
        return pixels

    def _plan_field(self) -> None:
        """Find the pixels within the outline, and the part of the grid that they show."""
        region, to_pixels = self._panel.region, self._panel.axes.transData
        outline = to_pixels.transform(region.outline_m)
        low, high = (
            np.floor(outline.min(axis=0)).astype(int),
            np.ceil(outline.max(axis=0)).astype(int),
        )
        x, y = (np.arange(a, b) + 0.5 for a, b in zip(low, high, strict=True))
        centres = np.stack(np.meshgrid(x, y), axis=-1)
        self._inside = Path(outline).contains_points(centres.reshape(-1, 2)).reshape(len(y), len(x))
        # Rows count upward here, as on the grid.
        self._window = self._pixels.view(np.uint32)[::-1, :, 0][low[1] : high[1], low[0] : high[0]]
        left_m, _, bottom_m, _ = self._panel.extent_m
        corners_m = to_pixels.inverted().transform([low, high]) - [left_m, bottom_m]
        self._cells = tuple((corners_m / (region.x_m[1] - region.x_m[0])).ravel())
        opaque = np.column_stack([self._scale.bands, np.ones(len(self._scale.bands))])
        self._colours = np.round(255 * opaque).astype(np.uint8).view(np.uint32)[:, 0]

    def _paint_field(self, values: FloatArray) -> None:
        # Pillow resamples several times faster than matplotlib.
        field = Image.fromarray(values.take(self._panel.rim).astype(np.float32))
        size, smooth = self._inside.shape[::-1], Image.Resampling.BILINEAR
        fine = np.asarray(
            field.transform(size, Image.Transform.EXTENT, self._cells, smooth, fillcolor=np.nan)
        )
        shown = self._inside & np.isfinite(fine)
        self._window[shown] = self._colours[self._scale.band_of(fine[shown])]
