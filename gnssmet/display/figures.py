"""Maps of a run's frames: single figures (7 to 9 of Luo et al. 2008), and the fast painter."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from PIL import Image
from scipy.sparse import csr_array

from gnssmet.core.arrays import FloatArray
from gnssmet.display import style
from gnssmet.display.atlas import SHARE, Atlas, Scene
from gnssmet.display.panel import MapPanel, stipple_symbol
from gnssmet.display.sheet import Caption, Sheet
from gnssmet.display.stations import station_symbols
from gnssmet.display.style import Palette, Scale
from gnssmet.maps.region import inside_hull

SUBJECT = "Integrated precipitable water"


def map_figure(atlas: Atlas, index: int, caption: Caption, scale: Scale | None) -> Figure:
    """A frame's map; without a scale, in one of its own."""
    return _water_figure(atlas, caption, {"": atlas.scene(index)}, scale)


def isolines_figure(atlas: Atlas, index: int, caption: Caption, scale: Scale | None) -> Figure:
    """M2 beside M3, with the same colours and isolines."""
    scene = atlas.scene(index)
    scenes = {
        "From zenith values alone (M2)": replace(scene, ipw_mm=atlas.layer("ipw_m2", index)),
        "With slant paths and gradients (M3)": scene,
    }
    return _water_figure(atlas, caption, scenes, scale)


def differences_figure(atlas: Atlas, index: int, caption: Caption) -> Figure:
    """M3 − M2 beside its size as a share of M3."""
    scene, titles = atlas.scene(index), ("Absolute difference", "Relative difference")
    subject = "What slant paths and gradients add"
    sheet = Sheet.blank(caption, subject, atlas.ground.view.aspect, titles)
    sheet.time.set_text(scene.time)
    difference_mm = scene.ipw_mm.astype(float) - atlas.layer("ipw_m2", index)
    relative_pct = 100 * np.abs(difference_mm) / np.where(scene.ipw_mm > 0, scene.ipw_mm, np.nan)
    max_mm, max_pct = (np.nan_to_num(np.abs(v)).max() for v in (difference_mm, relative_pct))
    for axes, values, scale, text in (
        (sheet.panels[0], difference_mm, Scale.about_zero(max_mm), "With them minus without (mm)"),
        (sheet.panels[1], relative_pct, Scale.covering(0, max_pct, "size"), "Share of IPW (%)"),
    ):
        panel = MapPanel(axes, atlas.ground)
        panel.draw_field(values, scale)
        panel.draw_stations(scene.stations, values, scale, with_ipw=False)
        sheet.add_colour_bar(axes, scale, text)
    return sheet.figure


def _water_figure(
    atlas: Atlas, caption: Caption, scenes: dict[str, Scene], scale: Scale | None
) -> Figure:
    if scale is None:
        values_mm = np.array([scene.ipw_mm for scene in scenes.values()])
        scale = Scale.covering(float(np.nanmin(values_mm)), float(np.nanmax(values_mm)))
    sheet, panels = _water_sheet(atlas, caption, scale, tuple(scenes))
    for panel, scene in zip(panels, scenes.values(), strict=True):
        panel.draw_field(scene.ipw_mm, scale)
        panel.draw_relief()
        _draw_over_field(panel, scene, scale)
        sheet.time.set_text(scene.time)
        sheet.caution.set_text(scene.stations.caution)
    return sheet.figure


def _water_sheet(
    atlas: Atlas, caption: Caption, scale: Scale, titles: tuple[str, ...] = ("",)
) -> tuple[Sheet, list[MapPanel]]:
    sheet = Sheet.blank(caption, SUBJECT, atlas.ground.view.aspect, titles, keyed=True)
    sheet.add_key(station_symbols(scale) + [stipple_symbol()] * (SHARE in atlas.maps))
    for axes in sheet.panels:
        sheet.add_colour_bar(axes, scale, "IPW (mm)", "both" if scale.low > 0 else "max")
    return sheet, [MapPanel(axes, atlas.ground) for axes in sheet.panels]


def _draw_over_field(panel: MapPanel, scene: Scene, scale: Scale) -> list[Artist]:
    dots = [] if scene.share is None else panel.draw_stipple(scene.share, scene.ipw_mm, scale)
    lines = panel.draw_isolines(scene.ipw_mm, scale)
    return dots + lines + panel.draw_stations(scene.stations, scene.ipw_mm, scale)


