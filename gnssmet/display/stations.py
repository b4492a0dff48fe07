"""The stations on a map: each a disc in the colour of its IPW, that value, and its name."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.lines import Line2D
from matplotlib.path import Path
from scipy.spatial import KDTree

from gnssmet.core.arrays import FloatArray
from gnssmet.display import lettering, style
from gnssmet.display.atlas import StationValues
from gnssmet.display.lettering import SIDES, boxes_around, text_path
from gnssmet.display.style import Scale

MAX_NAME = 14
# Sizes in points shrink as the stations grow in number, and labels keep further apart.
COUNTS = 15, 60, 400
MARKER_PT, VALUE_PT, NAME_PT = (6.5, 5.2, 3.2), (8.5, 7.0, 5.8), (7.0, 5.6, 5.0)
VALUE_SPACING_PT, NAME_SPACING_PT = (0, 0, 5), (0, 2.5, 7)
RIM_RING_CENTRE = 1.1, 0.92, 0.66
"""The discs of a station, as shares of the marker's size."""

ColourAt = Callable[[FloatArray], FloatArray]
"""Red, green and blue of the map at places in metres."""

NO_DATA: dict[str, Any] = {"marker": "s", "mfc": "#a9b1bc", "mec": style.PAPER, "mew": 0.5}
REJECTED: dict[str, Any] = {"marker": "X", "mfc": style.ALERT, "mec": style.PAPER, "mew": 0.5}


