"""Drawing a map on matplotlib axes: base map, field, isolines, stations and their labels.

The isolines are traced and labelled here, which is several times faster than matplotlib's
`contour` and keeps their labels clear of the stations.
"""

from collections.abc import Iterable

import contourpy
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.font_manager import FontProperties
from matplotlib.patches import Polygon
from matplotlib.text import Text
from matplotlib.textpath import text_to_path
from scipy.ndimage import distance_transform_edt

from gnssmet.core.arrays import BoolArray, FloatArray, IntArray
from gnssmet.display import style
from gnssmet.display.basemap import Geography, Graticule, View
from gnssmet.display.style import Scale
from gnssmet.maps.region import Region

RIM_CELLS = 3

ISOLINE_FONT_PT = 6.5
MAX_ISOLINE_LABELS = 16
# Over mountains, shorter lines would only blacken the map.
MIN_ISOLINE_PT, MIN_LABELLED_PT = 22.0, 55.0
LABEL_SPACING_PT, SAME_VALUE_SPACING_PT = 24.0, 110.0
CELL_PT = 1.2
# Lines stay white as long as they show, so that they cannot be taken for borders.
WHITE_TEXT_BELOW, WHITE_LINES_BELOW = 0.5, 0.72

# In the order that cartographers prefer: right before left, above before below.
LABEL_SIDES = np.array([(1, 1), (1, 0), (1, -1), (-1, 1), (-1, 0), (-1, -1), (0, 1), (0, -1)])


class MapPanel:
    """Axes that hold the base map, the outline and the stations."""

    def __init__(self, axes: Axes, region: Region):
        self.axes, self.region, self.rim = axes, region, rim_sources(region.inside)
        draw_basemap(axes, view_of(region))
        _draw_outline(axes, region.outline_m)
        stations = region.stations
        self._taken_pt = _draw_stations(axes, stations.index, stations[["x_m", "y_m"]].to_numpy())

    @property
    def extent_m(self) -> tuple[float, float, float, float]:
        """The grid's left, right, lower and upper edge."""
        x_m, y_m = self.region.x_m, self.region.y_m
        half_m = (x_m[1] - x_m[0]) / 2
        return x_m[0] - half_m, x_m[-1] + half_m, y_m[0] - half_m, y_m[-1] + half_m

    def draw_field(self, values: FloatArray, scale: Scale) -> None:
        """Colour the area within the outline."""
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
        image.set_clip_path(Polygon(self.region.outline_m, transform=self.axes.transData))

    def draw_isolines(self, values: FloatArray, scale: Scale) -> list[Artist]:
        """Lines and their values, over a field in the colours of `scale`."""
        axes_m = self.region.x_m, self.region.y_m
        return _draw_isolines(self.axes, axes_m, values, scale, self._taken_pt)


def view_of(region: Region) -> View:
    """What every map of the region shows."""
    return View.around(region.plane, region.outline_m)


def rim_sources(covered: BoolArray, stride: int = 1) -> IntArray:
    """Indices for `values.take` that carry a field a few cells past its edge.

    The outline can then cut it without steps, also on a grid thinned by `stride`.
    """
    distance, nearest = distance_transform_edt(~covered, return_indices=True)
    own = np.arange(covered.size).reshape(covered.shape)
    return np.where(distance <= RIM_CELLS * stride, own[tuple(nearest)], own)


def draw_basemap(axes: Axes, view: View) -> None:
    """Make the axes a map of the view, in metres. A field belongs at `zorder=style.FIELD`."""
    geography, graticule = Geography.of(view), Graticule.of(view)
    colours = [style.LAND if land else style.SEA for land, _ in geography.areas]
    polygons = [xy_m for _, xy_m in geography.areas]
    # An edge of the same colour closes the seams between the pieces of a continent.
    axes.add_collection(
        PolyCollection(polygons, color=colours, linewidths=0.4, zorder=style.GROUND)
    )
    for lines, width_pt, opacity in (
        (graticule.lines, 0.3, 0.22),
        (geography.shores, 0.5, 0.7),
        (geography.borders, 0.75, 0.5),
    ):
        axes.add_collection(
            LineCollection(
                lines, colors=style.INK, linewidths=width_pt, alpha=opacity, zorder=style.LINES
            )
        )
    for (x_m, y_m), text in graticule.inner_labels:
        axes.text(x_m, y_m, text, size=7, color=style.FAINT_INK, zorder=style.LINES, clip_on=True)
    axes.set_xticks(list(graticule.x_ticks), list(graticule.x_ticks.values()))
    axes.set_yticks(list(graticule.y_ticks), list(graticule.y_ticks.values()))
    axes.tick_params(labelsize=8, colors=style.FAINT_INK, length=2.5, width=0.6)
    axes.spines[:].set(color=style.FAINT_INK, linewidth=0.6, zorder=style.STATIONS)
    xlim, ylim = zip(view.low_m, view.high_m, strict=True)
    axes.set(xlim=xlim, ylim=ylim, aspect="equal", facecolor=style.SEA)


