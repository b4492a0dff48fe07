"""The data of the report's map: its layers and frames, thinned and packed to fit in a mail."""

import math
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import Any

import numpy as np
from scipy.ndimage import binary_erosion

from gnssmet.core.arrays import BoolArray, FloatArray, IntArray
from gnssmet.display.atlas import BACKGROUND, SHARE, Atlas, Ground
from gnssmet.display.panel import STIPPLED_SHARES, rim_sources, within_edge
from gnssmet.display.report.backdrop import backdrop
from gnssmet.display.report.packing import describe_grid, describe_scale, pack, thinned_cells
from gnssmet.display.sheet import span_label
from gnssmet.display.style import Scale
from gnssmet.geodesy.time import SECOND, UNIX_EPOCH, seconds_since
from gnssmet.maps.region import convex_hull_m

MAX_FRAMES, MAX_CELLS, MAX_TOTAL_CELLS = 168, 160_000, 3_000_000
UNITS = {"ipw": 0.02, "sigma": 0.02, "change": 0.02, "departure": 0.05, "share": 2, "paths": 0.01}
"""Of the stored fields, in mm or per cent. The script derives the other layers."""
HOUR = np.timedelta64(60, "m")
# The least reach of a scale about zero, so that noise is not stretched over all its colours.
MIN_REACH_MM, MIN_PATHS_REACH_MM = 0.5, 0.1


@dataclass(frozen=True)
class Layers:
    """What the script's MapView gets, and what the reader is told about the thinning."""

    data: dict[str, Any]
    notes: list[str]


@dataclass
class Frames:
    """What the layers need of some frames. Those of a run are joined with `extend`."""

    total_mm: FloatArray = field(default_factory=lambda: np.zeros(1))
    count: IntArray = field(default_factory=lambda: np.zeros(1, int))
    """Of each kept cell, over all frames that map it."""
    packed: list[dict[str, Any]] = field(default_factory=list)
    ipw_mm: list[FloatArray] = field(default_factory=list)
    reaches: list[dict[str, float]] = field(default_factory=list)
    """Of each frame that is shown."""

    def extend(self, later: "Frames") -> None:
        """Add those that follow."""
        self.total_mm, self.count = self.total_mm + later.total_mm, self.count + later.count
        self.packed += later.packed
        self.ipw_mm += later.ipw_mm
        self.reaches += later.reaches


class LayerPlan:
    """Which frames and cells of a run the report shows."""

    def __init__(self, atlas: Atlas):
        self._ground, starts = atlas.ground, atlas.bounds[:, 0]
        self._model = atlas.maps.attributes.get("background")
        self._every = math.ceil(len(starts) / MAX_FRAMES)
        self._shown = starts[:: -self._every]
        max_cells = min(MAX_CELLS, MAX_TOTAL_CELLS / len(self._shown))
        cells = self._ground.x_m.size * self._ground.y_m.size
        self._stride = math.ceil(math.sqrt(cells / max_cells))
        length = atlas.bounds[0, 1] - starts[0]
        self._lag = length * max(round(HOUR / length), 1)
        self._whole = _Thinning(self._ground, self._stride)

    def read(self, atlas: Atlas, indices: range) -> Frames:
        """Thin and pack these frames."""
        frames, thin, starts = Frames(), copy(self._whole), atlas.bounds[:, 0]
        # Enough to hold the frame of an hour before, if frames are half-hourly.
        ipw_of = lru_cache(5)(partial(atlas.layer, "ipw"))
        for index in indices:
            kept_mm = self._whole(ipw_of(index))
            known = np.isfinite(kept_mm)
            frames.total_mm = frames.total_mm + np.where(known, kept_mm, 0)
            frames.count = frames.count + known
            if starts[index] in self._shown:
                thin.follow(np.isfinite(ipw_of(index)))
                fields = {n: thin(f) for n, f in _fields(atlas, index, ipw_of, self._lag).items()}
                frames.ipw_mm.append(ipw_mm := fields["ipw"])
                relative_pct = 100 * fields["paths"] / np.where(ipw_mm > 0, ipw_mm, np.nan)
                frames.reaches.append(_reaches(fields | {"relative": relative_pct}))
                if starts[index] - self._lag in self._shown:
                    del fields["change"]
                packed = {name: pack(values, UNITS[name]) for name, values in fields.items()}
                frames.packed.append(_frame(atlas, index, thin.edge_m) | packed)
        return frames

    def layers(self, frames: Frames, scale: Scale) -> Layers:
        """IPW in the colours of `scale`, and those other layers for which the run has data."""
        mean_mm = frames.total_mm / np.where(frames.count, frames.count, np.nan)
        anomalies = [_reaches({"anomaly": ipw_mm - mean_mm}) for ipw_mm in frames.ipw_mm]
        reaches = frames.reaches + anomalies
        reach = {
            name: float(np.percentile([own[name] for own in reaches if name in own], 95))
            for name in set().union(*reaches)
        }
        data = {
            "backdrop": backdrop(self._ground),
            "grid": describe_grid(self._ground, self._stride),
            "layers": _layers(scale, reach, self._lag, self._model),
            "units": UNITS,
            "mean": pack(mean_mm, UNITS["ipw"]),
            "lag": float(self._lag / SECOND),
            "stippled": [100 * share for share in STIPPLED_SHARES],
            "frames": frames.packed,
        }
        spacing_km = self._stride * self._ground.cell_m / 1000
        notes = [f"one frame in {self._every}"] * (self._every > 1)
        notes += [f"a point of the grid every {spacing_km:g} km"] * (self._stride > 1)
        return Layers(data, notes)