class StationMarks:
    """Places are found once, so that no label jumps between frames. Names give way to values."""

    def __init__(self, axes: Axes, sites_m: pd.DataFrame, taken_pt: FloatArray):
        self._axes, self._xy_m = axes, sites_m[["x_m", "y_m"]].to_numpy()
        count, points_pt = len(sites_m), lettering.in_points(axes, self._xy_m)
        # Clusters are as crowded as more stations would be, spread all over.
        apart_pt = np.median(KDTree(points_pt).query(points_pt, 2)[0][:, 1])
        area_pt2 = np.prod(np.diff(lettering.frame_of(axes).reshape(2, 2), axis=0))
        crowd = np.clip(area_pt2 / (3 * apart_pt + 1) ** 2, count, 3 * count)
        self._marker_pt, self._value_pt, name_pt, value_spacing_pt, name_spacing_pt = (
            float(np.interp(crowd, COUNTS, sizes))
            for sizes in (MARKER_PT, VALUE_PT, NAME_PT, VALUE_SPACING_PT, NAME_SPACING_PT)
        )
        self._discs = [Path.circle(radius=size * self._marker_pt / 2) for size in RIM_RING_CENTRE]
        self.taken_pt = np.vstack([taken_pt, boxes_around(points_pt, self._marker_pt)])
        """The boxes of all that is written or marked."""
        value_size_pt = np.array([2.5, 1.0]) * self._value_pt + [1.5, 0]
        values_pt = self._place(points_pt, np.tile(value_size_pt, (count, 1)), value_spacing_pt)
        self._names = [text_path(_short(name), name_pt) for name in sites_m.index]
        sizes_pt = np.array([(np.ptp(n.vertices, 0)[0] + 2.5, name_pt + 1) for n in self._names])
        # A name without its value would be taken for the neighbour's.
        wanted_pt = np.where(np.isfinite(values_pt), points_pt, np.nan)
        names_pt = self._place(wanted_pt, sizes_pt, name_spacing_pt, SIDES * [1, -1], aloof=True)
        self._values_m, self._names_m = (
            lettering.in_metres(axes, p) for p in (values_pt, names_pt)
        )

    def draw(self, stations: StationValues, under: ColourAt, scale: Scale | None) -> list[Artist]:
        """The markers and names in a frame; with the values too, if they have a `scale`."""
        known, size_pt = np.isfinite(stations.ipw_mm), self._marker_pt
        used = known & ~stations.rejected
        artists: list[Artist] = [
            self._axes.add_artist(
                Line2D(
                    *self._xy_m[chosen].T,
                    ls="none",
                    ms=size * size_pt,
                    zorder=style.STATIONS,
                    snap=False,
                    **look,
                )
            )
            for chosen, size, look in (
                (~known, 0.7, NO_DATA),
                (stations.rejected, 1.4, REJECTED),
            )
            if chosen.any()
        ]
        colours = np.empty((3, used.sum(), 3))
        colours[0], colours[1] = to_rgb(style.INK), to_rgb(style.PAPER)
        colours[2] = scale.colours_of(stations.ipw_mm[used]) if scale else colours[0]
        discs = [disc for disc in self._discs for _ in range(used.sum())]
        sites_m = np.tile(self._xy_m[used], (3, 1))
        artists.append(lettering.draw_shapes(self._axes, discs, sites_m, colours.reshape(-1, 3)))
        labels = list(zip(self._names, self._names_m, strict=True))
        if scale:
            texts = [f"{mm:z.1f}".replace("-", "−") for mm in stations.ipw_mm[known]]
            paths = [text_path(text, self._value_pt, "bold") for text in texts]
            labels += zip(paths, self._values_m[known], strict=True)
        placed = [(path, at_m) for path, at_m in labels if math.isfinite(at_m[0])]
        places_m = np.reshape([at_m for _, at_m in placed], (-1, 2))
        paths = [path for path, _ in placed]
        return [*artists, lettering.draw_labels(self._axes, paths, places_m, under(places_m))]

    def _place(
        self,
        points_pt: FloatArray,
        sizes_pt: FloatArray,
        spacing_pt: float,
        sides: np.ndarray = SIDES,
        aloof: bool = False,
    ) -> FloatArray:
        """The centre of each point's label; NaN where none fits.

        Labels keep the spacing among themselves, and if `aloof` also from other stations.
        """
        centres_pt, frame_pt = np.full(points_pt.shape, np.nan), lettering.frame_of(self._axes)
        spaced_pt = self.taken_pt
        near = [(np.abs(points_pt - at) < 2 * sizes_pt).all(axis=1) for at in points_pt]
        # The crowded choose first, since the others have room on every side.
        for index in np.argsort(-np.sum(near, axis=1), kind="stable"):
            reach_pt = sizes_pt[index] / 2 + self._marker_pt / 2 + 0.1
            beside_pt = [reach_pt[0], sizes_pt[index, 1] / 2 + 0.1]
            options_pt = points_pt[index] + sides * np.where(sides[:, :1], beside_pt, reach_pt)
            others_pt = np.delete(points_pt, index, axis=0)
            avoided_pt = [spaced_pt, boxes_around(others_pt, self._marker_pt + 4 * spacing_pt)]
            boxes_pt = boxes_around(options_pt, sizes_pt[index])
            free = lettering.are_free(boxes_pt, np.vstack(avoided_pt[: 1 + aloof]), frame_pt)
            if free.any():
                centres_pt[index] = options_pt[free.argmax()]
                self.taken_pt = np.vstack([self.taken_pt, boxes_pt[free.argmax()]])
                spaced_box_pt = boxes_around(centres_pt[index], sizes_pt[index] + 2 * spacing_pt)
                spaced_pt = np.vstack([spaced_pt, spaced_box_pt])
        return centres_pt


def _short(name: str) -> str:
    name = " ".join(name.split()) or "?"
    return name if len(name) <= MAX_NAME else name[: MAX_NAME - 1] + "…"


def station_symbols(scale: Scale) -> list[Artist]:
    """For a sheet's key."""
    colour = scale.bands[len(scale.bands) // 2]
    measured: dict[str, Any] = {"marker": "o", "mfc": colour, "mec": style.INK, "mew": 0.5}
    return [
        Line2D([], [], ls="none", ms=size_pt, label=label, **look)
        for label, size_pt, look in (
            ("station, with its IPW", 5, measured),
            ("no data", 4, NO_DATA),
            ("left out", 6.5, REJECTED),
        )
    ]
