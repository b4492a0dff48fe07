"""Isolines and their labels.

They are traced and labelled here, which is several times faster than matplotlib's `contour` and
keeps the labels clear of the stations.
"""

from typing import NamedTuple

import contourpy
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgb

from gnssmet.core.arrays import FloatArray
from gnssmet.display import style
from gnssmet.display.lettering import (
    are_free,
    boxes_around,
    draw_labels,
    frame_of,
    in_metres,
    in_points,
    text_path,
)
from gnssmet.display.style import Scale

ISOLINE_FONT_PT = 6.5
MAX_ISOLINE_LABELS = 16
# Over mountains, shorter lines would only blacken the map.
MIN_ISOLINE_PT, MIN_LABELLED_PT = 30.0, 70.0
LABEL_SPACING_PT, SAME_VALUE_SPACING_PT = 24.0, 110.0
CELL_PT = 1.2


class _Label(NamedTuple):
    level: float
    at_pt: FloatArray
    angle_deg: float


def draw_isolines(
    axes: Axes,
    axes_m: tuple[FloatArray, FloatArray],
    values: FloatArray,
    scale: Scale,
    taken_pt: FloatArray,
) -> list[Artist]:
    """Draw over a field on (y, x) that `scale` colours, with no label in the boxes `taken_pt`."""
    pieces, piece_levels, frame_pt = [], [], frame_of(axes)
    labels: list[_Label] = []
    for level, line_pt, along_pt in _trace_isolines(
        axes, axes_m, values, scale.isolines_of(values)
    ):
        parts, half_pt = [line_pt], 0.32 * ISOLINE_FONT_PT * len(f"{level:g}") + 2
        if len(labels) < MAX_ISOLINE_LABELS and along_pt[-1] > MIN_LABELLED_PT:
            placed_pt = np.reshape([label.at_pt for label in labels], (-1, 2))
            alike = np.array([label.level for label in labels])[:, None] == level
            spacing_pt = np.where(alike, SAME_VALUE_SPACING_PT, LABEL_SPACING_PT)
            avoided_pt = np.vstack([taken_pt, boxes_around(placed_pt, 2 * spacing_pt)])
            if spot := _straightest(line_pt, along_pt, half_pt, avoided_pt, frame_pt):
                at_pt, (start, end) = spot
                parts = [
                    np.vstack([line_pt[along_pt < at_pt - half_pt], start]),
                    np.vstack([end, line_pt[along_pt > at_pt + half_pt]]),
                ]
                angle_deg = (np.degrees(np.arctan2(*(end - start)[::-1])) + 90) % 180 - 90
                # On its side, a 6 could be a 9.
                labels.append(_Label(level, (start + end) / 2, angle_deg * (level not in (6, 9))))
        pieces += parts
        piece_levels += [level] * len(parts)
    if not pieces:
        return []
    dark = style.lightness(scale.colours_of(np.array(piece_levels))) < style.WHITE_LINES_BELOW
    ends = np.cumsum([len(piece) for piece in pieces])
    lines = LineCollection(np.split(in_metres(axes, np.vstack(pieces)), ends[:-1]), linewidths=0.5)
    colours = np.where(dark[:, None], to_rgb(style.PAPER), to_rgb(style.FAINT_INK))
    lines.set(color=colours, alpha=0.55, zorder=style.ISOLINES)
    return [axes.add_collection(lines, autolim=False), *_draw_values(axes, labels, scale)]


def _draw_values(axes: Axes, labels: list[_Label], scale: Scale) -> list[Artist]:
    if not labels:
        return []
    levels, at_pt, angles_deg = zip(*labels, strict=True)
    texts = [text_path(f"{level:g}".replace("-", "−"), ISOLINE_FONT_PT) for level in levels]
    under = scale.colours_of(np.array(levels))
    return draw_labels(axes, texts, in_metres(axes, np.array(at_pt)), under, angles_deg)


def _trace_isolines(
    axes: Axes, axes_m: tuple[FloatArray, FloatArray], values: FloatArray, levels: FloatArray
) -> list[tuple[float, FloatArray, FloatArray]]:
    """Each line's level, its course in points and the distance along it; the longest first."""
    x_m, y_m = axes_m
    (left, bottom), (right, top) = in_points(axes, np.array([[x_m[0], y_m[0]], [x_m[-1], y_m[-1]]]))
    x_pt, y_pt = np.linspace(left, right, len(x_m)), np.linspace(bottom, top, len(y_m))
    stride = min(max(round(CELL_PT / (x_pt[1] - x_pt[0])), 1), min(values.shape) - 1)
    tracer = contourpy.contour_generator(x_pt[::stride], y_pt[::stride], values[::stride, ::stride])
    lines = [
        (float(level), line, along_pt)
        for level in levels
        for line in map(np.asarray, tracer.lines(level))
        if (along_pt := _distance_along(line))[-1] > MIN_ISOLINE_PT
    ]
    return sorted(lines, key=lambda line: -line[2][-1])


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