class Painter:
    """Draws frame after frame of one map. What lies under and over the field is drawn once."""

    def __init__(self, atlas: Atlas, scale: Scale, caption: Caption):
        self._scale, self._palette = scale, Palette(scale)
        self._sheet, (self._panel,) = _water_sheet(atlas, caption, scale)
        self._panel.draw_relief()
        self._canvas: Any = self._sheet.figure.canvas
        self._pixels = self._draw_fixed_layers()
        self._page = self._ground
        self._plan_field()

    def paint(self, scene: Scene) -> Image.Image:
        """The picture of a frame, with a colour table that is the same for all."""
        sheet = self._sheet
        self._start_page(scene.stations.caution)
        self._paint_field(scene.ipw_mm)
        artists = _draw_over_field(self._panel, scene, self._scale)
        self._draw_once([artist for artist in artists if artist.zorder < style.LINES])
        covered = Image.alpha_composite(Image.fromarray(self._pixels), self._overlay)
        np.copyto(self._pixels, np.asarray(covered))
        self._draw_once([artist for artist in artists if artist.zorder >= style.LINES])
        sheet.time.set_text(scene.time)
        sheet.figure.draw_artist(sheet.time)
        return self._palette.apply(Image.fromarray(self._pixels).convert("RGB"))

    def _start_page(self, caution: str) -> None:
        """Text is slow to draw, and most frames have the caution of the one before."""
        label = self._sheet.caution
        if caution != label.get_text():
            np.copyto(self._pixels, self._ground)
            label.set_text(caution)
            self._sheet.figure.draw_artist(label)
            self._page = self._pixels.copy()
        np.copyto(self._pixels, self._page)

    def _draw_once(self, artists: list[Artist]) -> None:
        for artist in artists:
            self._panel.axes.draw_artist(artist)
            artist.remove()

    def _draw_fixed_layers(self) -> np.ndarray:
        """Keep what lies below and above the field; return the canvas's own memory."""
        axes = self._panel.axes
        above = [*axes.images, *axes.collections, *axes.patches, *axes.lines, *axes.texts]
        above += axes.spines.values()
        above = sorted((a for a in above if a.zorder > style.FIELD), key=lambda a: a.zorder)
        for artist in above:
            artist.set_visible(False)
        self._canvas.draw()
        pixels = np.asarray(self._canvas.buffer_rgba())
        self._ground: np.ndarray = pixels.copy()
        self._canvas.get_renderer().clear()
        for artist in above:
            artist.set_visible(True)
            axes.draw_artist(artist)
        self._overlay = Image.fromarray(pixels.copy())
        return pixels

    def _plan_field(self) -> None:
        """Find the pixels within the map's edge, and the part of the grid that they show."""
        ground, to_pixels = self._panel.ground, self._panel.axes.transData
        outline = to_pixels.transform(ground.edge_m)
        low, high = (
            np.floor(outline.min(axis=0)).astype(int),
            np.ceil(outline.max(axis=0)).astype(int),
        )
        x, y = (np.arange(a, b) + 0.5 for a, b in zip(low, high, strict=True))
        centres_m = to_pixels.inverted().transform(np.dstack(np.meshgrid(x, y)).reshape(-1, 2))
        centres_m = centres_m.reshape(len(y), len(x), 2)
        self._inside = inside_hull(ground.edge_m, centres_m)
        # Rows count upward here, as on the grid.
        self._window = self._pixels.view(np.uint32)[::-1, :, 0][low[1] : high[1], low[0] : high[0]]
        self._across = _linear_weights(ground.x_m, centres_m[0, :, 0])
        self._upward = _linear_weights(ground.y_m, centres_m[:, 0, 1])
        opaque = np.column_stack([self._scale.bands, np.ones(len(self._scale.bands))])
        self._colours = np.round(255 * opaque).astype(np.uint8).view(np.uint32)[:, 0]

    def _paint_field(self, values: FloatArray) -> None:
        # One axis at a time is many times faster than matplotlib's or Pillow's resampling.
        field = values.take(self._panel.rim).astype(np.float32)
        fine = self._upward @ (self._across @ field.T).T
        with np.errstate(invalid="ignore"):  # the band of a NaN is not shown
            colours = self._colours.take(self._scale.band_of(fine), mode="clip")
        np.copyto(self._window, colours, where=self._inside & np.isfinite(fine))


def _linear_weights(axis_m: FloatArray, at_m: FloatArray) -> csr_array:
    """The matrix that interpolates from an axis's cells to places along it."""
    position = np.interp(at_m, axis_m, np.arange(len(axis_m)))
    cells, share = np.r_[np.floor(position), np.ceil(position)].astype(int), position % 1
    places, weights = np.tile(np.arange(len(at_m)), 2), np.r_[1 - share, share]
    return csr_array((weights, (places, cells)), (len(at_m), len(axis_m)), np.float32)
