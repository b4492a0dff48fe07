"""Fields, grids and colour scales in the compact form that the report's script reads."""

import base64
import zlib
from typing import Any

import numpy as np

from gnssmet.core.arrays import FloatArray, IntArray
from gnssmet.display.atlas import Ground
from gnssmet.display.style import Scale

MISSING = -(2**15)


def pack(values: FloatArray, unit: float) -> str:
    """Multiples of `unit` in 16 bits, deflated, as base64; assets/packing.js reads it.

    Each is stored as its step from the one before, with the sign in the lowest bit, and low bytes
    first. That compresses far better.
    """
    counts = np.clip(np.round(values.ravel() / unit), MISSING + 1, -MISSING - 1)
    steps = np.diff(np.nan_to_num(counts, nan=MISSING).astype(np.int32), prepend=0).astype("<i2")
    planes = (steps << 1 ^ steps >> 15).view(np.uint8).reshape(-1, 2).T
    packer = zlib.compressobj(strategy=zlib.Z_RLE)  # a search for longer matches gains little
    return base64.b64encode(packer.compress(planes.tobytes()) + packer.flush()).decode()


def describe_scale(scale: Scale) -> dict[str, Any]:
    """Limits, ticks and the bands' colours."""
    return {
        "low": scale.low,
        "high": scale.high,
        "step": scale.step,
        "ticks": scale.ticks.tolist(),
        "bands": np.round(255 * scale.bands).astype(int).tolist(),
    }


def thinned_cells(ground: Ground, stride: int) -> tuple[IntArray, ...]:
    """An index of evenly spaced cells that reach the far edges; one beyond repeats the last."""
    counts = len(ground.y_m), len(ground.x_m)
    return np.ix_(*(np.minimum(np.arange(0, n - 1 + stride, stride), n - 1) for n in counts))


def describe_grid(ground: Ground, stride: int) -> dict[str, Any]:
    """Where those cells lie across the view."""
    rows, columns = thinned_cells(ground, stride)
    return {
        "columns": columns.size,
        "rows": rows.size,
        "first": ground.view.share(np.array([ground.x_m[0], ground.y_m[0]])).tolist(),
        "step": (stride * ground.cell_m / ground.view.size_m).tolist(),
    }