class _Thinning:
    """Takes the kept cells of a field. Within an outline, it carries the field past its edge."""

    def __init__(self, ground: Ground, stride: int):
        self._ground, self._stride, self._cells = ground, stride, thinned_cells(ground, stride)
        self._covered = self._whole = within_edge(ground)
        self._sources = rim_sources(self._whole, stride)[self._cells]
        self.edge_m = ground.edge_m

    def follow(self, covered: BoolArray) -> None:
        """An outline shrinks while an outer station has a gap."""
        if self._ground.outline_m is None or np.array_equal(covered, self._covered):
            return
        self._covered, self.edge_m = covered, self._ground.edge_m
        self._sources = rim_sources(covered, self._stride)[self._cells]
        if not covered[self._whole].all():
            row, column = np.nonzero(covered & ~binary_erosion(covered))
            rim_m = np.column_stack([self._ground.x_m[column], self._ground.y_m[row]])
            hull_m = convex_hull_m(rim_m)
            self.edge_m = self.edge_m if hull_m is None else hull_m

    def __call__(self, values: FloatArray) -> FloatArray:
        return values.take(self._sources)


def _fields(
    atlas: Atlas, index: int, ipw_of: Callable[[int], FloatArray], lag: np.timedelta64
) -> dict[str, FloatArray]:
    ipw_mm = ipw_of(index)
    fields = {"ipw": ipw_mm, "sigma": atlas.layer("ipw_sigma", index)}
    fields["paths"] = ipw_mm - atlas.layer("ipw_m2", index)
    for earlier in np.flatnonzero(atlas.bounds[:, 0] == atlas.bounds[index, 0] - lag).tolist():
        fields["change"] = ipw_mm - ipw_of(earlier)
    if BACKGROUND in atlas.maps:
        fields["departure"] = ipw_mm - atlas.layer(BACKGROUND, index)
    if SHARE in atlas.maps:
        fields["share"] = 100 * atlas.layer(SHARE, index)
    return fields


def _reaches(layers: dict[str, FloatArray]) -> dict[str, float]:
    """How far from zero each layer commonly is, for those that are not zero or unknown all over."""
    sizes = {name: np.abs(values[np.isfinite(values)]) for name, values in layers.items()}
    return {name: float(np.percentile(size, 99.5)) for name, size in sizes.items() if size.any()}


def _frame(atlas: Atlas, index: int, edge_m: FloatArray) -> dict[str, Any]:
    (start, end), stations = atlas.bounds[index], atlas.stations(index)
    return {
        "label": span_label(start, end),
        "time": float(seconds_since(start + (end - start) / 2, UNIX_EPOCH)),
        "outline": atlas.ground.view.share(edge_m).round(4).tolist(),
        "stations": [None if math.isnan(mm) else round(mm, 1) for mm in stations.ipw_mm.tolist()],
        "rejected": np.flatnonzero(stations.rejected).tolist(),
        "caution": stations.caution,
    }


def _layers(
    scale: Scale, reach: dict[str, float], lag: np.timedelta64, model: str | None
) -> dict[str, Any]:
    def signed(key: str, least_mm: float = MIN_REACH_MM) -> Scale:
        return Scale.about_zero(max(reach.get(key, 0), least_mm))

    def from_zero(key: str) -> Scale:
        return Scale.covering(0, max(reach.get(key, 0), 1), "size")

    since = "hour" if lag == HOUR else f"{lag / np.timedelta64(1, 'm'):g} min"
    paths = "What slant paths and gradients add to the zenith values"
    rows = {
        "ipw": ("IPW", "Integrated precipitable water", scale),
        "anomaly": ("Anomaly", "IPW minus its mean over the run", signed("anomaly")),
        "change": ("Change", f"Change of IPW over the last {since}", signed("change")),
        "departure": ("Minus model", f"IPW minus the background ({model})", signed("departure")),
        "sigma": ("Uncertainty", "Standard deviation of IPW", from_zero("sigma")),
        "share": ("GNSS share", "How much a place owes to GNSS", Scale(0, 100, 10, "size")),
        "paths": ("Slant effect", paths, signed("paths", MIN_PATHS_REACH_MM)),
        "relative": ("Slant effect (%)", f"{paths}, as a share of IPW", from_zero("relative")),
    }
    return {
        key: {"name": name, "about": about, "scale": describe_scale(own)}
        | {"unit": "%" if key in ("share", "relative") else "mm", "saturates": key != "share"}
        for key, (name, about, own) in rows.items()
        if key in reach or key == "ipw"
    }
