"""Drawing a map on matplotlib axes: base map, field, relief, and what lies over them."""

from functools import cached_property, partial

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgb
from matplotlib.lines import Line2D
from matplotlib.patches import Polygon
from scipy.ndimage import distance_transform_edt

from gnssmet.core.arrays import BoolArray, FloatArray, IntArray
from gnssmet.display import lettering, style
from gnssmet.display.atlas import Ground, StationValues
from gnssmet.display.basemap import View
from gnssmet.display.isolines import Isolines, trace_isolines
from gnssmet.display.stations import StationMarks
from gnssmet.display.style import Scale
from gnssmet.maps.region import inside_hull

RIM_CELLS = 3
STIPPLED_SHARES = 0.5, 0.2
"""Where GNSS has less than the first share there are dots, and below the second twice as many."""
DOT_SPACING_PT, DOT_PT = 7.68, 0.9


class MapPanel:
    """Axes that hold the base map, and have a place for each station's labels."""

    def __init__(self, axes: Axes, ground: Ground):
        self.axes, self.ground, self.rim = axes, ground, rim_sources(within_edge(ground))
        taken_pt = draw_basemap(axes, ground.view)
        if ground.outline_m is not None:
            dashes = 0, (4, 2)
            axes.fill(*ground.outline_m.T, fill=False, lw=0.7, ls=dashes, zorder=style.LINES)
        self.stations = StationMarks(axes, ground.sites_m, taken_pt)
        x_m, y_m = ground.x_m, ground.y_m
        x_pt, y_pt = lettering.in_points(axes, np.column_stack([x_m[[0, -1]], y_m[[0, -1]]])).T
        self._axes_pt = (
            np.linspace(x_pt[0], x_pt[1], len(x_m)),
            np.linspace(y_pt[0], y_pt[1], len(y_m)),
        )
        self._frame_pt = lettering.frame_of(axes)

    @property
    def extent_m(self) -> tuple[float, float, float, float]:
        """The grid's left, right, lower and upper edge."""
        x_m, y_m, half_m = self.ground.x_m, self.ground.y_m, self.ground.cell_m / 2
        return x_m[0] - half_m, x_m[-1] + half_m, y_m[0] - half_m, y_m[-1] + half_m

    def draw_field(self, values: FloatArray, scale: Scale) -> None:
        """Colour the mapped area."""
        image = self.axes.imshow(
            values.take(self.rim),
            scale.mappable.cmap,
            vmin=scale.low,
            vmax=scale.high,
            origin="lower",
            extent=self.extent_m,
            interpolation="bilinear",
            interpolation_stage="data",
            zorder=style.FIELD,
        )
        image.set_clip_path(Polygon(self.ground.edge_m, transform=self.axes.transData))

    def draw_relief(self) -> None:
        """Shade the terrain, lightly enough to leave the field's colours readable."""
        if (relief := self.ground.relief) is not None:
            colours = np.where(relief[..., None] > 0, to_rgb(style.PAPER), to_rgb(style.INK))
            opacity = np.maximum(style.LIGHT * relief, -style.SHADOW * relief)
            image = self.axes.imshow(
                np.dstack([colours, opacity]).astype(np.float32),
                origin="lower",
                extent=self.extent_m,
                interpolation="bilinear",
                zorder=style.FIELD + 0.5,
            )
            image.set_clip_path(Polygon(self.ground.edge_m, transform=self.axes.transData))

    def trace_isolines(self, values: FloatArray, scale: Scale) -> Isolines:
        """For `draw_isolines`. This does not use matplotlib, so any thread may call it."""
        return trace_isolines(self._axes_pt, values, scale, self.stations.taken_pt, self._frame_pt)

    def draw_stipple(self, share: FloatArray, values: FloatArray, scale: Scale) -> list[Artist]:
        """Dots where a field owes little to GNSS. Fading it would change what its colours say."""
        dots_m, cells, limits = self._stipple
        under = values.take(cells)
        shown = (share.take(cells) < limits) & np.isfinite(under)
        dark = style.lightness(scale.colours_of(under[shown])) < style.WHITE_LINES_BELOW
        return [
            self.axes.add_artist(_dots(dots_m[shown][chosen], colour))
            for chosen, colour in ((dark, style.PAPER), (~dark, style.FAINT_INK))
            if chosen.any()
        ]

    def draw_stations(
        self, stations: StationValues, values: FloatArray, scale: Scale, with_ipw: bool = True
    ) -> list[Artist]:
        """Over a field in the colours of `scale`."""
        under = partial(self._colours_at, values, scale)
        return self.stations.draw(stations, under, scale if with_ipw else None)

    @cached_property
    def _stipple(self) -> tuple[FloatArray, IntArray, FloatArray]:
        """Each dot that can show: its place, its cell, and the share below which it does."""
        left, bottom, right, top = self._frame_pt
        sparse_pt = np.mgrid[left:right:DOT_SPACING_PT, bottom:top:DOT_SPACING_PT].reshape(2, -1).T
        dots_pt = np.vstack([sparse_pt, sparse_pt + DOT_SPACING_PT / 2]) + DOT_SPACING_PT / 4
        dots_m = lettering.in_metres(self.axes, dots_pt)
        inside = inside_hull(self.ground.edge_m, dots_m)
        limits = np.repeat(STIPPLED_SHARES, len(sparse_pt))
        return dots_m[inside], self._nearest_cells(dots_m[inside]), limits[inside]

    def _nearest_cells(self, xy_m: FloatArray) -> IntArray:
        ground = self.ground
        column, row = np.rint((xy_m - [ground.x_m[0], ground.y_m[0]]) / ground.cell_m).astype(int).T
        return np.asarray(np.ravel_multi_index((row, column), self.rim.shape, mode="clip"))

    def _colours_at(self, values: FloatArray, scale: Scale, xy_m: FloatArray) -> FloatArray:
        inside = inside_hull(self.ground.edge_m, xy_m)
        found = np.where(inside, values.take(self._nearest_cells(xy_m)), np.nan)
        colours = scale.colours_of(np.nan_to_num(found))
        return np.where(np.isfinite(found)[:, None], colours, to_rgb(style.LAND))


