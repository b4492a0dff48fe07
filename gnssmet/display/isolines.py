"""Isolines and their labels.

They are traced and labelled here, which is several times faster than matplotlib's `contour` and
keeps the labels clear of the stations.
"""

from collections import defaultdict
from typing import Any, NamedTuple

import contourpy
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from gnssmet.core.arrays import FloatArray
from gnssmet.display import style
from gnssmet.display.lettering import (
    are_free,
    boxes_around,
    draw_labels,
    in_metres,
    text_path,
)
from gnssmet.display.style import Scale

ISOLINE_FONT_PT = 6.5
MAX_ISOLINE_LABELS = 16
# Over mountains, shorter lines would only blacken the map.
MIN_ISOLINE_PT, MIN_LABELLED_PT = 30.0, 70.0
LABEL_SPACING_PT, SAME_VALUE_SPACING_PT = 24.0, 110.0
CELL_PT = 1.2
GAP = np.full((1, 2), np.nan)


class _Label(NamedTuple):
    level: float
    at_pt: FloatArray
    angle_deg: float


class Isolines(NamedTuple):
    """Where they run on the page, in points."""

    lines_pt: dict[str, FloatArray]
    """One broken line for each ink, which matplotlib simplifies, unlike those of a collection."""
    labels: list[_Label]


def trace_isolines(
    axes_pt: tuple[FloatArray, FloatArray],
    values: FloatArray,
    scale: Scale,
    taken_pt: FloatArray,
    frame_pt: FloatArray,
) -> Isolines:
    """Of a field on (y, x) that `scale` colours, with no label in the boxes `taken_pt`."""
    levels = scale.isolines_of(values)
    dark = style.lightness(scale.colours_of(levels)) < style.WHITE_LINES_BELOW
    inks = dict(zip(levels, np.where(dark, style.PAPER, style.FAINT_INK).tolist(), strict=True))
    pieces: dict[str, list[FloatArray]] = defaultdict(list)
    labels: list[_Label] = []
    for level, line_pt, along_pt in _long_lines(axes_pt, values, levels):
        parts, half_pt = [line_pt], 0.32 * ISOLINE_FONT_PT * len(f"{level:g}") + 2
        if len(labels) < MAX_ISOLINE_LABELS and along_pt[-1] > MIN_LABELLED_PT:
            placed_pt = np.reshape([label.at_pt for label in labels], (-1, 2))
            alike = np.array([label.level for label in labels])[:, None] == level
            spacing_pt = np.where(alike, SAME_VALUE_SPACING_PT, LABEL_SPACING_PT)
            avoided_pt = np.vstack([taken_pt, boxes_around(placed_pt, 2 * spacing_pt)])
            if spot := _straightest(line_pt, along_pt, half_pt, avoided_pt, frame_pt):
                at_pt, (start, end) = spot
                before, after = np.searchsorted(along_pt, [at_pt - half_pt, at_pt + half_pt])
                parts = [line_pt[:before], start[None], GAP, end[None], line_pt[after:]]
                angle_deg = (np.degrees(np.arctan2(*(end - start)[::-1])) + 90) % 180 - 90
                # On its side, a 6 could be a 9.
                labels.append(_Label(level, (start + end) / 2, angle_deg * (level not in (6, 9))))
        pieces[inks[level]] += [*parts, GAP]
    return Isolines({ink: np.concatenate(own) for ink, own in pieces.items()}, labels)


def draw_isolines(axes: Axes, isolines: Isolines, scale: Scale) -> list[Artist]:
    """The lines and their values."""
    look: dict[str, Any] = {"lw": 0.5, "alpha": 0.55, "zorder": style.ISOLINES, "snap": False}
    look |= {"solid_capstyle": "butt", "solid_joinstyle": "bevel"}
    lines = [
        axes.add_artist(Line2D(*in_metres(axes, line_pt).T, color=ink, **look))
        for ink, line_pt in isolines.lines_pt.items()
    ]
    return lines + _draw_values(axes, isolines.labels, scale)


def _draw_values(axes: Axes, labels: list[_Label], scale: Scale) -> list[Artist]:
    if not labels:
        return []
    levels, at_pt, angles_deg = zip(*labels, strict=True)
    texts = [text_path(f"{level:g}".replace("-", "−"), ISOLINE_FONT_PT) for level in levels]
    under = scale.colours_of(np.array(levels))
    return [draw_labels(axes, texts, in_metres(axes, np.array(at_pt)), under, angles_deg)]


def _long_lines(
    axes_pt: tuple[FloatArray, FloatArray], values: FloatArray, levels: FloatArray
) -> list[tuple[float, FloatArray, FloatArray]]:
    """Each line's level, its course in points and the distance along it; the longest first."""
    x_pt, y_pt = axes_pt
    stride = min(max(round(CELL_PT / (x_pt[1] - x_pt[0])), 1), min(values.shape) - 1)
    # Unlike the default algorithm, this one releases the GIL. It starts no thread for one chunk.
    tracer = contourpy.contour_generator(
        x_pt[::stride],
        y_pt[::stride],
        values[::stride, ::stride],
        name="threaded",
        line_type="ChunkCombinedOffset",
    )
    lines = []
    for level in levels.tolist():
        traced: Any = tracer.lines(level)
        (points_pt,), (offsets,) = traced
        if points_pt is not None:
            along_pt = np.append(0, np.abs(np.diff(points_pt.view(complex)[:, 0])).cumsum())
            long = along_pt[offsets[1:] - 1] - along_pt[offsets[:-1]] > MIN_ISOLINE_PT
            for first, end in zip(offsets[:-1][long], offsets[1:][long], strict=True):
                lines.append((level, points_pt[first:end], along_pt[first:end] - along_pt[first]))
    return sorted(lines, key=lambda line: -line[2][-1])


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
