"""What lies under and over any mapped field: land, sea, borders, degrees and stations.

Draw the field between them, with `zorder=style.FIELD`.
"""

from collections.abc import Iterable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from gnssmet.core.arrays import FloatArray
from gnssmet.display import style
from gnssmet.display.coasts import Geography
from gnssmet.display.graticule import Graticule
from gnssmet.display.labels import boxes_around, place_labels
from gnssmet.display.view import View


def draw_base(axes: Axes, view: View) -> None:
    """Make the axes a map of the view, in metres of its plane."""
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


def draw_outline(axes: Axes, outline_m: FloatArray) -> None:
    """The edge of the area that the stations enclose."""
    axes.fill(*outline_m.T, fill=False, color=style.INK, lw=0.7, ls=(0, (4, 2)), zorder=style.LINES)


def draw_stations(axes: Axes, names: Iterable[str], xy_m: FloatArray) -> FloatArray:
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
    points_pt = in_points(axes, xy_m)
    centres_pt = place_labels(points_pt, sizes_pt, marker_pt, frame_in_points(axes))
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
        [boxes_around(points_pt, marker_pt), boxes_around(centres_pt, sizes_pt)[placed]]
    )


def in_points(axes: Axes, xy_m: FloatArray) -> FloatArray:
    """Positions on the figure in typographic points, which do not depend on its resolution."""
    return np.asarray(axes.transData.transform(xy_m) * 72 / axes.figure.dpi)


def frame_in_points(axes: Axes) -> FloatArray:
    """Left, bottom, right and top of the axes."""
    return np.asarray(np.array(axes.bbox.extents) * (72 / axes.figure.dpi))
