"""Maps of a run's frames: single figures (7 to 9 of Luo et al. 2008), and the fast painter."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.path import Path
from PIL import Image

from gnssmet.core.arrays import FloatArray
from gnssmet.display import style
from gnssmet.display.panel import MapPanel, view_of
from gnssmet.display.sheet import Caption, Sheet
from gnssmet.display.style import Palette, Scale
from gnssmet.maps.region import Region

SUBJECT, COLOUR_BAR = "Integrated precipitable water", "IPW (mm)"


@dataclass(frozen=True)
class Scene:
    """One frame's fields on (y, x), and what is written around them."""

    region: Region
    caption: Caption
    time: str
    m3_mm: FloatArray
    m2_mm: FloatArray


def map_figure(scene: Scene) -> Figure:
    """The map, in a scale of its own."""
    sheet, (panel,) = _maps(scene, SUBJECT, ("",))
    _fill(sheet, panel, scene.m3_mm, _covering(scene.m3_mm), COLOUR_BAR)
    return sheet.figure


def isolines_figure(scene: Scene) -> Figure:
    """M2 beside M3, with the same colours and isolines."""
    sheet, panels = _maps(
        scene, SUBJECT, ("M2: zenith values alone", "M3: with paths and gradients")
    )
    scale = _covering(np.array([scene.m2_mm, scene.m3_mm]))
    for panel, values_mm in zip(panels, (scene.m2_mm, scene.m3_mm), strict=True):
        _fill(sheet, panel, values_mm, scale, COLOUR_BAR)
    return sheet.figure


def differences_figure(scene: Scene) -> Figure:
    """M3 − M2 beside its size as a share of M3."""
    sheet, panels = _maps(
        scene, "What paths and gradients add", ("Absolute difference", "Relative difference")
    )
    difference_mm = scene.m3_mm - scene.m2_mm
    relative_pct = 100 * np.abs(difference_mm) / np.where(scene.m3_mm > 0, scene.m3_mm, np.nan)
    max_mm, max_pct = (np.nan_to_num(np.abs(v)).max() for v in (difference_mm, relative_pct))
    for panel, values, scale, text in (
        (panels[0], difference_mm, Scale.about_zero(max_mm), "M3 − M2 (mm)"),
        (panels[1], relative_pct, Scale.covering(0, max_pct, "size"), "|M3 − M2| / M3 (%)"),
    ):
        panel.draw_field(values, scale)
        sheet.add_colour_bar(panel.axes, scale, text)
    return sheet.figure


def _maps(scene: Scene, subject: str, titles: tuple[str, ...]) -> tuple[Sheet, list[MapPanel]]:
    sheet = Sheet.blank(scene.caption, subject, view_of(scene.region).aspect, titles)
    sheet.time.set_text(scene.time)
    return sheet, [MapPanel(axes, scene.region) for axes in sheet.panels]


def _covering(values_mm: FloatArray) -> Scale:
    return Scale.covering(float(np.nanmin(values_mm)), float(np.nanmax(values_mm)))


def _fill(sheet: Sheet, panel: MapPanel, values_mm: FloatArray, scale: Scale, text: str) -> None:
    panel.draw_field(values_mm, scale)
    panel.draw_isolines(values_mm, scale)
    sheet.add_colour_bar(panel.axes, scale, text)


class Painter:
    """Draws frame after frame of one map. What lies under and over the field is drawn once."""

    def __init__(self, region: Region, scale: Scale, caption: Caption):
        self._scale, self._palette = scale, Palette(scale)
        self._sheet = Sheet.blank(caption, SUBJECT, view_of(region).aspect)
        self._panel = MapPanel(self._sheet.panels[0], region)
        self._sheet.add_colour_bar(self._panel.axes, scale, COLOUR_BAR)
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
