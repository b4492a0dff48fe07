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
    left_m, bottom_m = view.low_m
    degrees = [("meridian", [x_m, bottom_m], text) for x_m, text in graticule.x_ticks.items()]
    degrees += [("parallel", [left_m, y_m], text) for y_m, text in graticule.y_ticks.items()]
    degrees += [("parallel", list(xy_m), text) for xy_m, text in graticule.inner_labels]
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
        "degrees": [(kind, _position(view, np.array(xy_m)), text) for kind, xy_m, text in degrees],
        "sites": {
            name: _position(view, xy_m)
            for name, xy_m in zip(region.stations.index, sites_m, strict=True)
        },
    }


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
