"""The base map for the page, as SVG paths and positions in per cent."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from gnssmet.core.arrays import FloatArray
from gnssmet.display.coasts import Geography
from gnssmet.display.graticule import Graticule
from gnssmet.display.panel import view_of
from gnssmet.display.view import View
from gnssmet.maps.region import Region

WIDTH = 4000
"""Of the drawing, in units fine enough to be whole numbers."""


def backdrop(region: Region) -> dict[str, Any]:
    """All of the map that does not change."""
    view = view_of(region)
    geography, graticule = Geography.of(view), Graticule.of(view)
    sites_m = region.stations[["x_m", "y_m"]].to_numpy()
    return {
        "aspect": round(view.aspect, 4),
        "box": f"0 0 {WIDTH} {WIDTH / view.aspect:.1f}",
        "areas": [(land, _path(view, [xy_m])) for land, xy_m in geography.areas],
        "lines": {
            "graticule": _path(view, graticule.lines),
            "shore": _path(view, geography.shores),
            "border": _path(view, geography.borders),
            "outline": _path(view, [region.outline_m]) + "z",
        },
        "degrees": _degrees(view, graticule),
        "sites": {
            name: _position(view, xy_m)
            for name, xy_m in zip(region.stations.index, sites_m, strict=True)
        },
    }


def _degrees(view: View, graticule: Graticule) -> list[tuple[str, str, str]]:
    """Kind, position and text. They stand inside the map, so the corners are kept free."""
    left_m, bottom_m = view.low_m
    labels = [("meridian", np.array([x, bottom_m]), text) for x, text in graticule.x_ticks.items()]
    labels += [("parallel", np.array([left_m, y]), text) for y, text in graticule.y_ticks.items()]
    labels += [("parallel", xy_m, text) for xy_m, text in graticule.inner_labels]
    return [
        (kind, _position(view, xy_m), text)
        for kind, xy_m, text in labels
        if 0.07 < view.share(xy_m).max() < 0.96
    ]


def _position(view: View, xy_m: FloatArray) -> str:
    x, y = 100 * view.share(xy_m)
    return f"left:{x:.2f}%;top:{100 - y:.2f}%"


def _path(view: View, lines: Iterable[FloatArray]) -> str:
    parts = []
    for xy_m in lines:
        points = np.round((view.share(xy_m) - [0, 1]) * [WIDTH, -WIDTH / view.aspect]).astype(int)
        steps = np.diff(points, axis=0)
        if len(steps := steps[steps.any(axis=1)]):
            parts.append(f"M{points[0, 0]} {points[0, 1]}l{' '.join(map(str, steps.ravel()))}")
    return "".join(parts)
