"""Isolines and their labels.

They are traced and labelled here, which is several times faster than matplotlib's `contour` and
keeps the labels clear of the stations.
"""

import contourpy
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.text import Text

from gnssmet.core.arrays import FloatArray
from gnssmet.display import style
from gnssmet.display.lettering import are_free, boxes_around, frame_of, in_metres, in_points
from gnssmet.display.style import Scale

ISOLINE_FONT_PT = 6.5
MAX_ISOLINE_LABELS = 16
# Over mountains, shorter lines would only blacken the map.
MIN_ISOLINE_PT, MIN_LABELLED_PT = 22.0, 55.0
LABEL_SPACING_PT, SAME_VALUE_SPACING_PT = 24.0, 110.0
CELL_PT = 1.2


def draw_isolines(
    axes: Axes,
    axes_m: tuple[FloatArray, FloatArray],
    values: FloatArray,
    scale: Scale,
    taken_pt: FloatArray,
) -> list[Artist]:
    """Draw over a field on (y, x) that `scale` colours, with no label in the boxes `taken_pt`."""
    pieces, colours = [], []
    texts: list[Text] = []
    labelled: list[tuple[float, FloatArray]] = []
    for level, line_pt in _trace_isolines(axes, axes_m, values, scale.isolines_of(values)):
        lightness = scale.lightness(level)
        colour = style.PAPER if lightness < style.WHITE_TEXT_BELOW else style.INK
        text, along_pt = f"{level:g}".replace("-", "−"), _distance_along(line_pt)
        parts, half_pt = [line_pt], 0.32 * ISOLINE_FONT_PT * len(text) + 2
        if len(texts) < MAX_ISOLINE_LABELS and along_pt[-1] > MIN_LABELLED_PT:
            others = [
                boxes_around(at, 2 * (SAME_VALUE_SPACING_PT if v == level else LABEL_SPACING_PT))
                for v, at in labelled
            ]
            avoided_pt = np.vstack([taken_pt, *others])
            spot = _straightest(line_pt, along_pt, half_pt, avoided_pt, frame_of(axes))
            if spot:
                at_pt, (start, end) = spot
                parts = [
                    np.vstack([line_pt[along_pt < at_pt - half_pt], start]),
                    np.vstack([end, line_pt[along_pt > at_pt + half_pt]]),
                ]
                labelled.append((level, (start + end) / 2))
                angle_deg = (np.degrees(np.arctan2(*(end - start)[::-1])) + 90) % 180 - 90
                x_m, y_m = in_metres(axes, labelled[-1][1])
                texts.append(axes.text(x_m, y_m, text, rotation=angle_deg, color=colour))
        pieces += [in_metres(axes, part) for part in parts]
        colours += [style.PAPER if lightness < style.WHITE_LINES_BELOW else style.FAINT_INK] * len(
            parts
        )
    for label in texts:
        label.set(size=ISOLINE_FONT_PT, ha="center", va="center_baseline", rotation_mode="anchor")
        label.set_fontstyle("italic")
        label.set_zorder(style.ISOLINES)
    lines = LineCollection(pieces, colors=colours, linewidths=0.5, alpha=0.6, zorder=style.ISOLINES)
    return [axes.add_collection(lines, autolim=False), *texts]


def _trace_isolines(
    axes: Axes, axes_m: tuple[FloatArray, FloatArray], values: FloatArray, levels: FloatArray
) -> list[tuple[float, FloatArray]]:
    """Each line's level and its course in points, the longest first."""
    x_m, y_m = axes_m
    (left, bottom), (right, top) = in_points(axes, np.array([[x_m[0], y_m[0]], [x_m[-1], y_m[-1]]]))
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
    boxes = boxes_around(ends.mean(axis=1), chords + ISOLINE_FONT_PT)
    straightness = np.hypot(*chords.T) / (2 * half_pt)
    free = are_free(boxes, avoided_pt, frame_pt) & (straightness > 0.85)
    # Favouring the middle keeps a label from jumping between frames.
    best = np.argmax(np.where(free, straightness - 0.2 * np.abs(shares - 0.5), -1))
    return (float(wanted_pt[best].mean()), ends[best]) if free[best] else None
