"""The EGM96 geoid (NGA and NASA, public domain), from its 15′ grid rounded to 0.1 m."""

from functools import cache
from importlib.resources import files

import numpy as np

from gnssmet.core.arrays import FloatArray, Floats

STEP_DEG = 0.25


@cache
def _grid_dm() -> np.ndarray:
    # Rows run north from 90° S, columns east from 180° W. Differences along a row compress best.
    with (files(__package__) / "data/egm96.npz").open("rb") as file:
        grid = np.cumsum(np.load(file)["steps_dm"], axis=1, dtype=np.int16)
    return np.column_stack([grid, grid[:, 0]])


def undulation_m(lat_deg: Floats, lon_deg: Floats) -> FloatArray:
    """Height of the geoid above the ellipsoid: ellipsoidal height less height above sea level."""
    grid = _grid_dm()
    row = (np.asarray(lat_deg) + 90) / STEP_DEG
    column = (np.asarray(lon_deg) + 180) % 360 / STEP_DEG
    i = np.clip(row.astype(int), 0, grid.shape[0] - 2)
    j = np.clip(column.astype(int), 0, grid.shape[1] - 2)
    south = grid[i, j] + (column - j) * (grid[i, j + 1] - grid[i, j])
    north = grid[i + 1, j] + (column - j) * (grid[i + 1, j + 1] - grid[i + 1, j])
    return np.asarray(0.1 * (south + (row - i) * (north - south)))
