"""Residuals summed by direction: the raw material of multipath maps."""

from dataclasses import dataclass

import numpy as np

from gnssmet.core.arrays import FloatArray, IntArray

AZIMUTHS, ELEVATIONS = 360, 90


@dataclass(frozen=True)
class Stack:
    """One station's residuals of one day, in cells of 1° by 1°."""

    station: str
    date: np.datetime64
    lat_deg: float
    lon_deg: float
    cell: IntArray
    """360 times the whole degrees of elevation, plus those of azimuth."""
    count: IntArray
    sum_m: FloatArray
