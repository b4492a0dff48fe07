"""Maps of what was traced on a weather model's grid."""

from collections.abc import Iterator, Mapping

import numpy as np
import pyproj
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gnssmet.core.arrays import FloatArray
from gnssmet.display import style
from gnssmet.display.basemap import View
from gnssmet.display.panel import draw_basemap
from gnssmet.display.sheet import Caption, Sheet
from gnssmet.display.style import Scale
from gnssmet.formats.grid import Grid
from gnssmet.geodesy.frames import local_axes
from gnssmet.geodesy.time import format_time
from gnssmet.maps.plane import Plane

PIXELS, ARROWS = 900, 22
MAX_REGION_RADIUS_DEG = 65.0
"""A grid that reaches farther is drawn on a map of the world."""
TITLES = ("Hydrostatic", "Wet")


class TracedMaps:
    """Draws the epochs of one grid. Each pixel shows the nearest node."""

    def __init__(self, grid: Grid, surface: str):
        self._view, self._note = _view_of(grid), f"Surface: {surface}."
        self._grid = grid
        self._pixels = self._nodes(self._lattice_m(PIXELS))

    def figures(
        self, name: str, time: np.datetime64, layers: Mapping[str, FloatArray]
    ) -> Iterator[tuple[str, Figure]]:
        """Each picture of an epoch, with a word for its file."""

        def blank(subject: str, note: str = "") -> Sheet:
            caption = Caption(name, note=f"{self._note} {note}")
            sheet = Sheet.blank(caption, subject, self._view.aspect, TITLES)
            sheet.time.set_text(f"{format_time(time)} UTC")
            return sheet

        sheet = blank("Zenith delays, ray-traced")
        for panel, part, colours in zip(
            sheet.panels, ("zhd", "zwd"), ("size", "water"), strict=True
        ):
            field_mm = 1000 * layers[f"{part}_m"]
            scale = Scale.covering(np.nanmin(field_mm), np.nanmax(field_mm), colours)
            self._paint(sheet, panel, field_mm, scale)
        yield "delays", sheet.figure

        sheet = blank("Zenith delays, ray-traced minus UNB3m")
        for panel, part in zip(sheet.panels, ("zhd", "zwd"), strict=True):
            field_mm = 1000 * layers[f"{part}_minus_unb3m_m"]
            self._paint(sheet, panel, field_mm, Scale.about_zero(np.nanmax(np.abs(field_mm))))
        yield "unb3m", sheet.figure

        if np.isfinite(layers["wet_gradient_north_m"]).any():
            sheet = blank("Delay gradients", "Arrows point to where the delay grows.")
            for panel, part in zip(sheet.panels, ("hydrostatic", "wet"), strict=True):
                north_mm, east_mm = (
                    1000 * layers[f"{part}_gradient_{w}_m"] for w in ("north", "east")
                )
                size_mm = np.hypot(north_mm, east_mm)
                scale = Scale.covering(0, np.nanmax(size_mm), "size")
                self._paint(sheet, panel, size_mm, scale)
                self._draw_arrows(panel, north_mm, east_mm)
            yield "gradients", sheet.figure

    def _paint(self, sheet: Sheet, panel: Axes, field_mm: FloatArray, scale: Scale) -> None:
        (left, bottom), (right, top) = self._view.low_m, self._view.high_m
        panel.imshow(
            _at(field_mm, self._pixels),
            cmap=scale.mappable.get_cmap(),
            vmin=scale.low,
            vmax=scale.high,
            origin="lower",
            extent=(left, right, bottom, top),
            aspect="auto",
            zorder=style.FIELD,
        )
        draw_basemap(panel, self._view)
        sheet.add_colour_bar(panel, scale, "mm")

    def _draw_arrows(self, panel: Axes, north_mm: FloatArray, east_mm: FloatArray) -> None:
        xy_m = self._lattice_m(ARROWS)
        north_mm, east_mm = (_at(part, self._nodes(xy_m)) for part in (north_mm, east_mm))
        shown = np.isfinite(north_mm)
        xy_m, north_mm, east_mm = xy_m[shown], north_mm[shown], east_mm[shown]
        turn_deg = self._view.plane.convergence_deg(*self._view.plane.unproject(xy_m))
        bearing = np.arctan2(east_mm, north_mm) - np.radians(turn_deg)
        panel.quiver(
            *xy_m.T,
            np.sin(bearing),
            np.cos(bearing),
            pivot="middle",
            scale=1.6 * ARROWS,
            width=0.0025,
            color=style.INK,
            zorder=style.STATIONS,
        )

    def _lattice_m(self, across: int) -> FloatArray:
        """The middles of square cells that fill the view."""
        counts = across, round(across / self._view.aspect)
        shares = np.stack(np.meshgrid(*((np.arange(n) + 0.5) / n for n in counts)), axis=-1)
        return np.asarray(self._view.low_m + shares * self._view.size_m)

    def _nodes(self, xy_m: FloatArray) -> np.ndarray:
        """The number of the nearest node, or -1 outside the grid."""
        lat_deg, lon_deg = self._view.plane.unproject(xy_m)
        on_earth = np.isfinite(lat_deg + lon_deg)
        row, column = self._grid.locate(*np.where(on_earth, [lat_deg, lon_deg], np.nan))
        columns = self._grid.shape[1]
        return np.asarray(
            np.nan_to_num(np.rint(row) * columns + np.rint(column) % columns, nan=-1).astype(int)
        )


def _at(field: FloatArray, nodes: np.ndarray) -> FloatArray:
    return np.asarray(np.append(field, np.nan)[nodes])


def _view_of(grid: Grid) -> View:
    lat_deg, lon_deg = grid.place(*np.meshgrid(*(np.linspace(0, n - 1, 25) for n in grid.shape)))
    up = local_axes(lat_deg, lon_deg)[..., 2, :]
    x, y, z = middle = up.mean(axis=(0, 1))
    if (up @ middle).min() <= np.cos(np.radians(MAX_REGION_RADIUS_DEG)) * np.linalg.norm(middle):
        world = Plane(pyproj.CRS(proj="eqc", datum="WGS84"))
        corner_m = world.project(np.array(89.9), np.array(179.9))
        return View(world, -corner_m, corner_m)
    lat, lon = np.degrees([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)]).round(2)
    plane = Plane(pyproj.CRS(proj="laea", lat_0=lat, lon_0=lon, datum="WGS84"))
    xy_m = plane.project(lat_deg, lon_deg)
    return View.around(plane, np.array([xy_m - 1000, xy_m + 1000]), margin=0.02)
