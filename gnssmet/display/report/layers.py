"""The report's map: its fields, thinned and packed to fit in a mail, and its SVG backdrop."""

import base64
import math
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy.ndimage import binary_erosion

from gnssmet.core.arrays import BoolArray, FloatArray, IntArray
from gnssmet.display.basemap import Geography, Graticule, View
from gnssmet.display.panel import rim_sources, view_of
from gnssmet.display.sheet import span_label
from gnssmet.display.style import Scale
from gnssmet.geodesy.frames import local_axes
from gnssmet.geodesy.time import UNIX_EPOCH, seconds_since
from gnssmet.maps.region import Region, convex_hull_m

MAX_FRAMES, MAX_CELLS, MAX_TOTAL_CELLS = 168, 160_000, 4_000_000
UNITS_MM = {"ipw": 0.005, "sigma": 0.01, "change": 0.01, "difference": 0.002}
HOUR = np.timedelta64(60, "m")

SVG_WIDTH = 4000
"""Of the drawing, in units fine enough to be whole numbers."""

MISSING = -(2**15)


@dataclass(frozen=True)
class Layers:
    """What the script gets, and what the reader is told about the thinning."""

    data: dict[str, Any]
    notes: list[str]


def map_layers(maps: xr.Dataset, region: Region, scale: Scale) -> Layers:
    """IPW in the colours of `scale`, its sigma, its change, and M3 − M2."""
    bounds = maps["time_bounds"].to_numpy()
    every = math.ceil(len(bounds) / MAX_FRAMES)
    shown = np.arange(len(bounds))[::-every][::-1]
    max_cells = min(MAX_CELLS, MAX_TOTAL_CELLS / len(shown))
    stride = math.ceil(math.sqrt(region.inside.size / max_cells))
    length = bounds[0, 1] - bounds[0, 0]
    lag = length * max(round(HOUR / length), 1)
    frames, extremes = [], []
    for index, (outline_m, fields) in zip(
        shown, _fields(maps, region, shown, stride, lag), strict=True
    ):
        start, end = bounds[index]
        frames.append(
            {
                "label": span_label(start, end),
                "time": float(seconds_since(start + (end - start) / 2, UNIX_EPOCH)),
                "outline": view_of(region).share(outline_m).round(4).tolist(),
                **{name: pack(fields[name], unit) for name, unit in UNITS_MM.items()},
            }
        )
        extremes.append(_extremes(fields))
    data = {
        "frames": frames,
        "layers": _layers(scale, np.array(extremes), lag),
        "units": UNITS_MM,
        "grid": _grid(region, stride),
    }
    notes = [f"one frame in {every}"] * (every > 1)
    if stride > 1:
        notes.append(f"a point of the grid every {stride * np.diff(region.x_m)[0] / 1000:g} km")
    return Layers(data, notes)


def _kept(count: int, stride: int) -> IntArray:
    """Evenly spaced cells that reach the far edge; one beyond it repeats the last."""
    return np.minimum(np.arange(0, count - 1 + stride, stride), count - 1)


def _fields(
    maps: xr.Dataset, region: Region, shown: IntArray, stride: int, lag: np.timedelta64
) -> Iterator[tuple[FloatArray, dict[str, FloatArray]]]:
    """Each frame's outline, and its layers on the thinned grid."""
    starts = maps["time_bounds"].to_numpy()[:, 0]
    cells = np.ix_(_kept(len(region.y_m), stride), _kept(len(region.x_m), stride))
    covered = np.empty(0, bool)
    for index in shown:
        ipw_mm, sigma_mm, m2_mm = (
            maps[name].variable[index].to_numpy() for name in ("ipw", "ipw_sigma", "ipw_m2")
        )
        if not np.array_equal(covered, covered := np.isfinite(ipw_mm)):
            sources, outline_m = rim_sources(covered, stride)[cells], _outline_m(region, covered)
        earlier = np.flatnonzero(starts == starts[index] - lag)
        before_mm = maps["ipw"].variable[earlier[0]].to_numpy() if len(earlier) else np.nan
        fields = (ipw_mm, sigma_mm, ipw_mm - before_mm, ipw_mm - m2_mm)
        yield outline_m, {name: f.take(sources) for name, f in zip(UNITS_MM, fields, strict=True)}


def _outline_m(region: Region, covered: BoolArray) -> FloatArray:
    """The network's, or a smaller one while an outer station has a gap."""
    if not covered[region.inside].all():
        edge = covered & ~binary_erosion(covered)
        if (outline_m := convex_hull_m(region.cells_m[edge])) is not None:
            return outline_m
    return region.outline_m


