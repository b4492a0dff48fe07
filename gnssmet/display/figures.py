"""Maps of a run's frames: single figures (7 to 9 of Luo et al. 2008), and the fast painter."""

from dataclasses import replace

import numpy as np
from matplotlib.artist import Artist
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.path import Path
from scipy.sparse import csr_array

from gnssmet.core.arrays import FloatArray
from gnssmet.display import lettering, style
from gnssmet.display.atlas import SHARE, Atlas, Scene
from gnssmet.display.encoding import Picture
from gnssmet.display.isolines import Isolines, draw_isolines
from gnssmet.display.panel import MapPanel, stipple_symbol
from gnssmet.display.raster import NO_BAND, Marks, Raster, pixel_centres
from gnssmet.display.sheet import Caption, Sheet
from gnssmet.display.stations import station_symbols
from gnssmet.display.style import Scale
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
        _draw_over_field(panel, scene, panel.trace_isolines(scene.ipw_mm, scale), scale)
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


def _draw_over_field(
    panel: MapPanel, scene: Scene, isolines: Isolines, scale: Scale
) -> list[Artist]:
    dots = [] if scene.share is None else panel.draw_stipple(scene.share, scene.ipw_mm, scale)
    lines = draw_isolines(panel.axes, isolines, scale)
    return dots + lines + panel.draw_stations(scene.stations, scene.ipw_mm, scale)


class Painter:
    """Draws frame after frame of one map, in three steps that different threads can take."""

    def __init__(self, atlas: Atlas, scale: Scale, caption: Caption):
        self._scale = scale
        self._sheet, (self._panel,) = _water_sheet(atlas, caption, scale)
        self._panel.draw_relief()
        axes, ground = self._panel.axes, atlas.ground
        overlay = [*axes.images, *axes.collections, *axes.patches, *axes.lines, *axes.texts]
        overlay += axes.spines.values()
        overlay = sorted((a for a in overlay if a.zorder > style.FIELD), key=lambda a: a.zorder)
        edge_px = axes.transData.transform(ground.edge_m)
        window, x_px, y_px = pixel_centres(self._sheet.figure, edge_px)
        self._raster = Raster(self._sheet.figure, overlay, scale, window)
        to_metres = axes.transData.inverted().transform
        x_m, y_m = (to_metres(np.column_stack([px, px]))[:, n] for n, px in enumerate([x_px, y_px]))
        self._outside = ~inside_hull(ground.edge_m, np.dstack(np.meshgrid(x_m, y_m)))
        self._across = _linear_weights(ground.x_m, x_m)
        self._downward = _linear_weights(ground.y_m, y_m)
        self._cautions: dict[str, Marks] = {}

    def trace(self, scene: Scene) -> Isolines:
        """The first step."""
        return self._panel.trace_isolines(scene.ipw_mm, self._scale)

    def mark(self, scene: Scene, isolines: Isolines) -> list[Marks]:
        """The second, and the only one that uses matplotlib: lines, dots and letters."""
        artists = _draw_over_field(self._panel, scene, isolines, self._scale)
        artists.append(self._time(scene.time))
        marks = self._raster.draw(
            [artist for artist in artists if artist.zorder < style.LINES],
            [artist for artist in artists if artist.zorder >= style.LINES],
        )
        for artist in artists:
            artist.remove()
        # Text is slow to draw, and most frames have the caution of the one before.
        if (caution := scene.stations.caution) not in self._cautions:
            self._sheet.caution.set_text(caution)
            self._cautions = {caution: self._raster.draw([], [self._sheet.caution])}
        return [marks, self._cautions[caution]]

    def paint(self, scene: Scene, marks: list[Marks]) -> Picture:
        """The third: the field under its marks, with a palette that all frames share."""
        # One axis at a time is many times faster than matplotlib's or Pillow's resampling.
        field = scene.ipw_mm.take(self._panel.rim).astype(np.float32, copy=False)
        fine = self._downward @ (self._across @ field.T).T
        with np.errstate(invalid="ignore"):  # the band of a NaN is not shown
            bands = self._scale.band_of(fine)
        np.copyto(bands, NO_BAND, where=np.isnan(fine) | self._outside)
        return self._raster.compose(bands, *marks)

    def _time(self, time: str) -> Artist:
        """The sheet's own text would take a fifth of a frame's time."""
        label, axes = self._sheet.time, self._panel.axes
        vertices, codes = lettering.outline(time, float(label.get_fontsize()))
        shape = Path(vertices - [vertices[:, 0].max(), 0], codes)
        end_px = label.get_transform().transform([label.get_position()]).round()
        end_m = axes.transData.inverted().transform(end_px)
        drawn = lettering.draw_shapes(axes, [shape], end_m, np.array([to_rgb(style.INK)]))
        drawn.set_clip_on(False)
        return drawn


def _linear_weights(axis_m: FloatArray, at_m: FloatArray) -> csr_array:
    """The matrix that interpolates from an axis's cells to places along it."""
    position = np.interp(at_m, axis_m, np.arange(len(axis_m)))
    cells, share = np.r_[np.floor(position), np.ceil(position)].astype(int), position % 1
    places, weights = np.tile(np.arange(len(at_m)), 2), np.r_[1 - share, share]
    return csr_array((weights, (places, cells)), (len(at_m), len(axis_m)), np.float32)
