"""Placing names beside points so that none covers another."""

import numpy as np

from gnssmet.core.arrays import BoolArray, FloatArray

# In the order that cartographers prefer: right before left, above before below.
SIDES = np.array([(1, 1), (1, 0), (1, -1), (-1, 1), (-1, 0), (-1, -1), (0, 1), (0, -1)])


def boxes_around(centres: FloatArray, sizes: FloatArray | float) -> FloatArray:
    """Rectangles as left, bottom, right and top along the last axis."""
    return np.concatenate([centres - sizes / 2, centres + sizes / 2], axis=-1)


def overlapping(boxes: FloatArray, others: FloatArray) -> BoolArray:
    """Whether each box meets any of the others."""
    meets = (boxes[:, None, :2] < others[:, 2:]) & (boxes[:, None, 2:] > others[:, :2])
    return np.asarray(meets.all(axis=-1).any(axis=-1))


def enclosed(boxes: FloatArray, frame: FloatArray) -> BoolArray:
    """Whether each box lies wholly in the frame."""
    return np.asarray(((boxes[:, :2] >= frame[:2]) & (boxes[:, 2:] <= frame[2:])).all(axis=-1))


def place_labels(
    points: FloatArray, sizes: FloatArray, marker_size: float, frame: FloatArray
) -> FloatArray:
    """The centre of each point's label, clear of all markers and labels; NaN where none fits."""
    taken = boxes_around(points, marker_size)
    gaps = marker_size / 2 + 0.1
    # In a dense network, names all over would hide the field.
    spacing = np.interp(len(points), (100, 400), (0, 3)) * sizes[:, 1].max()
    centres = np.full(points.shape, np.nan)
    neighbours = [np.sum((np.abs(points - p) < 2 * sizes).all(axis=1)) for p in points]
    # The crowded choose first, since the others have room on every side.
    for index in np.argsort(np.negative(neighbours), kind="stable"):
        reach = sizes[index] / 2 + gaps
        reach = np.where(SIDES[:, :1] != 0, reach * [1, 0.7], reach)
        options = points[index] + SIDES * reach
        boxes = boxes_around(options, sizes[index])
        free = np.flatnonzero(enclosed(boxes, frame) & ~overlapping(boxes, taken))
        if len(free):
            centres[index] = options[free[0]]
            taken = np.vstack([taken, boxes_around(centres[index], sizes[index] + 2 * spacing)])
    return centres