def _draw_outline(axes: Axes, outline_m: FloatArray) -> None:
    """The edge of the area that the stations enclose."""
    axes.fill(*outline_m.T, fill=False, color=style.INK, lw=0.7, ls=(0, (4, 2)), zorder=style.LINES)


def _draw_stations(axes: Axes, names: Iterable[str], xy_m: FloatArray) -> FloatArray:
    """Mark the stations, and name those for which there is room.

    Call it once the axes have their final size. Returns the boxes taken, in points on the figure.
    """
    texts = [str(name) for name in names]
    font_pt, marker_pt = (
        np.interp(len(texts), (20, 80, 400), s) for s in ((8, 6.3, 5), (5, 4, 2.4))
    )
    axes.plot(
        *xy_m.T,
        "o",
        markersize=marker_pt,
        markerfacecolor=style.PAPER,
        markeredgecolor=style.INK,
        markeredgewidth=marker_pt / 6,
        zorder=style.STATIONS,
    )
    axes.apply_aspect()
    font = FontProperties(size=font_pt)
    widths_pt = [text_to_path.get_text_width_height_descent(t, font, False)[0] for t in texts]
    sizes_pt = np.column_stack([np.add(widths_pt, 2.5), np.full(len(texts), font_pt + 1.5)])
    points_pt = _in_points(axes, xy_m)
    centres_pt = _place_labels(points_pt, sizes_pt, marker_pt, _frame_in_points(axes))
    placed = np.flatnonzero(np.isfinite(centres_pt[:, 0]))
    for index in placed:
        axes.annotate(
            texts[index],
            xy_m[index],
            centres_pt[index] - points_pt[index],
            textcoords="offset points",
            ha="center",
            va="center_baseline",
            fontproperties=font,
            color=style.INK,
            path_effects=style.halo(font_pt / 4),
            parse_math=False,
            snap=False,
            zorder=style.STATIONS,
        )
    return np.vstack(
        [_boxes_around(points_pt, marker_pt), _boxes_around(centres_pt, sizes_pt)[placed]]
    )


def _in_points(axes: Axes, xy_m: FloatArray) -> FloatArray:
    """Positions on the figure in typographic points, which do not depend on its resolution."""
    return np.asarray(axes.transData.transform(xy_m) * 72 / axes.figure.dpi)


def _frame_in_points(axes: Axes) -> FloatArray:
    """Left, bottom, right and top of the axes."""
    return np.asarray(np.array(axes.bbox.extents) * (72 / axes.figure.dpi))


def _draw_isolines(
    axes: Axes,
    axes_m: tuple[FloatArray, FloatArray],
    values: FloatArray,
    scale: Scale,
    taken_pt: FloatArray,
) -> list[Artist]:
    """Draw over a field on (y, x) that `scale` colours, with no label in the boxes `taken_pt`."""
    to_metres = axes.transData.inverted()
    pixels_per_pt = axes.figure.dpi / 72
    pieces, colours = [], []
    texts: list[Text] = []
    labelled: list[tuple[float, FloatArray]] = []
    for level, line_pt in _trace_isolines(axes, axes_m, values, scale.isolines):
        lightness = scale.lightness(level)
        colour = style.PAPER if lightness < WHITE_TEXT_BELOW else style.INK
        text, along_pt = f"{level:g}".replace("-", "−"), _distance_along(line_pt)
        parts, half_pt = [line_pt], 0.32 * ISOLINE_FONT_PT * len(text) + 2
        if len(texts) < MAX_ISOLINE_LABELS and along_pt[-1] > MIN_LABELLED_PT:
            others = [
                _boxes_around(at, 2 * (SAME_VALUE_SPACING_PT if v == level else LABEL_SPACING_PT))
                for v, at in labelled
            ]
            avoided_pt = np.vstack([taken_pt, *others])
            spot = _straightest(line_pt, along_pt, half_pt, avoided_pt, _frame_in_points(axes))
            if spot:
                at_pt, (start, end) = spot
                parts = [
                    np.vstack([line_pt[along_pt < at_pt - half_pt], start]),
                    np.vstack([end, line_pt[along_pt > at_pt + half_pt]]),
                ]
                labelled.append((level, (start + end) / 2))
                angle_deg = (np.degrees(np.arctan2(*(end - start)[::-1])) + 90) % 180 - 90
                x_m, y_m = to_metres.transform(labelled[-1][1] * pixels_per_pt)
                texts.append(axes.text(x_m, y_m, text, rotation=angle_deg, color=colour))
        pieces += [to_metres.transform(part * pixels_per_pt) for part in parts]
        colours += [style.PAPER if lightness < WHITE_LINES_BELOW else style.FAINT_INK] * len(parts)
    for label in texts:
        label.set(size=ISOLINE_FONT_PT, ha="center", va="center_baseline", rotation_mode="anchor")
        label.set_zorder(style.ISOLINES)
    lines = LineCollection(pieces, colors=colours, linewidths=0.5, alpha=0.6, zorder=style.ISOLINES)
    return [axes.add_collection(lines, autolim=False), *texts]