def stipple_symbol() -> Artist:
    """For a sheet's key."""
    label = "under {:.0%} from GNSS; dense: under {:.0%}".format(*STIPPLED_SHARES)
    line = Line2D([], [], lw=1.2, ls=(0, (0.01, 2.8)), color=style.FAINT_INK, dash_capstyle="round")
    line.set_label(label.replace("%", " %"))
    return line


def _dots(xy_m: FloatArray, colour: str) -> Line2D:
    return Line2D(
        *xy_m.T, ls="none", marker="o", ms=DOT_PT, mew=0, c=colour, alpha=0.7, zorder=style.ISOLINES
    )


def within_edge(ground: Ground) -> BoolArray:
    """The cells that can have a value."""
    return inside_hull(ground.edge_m, np.stack(np.meshgrid(ground.x_m, ground.y_m), axis=-1))


def rim_sources(covered: BoolArray, stride: int = 1) -> IntArray:
    """Indices for `values.take` that carry a field a few cells past its edge.

    An outline can then cut it without steps, also on a grid thinned by `stride`.
    """
    distance, nearest = distance_transform_edt(~covered, return_indices=True)
    own = np.arange(covered.size).reshape(covered.shape)
    return np.where(distance <= RIM_CELLS * stride, own[tuple(nearest)], own)


def draw_basemap(axes: Axes, view: View) -> FloatArray:
    """Make the axes a map of the view, in metres. A field belongs at `zorder=style.FIELD`.

    Returns the boxes, in points on the figure, that labels should keep clear of.
    """
    geography, graticule = view.geography, view.graticule
    colours = [style.LAND if land else style.SEA for land, _ in geography.areas]
    polygons = [xy_m for _, xy_m in geography.areas]
    # An edge of the same colour closes the seams between the pieces of a continent.
    axes.add_collection(
        PolyCollection(polygons, color=colours, linewidths=0.4, zorder=style.GROUND)
    )
    # A light casing keeps the dark lines visible over the dark colours of moist air.
    for lines, colour, width_pt, opacity in (
        (graticule.lines, style.INK, 0.3, 0.22),
        (geography.shores, style.PAPER, 1.6, 0.55),
        (geography.borders, style.PAPER, 2.0, 0.65),
        (geography.shores, style.INK, 0.5, 0.9),
        (geography.borders, style.INK, 0.7, 0.9),
    ):
        drawn = LineCollection(lines, colors=colour, linewidths=width_pt * view.line_weight)
        drawn.set(alpha=opacity, zorder=style.LINES, joinstyle="round")
        axes.add_collection(drawn)
    for (x_m, y_m), text in graticule.inner_labels:
        label = axes.text(x_m, y_m, text, size=7, color=style.FAINT_INK, clip_on=True)
        label.set(zorder=style.LINES, path_effects=style.halo())
    axes.set_xticks(list(graticule.x_ticks), list(graticule.x_ticks.values()))
    axes.set_yticks(list(graticule.y_ticks), list(graticule.y_ticks.values()))
    axes.tick_params(labelsize=8, colors=style.FAINT_INK, length=2.5, width=0.6)
    axes.spines[:].set(color=style.FAINT_INK, linewidth=0.6, zorder=style.STATIONS)
    xlim, ylim = zip(view.low_m, view.high_m, strict=True)
    axes.set(xlim=xlim, ylim=ylim, aspect="equal", facecolor=style.SEA)
    axes.apply_aspect()
    return _draw_scale_bar(axes, view)


def _draw_scale_bar(axes: Axes, view: View) -> FloatArray:
    """In the lower left corner. Returns its box, if the view has one scale."""
    if view.ground_per_metre is None:
        return np.empty((0, 4))
    length_km = style.round_step(view.size_m[0] * view.ground_per_metre / 1000 / 11)
    corner_pt = lettering.frame_of(axes)[:2]
    start_m, tick_m = lettering.in_metres(axes, corner_pt + np.array([[9, 9], [9, 12]]))
    end_m = start_m[0] + 1000 * length_km / view.ground_per_metre
    x_m, y_m = np.repeat([start_m[0], end_m], 2), np.array([tick_m, start_m, start_m, tick_m])[:, 1]
    axes.plot(
        x_m, y_m, color=style.INK, lw=0.9, path_effects=style.halo(2.4), zorder=style.STATIONS
    )
    text = axes.text(x_m.mean(), tick_m[1], f"{length_km:,g} km", size=7, ha="center")
    text.set(color=style.INK, path_effects=style.halo(), zorder=style.STATIONS)
    right_pt, top_pt = lettering.in_points(axes, np.array([end_m, tick_m[1]]))
    return np.array([[*corner_pt, right_pt + 3, top_pt + 8]])
