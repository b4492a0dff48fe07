"""All of the report's map that does not change. Places run from 0 to 1 across the view."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from gnssmet.core.arrays import FloatArray
from gnssmet.display import style
from gnssmet.display.atlas import Ground
from gnssmet.display.basemap import View
from gnssmet.display.report.packing import describe_grid, pack, thinned_cells
from gnssmet.geodesy.frames import local_axes

PATH_WIDTH = 8000
"""Of the view in a path's units, which are whole numbers and fine enough to zoom in on."""
MAX_RELIEF_CELLS, RELIEF_UNIT = 300_000, 0.04


def backdrop(ground: Ground) -> dict[str, Any]:
    """Land and water, lines, relief, scale and the stations' places."""
    view = ground.view
    geography, graticule = view.geography, view.graticule
    lines = {"shore": geography.shores, "border": geography.borders}
    if ground.outline_m is not None:
        lines["outline"] = [np.vstack([ground.outline_m, ground.outline_m[0]])]
    # Interpolating the vertical, not the degrees, also works across 180° and at a pole.
    coarse_m = np.stack(np.meshgrid(*np.linspace(view.low_m, view.high_m, 33).T), axis=-1)
    verticals = np.nan_to_num(local_axes(*view.plane.unproject(coarse_m))[..., 2, :])
    return {
        "aspect": round(view.aspect, 4),
        "widthKm": view.ground_per_metre and view.ground_per_metre * view.size_m[0] / 1000,
        "lineWeight": view.line_weight,
        "pathWidth": PATH_WIDTH,
        "areas": [(land, _svg_path(view, [xy_m])) for land, xy_m in geography.areas],
        "lines": {kind: _svg_path(view, own) for kind, own in lines.items()},
        "graticule": [
            (text, view.share(xy_m[::2]).round(4).tolist())
            for text, xy_m in zip(graticule.labels, graticule.lines, strict=True)
        ],
        "verticals": verticals.reshape(-1, 3).T.round(6).tolist(),
        "relief": _relief(ground),
        "sites": [
            (name, *view.share(xy_m).round(5).tolist())
            for name, xy_m in zip(ground.sites_m.index, ground.sites_m.to_numpy(), strict=True)
        ],
    }


def _relief(ground: Ground) -> dict[str, Any] | None:
    if ground.relief is None:
        return None
    stride = math.ceil(math.sqrt(ground.relief.size / MAX_RELIEF_CELLS))
    return {
        "grid": describe_grid(ground, stride),
        "values": pack(ground.relief[thinned_cells(ground, stride)], RELIEF_UNIT),
        "unit": RELIEF_UNIT,
        "light": style.LIGHT,
        "shadow": style.SHADOW,
    }


def _svg_path(view: View, lines: Iterable[FloatArray]) -> str:
    parts = []
    for xy_m in lines:
        points = np.round(
            (view.share(xy_m) - [0, 1]) * [PATH_WIDTH, -PATH_WIDTH / view.aspect]
        ).astype(int)
        steps = np.diff(points, axis=0)
        if len(steps := steps[steps.any(axis=1)]):
            parts.append(f"M{points[0, 0]} {points[0, 1]}l{' '.join(map(str, steps.ravel()))}")
    return "".join(parts)