def _trace_isolines(
    axes: Axes, axes_m: tuple[FloatArray, FloatArray], values: FloatArray, levels: FloatArray
) -> list[tuple[float, FloatArray]]:
    """Each line's level and its course in points, the longest first."""
    x_m, y_m = axes_m
    (left, bottom), (right, top) = _in_points(
        axes, np.array([[x_m[0], y_m[0]], [x_m[-1], y_m[-1]]])
    )
    x_pt, y_pt = np.linspace(left, right, len(x_m)), np.linspace(bottom, top, len(y_m))
    stride = min(max(round(CELL_PT / (x_pt[1] - x_pt[0])), 1), min(values.shape) - 1)
    tracer = contourpy.contour_generator(x_pt[::stride], y_pt[::stride], values[::stride, ::stride])
    lines = [(float(level), np.asarray(line)) for level in levels for line in tracer.lines(level)]
    lengths_pt = np.array([_distance_along(line)[-1] for _, line in lines])
    return [
        lines[i] for i in np.argsort(-lengths_pt, kind="stable") if lengths_pt[i] > MIN_ISOLINE_PT
    ]


def _distance_along(line: FloatArray) -> FloatArray:
    return np.append(0, np.hypot(*(line[1:] - line[:-1]).T).cumsum())


def _straightest(
    line_pt: FloatArray,
    along_pt: FloatArray,
    half_pt: float,
    avoided_pt: FloatArray,
    frame_pt: FloatArray,
) -> tuple[float, FloatArray] | None:
    """The best free gap for a label: its distance along the line, and its two ends."""
    shares = np.linspace(0.15, 0.85, 15)
    wanted_pt = along_pt[-1] * shares[:, None] + [-half_pt, half_pt]
    ends = np.stack([np.interp(wanted_pt, along_pt, axis) for axis in line_pt.T], axis=-1)
    chords = np.abs(ends[:, 1] - ends[:, 0])
    boxes = _boxes_around(ends.mean(axis=1), chords + ISOLINE_FONT_PT)
    straightness = np.hypot(*chords.T) / (2 * half_pt)
    free = _enclosed(boxes, frame_pt) & ~_overlapping(boxes, avoided_pt) & (straightness > 0.85)
    # Favouring the middle keeps a label from jumping between frames.
    best = np.argmax(np.where(free, straightness - 0.2 * np.abs(shares - 0.5), -1))
    return (float(wanted_pt[best].mean()), ends[best]) if free[best] else None


def _boxes_around(centres: FloatArray, sizes: FloatArray | float) -> FloatArray:
    """Rectangles as left, bottom, right and top along the last axis."""
    return np.concatenate([centres - sizes / 2, centres + sizes / 2], axis=-1)


def _overlapping(boxes: FloatArray, others: FloatArray) -> BoolArray:
    """Whether each box meets any of the others."""
    meets = (boxes[:, None, :2] < others[:, 2:]) & (boxes[:, None, 2:] > others[:, :2])
    return np.asarray(meets.all(axis=-1).any(axis=-1))


def _enclosed(boxes: FloatArray, frame: FloatArray) -> BoolArray:
    """Whether each box lies wholly in the frame."""
    return np.asarray(((boxes[:, :2] >= frame[:2]) & (boxes[:, 2:] <= frame[2:])).all(axis=-1))


def _place_labels(
    points: FloatArray, sizes: FloatArray, marker_size: float, frame: FloatArray
) -> FloatArray:
    """The centre of each point's label, clear of all markers and labels; NaN where none fits."""
    taken = _boxes_around(points, marker_size)
    gaps = marker_size / 2 + 0.1
    # In a dense network, names all over would hide the field.
    spacing = np.interp(len(points), (100, 400), (0, 3)) * sizes[:, 1].max()
    centres = np.full(points.shape, np.nan)
    neighbours = [np.sum((np.abs(points - p) < 2 * sizes).all(axis=1)) for p in points]
    # The crowded choose first, since the others have room on every side.
    for index in np.argsort(np.negative(neighbours), kind="stable"):
        reach = sizes[index] / 2 + gaps
        reach = np.where(LABEL_SIDES[:, :1] != 0, reach * [1, 0.7], reach)
        options = points[index] + LABEL_SIDES * reach
        boxes = _boxes_around(options, sizes[index])
        free = np.flatnonzero(_enclosed(boxes, frame) & ~_overlapping(boxes, taken))
        if len(free):
            centres[index] = options[free[0]]
            taken = np.vstack([taken, _boxes_around(centres[index], sizes[index] + 2 * spacing)])
    return centres