def _extremes(fields: dict[str, FloatArray]) -> list[float]:
    """Least and greatest sigma, and how far change, difference and its share commonly reach."""
    sigma_mm = fields["sigma"][np.isfinite(fields["sigma"])]
    relative_pct = 100 * fields["difference"] / np.where(fields["ipw"] > 0, fields["ipw"], np.nan)
    sizes = [
        np.abs(v[np.isfinite(v)]) for v in (fields["change"], fields["difference"], relative_pct)
    ]
    reaches = [float(np.percentile(size, 99.5)) if len(size) else 0.0 for size in sizes]
    return [sigma_mm.min(initial=np.inf), sigma_mm.max(initial=0), *reaches]


def _layers(scale: Scale, extremes: FloatArray, lag: np.timedelta64) -> dict[str, Any]:
    highest_mm = extremes[:, 1].max()
    lowest_mm = min(extremes[:, 0].min(), highest_mm)
    change_mm, difference_mm, relative_pct = np.percentile(extremes[:, 2:], 95, axis=0)
    since = "hour" if lag == HOUR else f"{lag / np.timedelta64(1, 'm'):g} min"
    paths = "paths and gradients (M3) add to zenith values alone (M2)"
    rows = {
        "ipw": ("IPW", "mm", "Integrated precipitable water", scale),
        "sigma": (
            "Sigma",
            "mm",
            "Standard deviation of IPW, with what the network cannot resolve",
            Scale.covering(lowest_mm, highest_mm, "size"),
        ),
        "change": (
            "Change",
            "mm",
            f"Change of IPW over the last {since}",
            Scale.about_zero(change_mm),
        ),
        "difference": ("M3 − M2", "mm", f"What {paths}", Scale.about_zero(difference_mm)),
        "relative": (
            "M3 − M2 (%)",
            "%",
            "Relative difference, |M3 − M2| / M3",
            Scale.covering(0, relative_pct, "size"),
        ),
    }
    return {
        key: {"name": name, "unit": unit, "about": about, "scale": describe_scale(own)}
        | {"saturates": key not in ("ipw", "sigma")}
        for key, (name, unit, about, own) in rows.items()
    }


def _grid(region: Region, stride: int) -> dict[str, Any]:
    """Where the cells lie across the view, and a coarse grid of verticals to give degrees."""
    view = view_of(region)
    coarse_m = np.stack(np.meshgrid(*np.linspace(view.low_m, view.high_m, 13).T), axis=-1)
    verticals = np.nan_to_num(local_axes(*view.plane.unproject(coarse_m))[..., 2, :])
    return {
        "columns": len(_kept(len(region.x_m), stride)),
        "rows": len(_kept(len(region.y_m), stride)),
        "first": view.share(np.array([region.x_m[0], region.y_m[0]])).tolist(),
        "step": (stride * np.diff(region.x_m)[0] / view.size_m).tolist(),
        "verticals": verticals.reshape(-1, 3).T.round(6).tolist(),
    }


def backdrop(region: Region) -> dict[str, Any]:
    """All of the map that does not change."""
    view = view_of(region)
    geography, graticule = Geography.of(view), Graticule.of(view)
    sites_m = region.stations[["x_m", "y_m"]].to_numpy()
    return {
        "aspect": round(view.aspect, 4),
        "box": f"0 0 {SVG_WIDTH} {SVG_WIDTH / view.aspect:.1f}",
        "areas": [(land, _svg_path(view, [xy_m])) for land, xy_m in geography.areas],
        "lines": {
            "graticule": _svg_path(view, graticule.lines),
            "shore": _svg_path(view, geography.shores),
            "border": _svg_path(view, geography.borders),
            "outline": _svg_path(view, [region.outline_m]) + "z",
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


def _svg_path(view: View, lines: Iterable[FloatArray]) -> str:
    parts = []
    for xy_m in lines:
        points = np.round(
            (view.share(xy_m) - [0, 1]) * [SVG_WIDTH, -SVG_WIDTH / view.aspect]
        ).astype(int)
        steps = np.diff(points, axis=0)
        if len(steps := steps[steps.any(axis=1)]):
            parts.append(f"M{points[0, 0]} {points[0, 1]}l{' '.join(map(str, steps.ravel()))}")
    return "".join(parts)


def pack(values: FloatArray, unit: float) -> str:
    """Multiples of `unit` in 16 bits, deflated, as base64; assets/packing.js reads it.

    Each is stored as its step from the one before, low bytes first, which compresses far better.
    """
    counts = np.clip(np.round(values.ravel() / unit), MISSING + 1, -MISSING - 1)
    steps = np.diff(np.nan_to_num(counts, nan=MISSING).astype(np.int32), prepend=0).astype("<i2")
    planes = steps.view(np.uint8).reshape(-1, 2).T
    return base64.b64encode(zlib.compress(planes.tobytes(), 5)).decode()


def describe_scale(scale: Scale) -> dict[str, Any]:
    """Limits, ticks and the bands' colours."""
    return {
        "low": scale.low,
        "high": scale.high,
        "step": scale.step,
        "ticks": scale.ticks.tolist(),
        "bands": np.round(255 * scale.bands).astype(int).tolist(),
    }
