"""Grids and colour scales in the form that assets/packing.js reads."""

import base64
import zlib
from typing import Any

import numpy as np

from gnssmet.core.arrays import FloatArray
from gnssmet.display.scales import Scale

MISSING = -(2**15)


def pack(values: FloatArray, unit: float) -> str:
    """Multiples of `unit` in 16 bits, deflated, as base64.

    Each is stored as its step from the one before, low bytes first, which compresses far better.
    """
    counts = np.clip(np.round(values.ravel() / unit), MISSING + 1, -MISSING - 1)
    steps = np.diff(np.nan_to_num(counts, nan=MISSING).astype(np.int32), prepend=0).astype("<i2")
    planes = steps.view(np.uint8).reshape(-1, 2).T
    return base64.b64encode(zlib.compress(planes.tobytes(), 5)).decode()


def describe(scale: Scale) -> dict[str, Any]:
    """Limits, ticks and the bands' colours."""
    return {
        "low": scale.low,
        "high": scale.high,
        "step": scale.step,
        "ticks": scale.ticks.tolist(),
        "bands": np.round(255 * scale.bands).astype(int).tolist(),
    }
