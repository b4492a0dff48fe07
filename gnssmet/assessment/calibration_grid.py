"""The nodes of a calibration, and how their departures from UNB3m are expected to hang together."""

import numpy as np

from gnssmet.atmosphere.fading import correlation
from gnssmet.atmosphere.lattice import Lattice
from gnssmet.core.arrays import FloatArray
from gnssmet.core.errors import InputError
from gnssmet.geodesy.frames import distance_matrix_km

MOST_NODES = 1500
# Beyond the stations' cells the corrections fall to zero over this distance, or over one cell.
MARGIN_DEG = 5.0
# The climate departs from the mean of its latitude on the scale of continents and their coasts.
LENGTH_KM = 1000.0


def lay_grid(
    lat_deg: FloatArray, lon_deg: FloatArray, step_deg: float
) -> tuple[Lattice, FloatArray]:
    """A grid around the stations, and the prior correlation of its nodes."""
    if not (0.1 <= step_deg <= 30 and np.isclose(90 / step_deg, round(90 / step_deg))):
        raise InputError(
            f"A grid step of {step_deg:g}° cannot be used",
            "Choose one that divides 90°, from 0.1° to 30°.",
        )
    ordered = np.sort(lon_deg % 360)
    west_deg = (ordered[np.argmax(np.diff(ordered, prepend=ordered[-1] - 360))] + 180) % 360 - 180
    east_deg = west_deg + np.max((lon_deg - west_deg + 1e-9) % 360)
    margin, quarter = int(np.ceil(MARGIN_DEG / step_deg)), round(90 / step_deg)
    rows, by_row = _axis(lat_deg.min() / step_deg, lat_deg.max() / step_deg, margin)
    rows, by_row = rows[np.abs(rows) <= quarter], by_row[np.abs(rows) <= quarter]
    columns, by_column = _axis(west_deg / step_deg, east_deg / step_deg, margin)
    if len(columns) >= 4 * quarter:
        columns, by_column = np.arange(-2 * quarter, 2 * quarter), np.ones(4 * quarter)
    lattice = Lattice(
        rows[-1] * step_deg, columns[0] * step_deg, step_deg, step_deg, len(rows), len(columns)
    )
    if lattice.size > MOST_NODES:
        cause = f"The grid would have {lattice.size:,} nodes, and the limit is {MOST_NODES:,}"
        raise InputError(cause, "Choose a larger --grid-deg, or fewer regions.")
    freedom = np.outer(by_row[::-1], by_column).ravel()
    node_lat_deg, node_lon_deg = np.meshgrid(lattice.lat_deg, lattice.lon_deg, indexing="ij")
    apart_km = distance_matrix_km(node_lat_deg.ravel(), node_lon_deg.ravel())
    return lattice, np.outer(freedom, freedom) * correlation(apart_km, LENGTH_KM)


def _axis(low: float, high: float, margin: int) -> tuple[np.ndarray, FloatArray]:
    """Node numbers around a range of them, and how far each may move: from 1, to 0 at the ends."""
    nodes = np.arange(int(np.floor(low)) - margin, int(np.ceil(high)) + margin + 1)
    return nodes, np.minimum(np.minimum(nodes - nodes[0], nodes[-1] - nodes) / margin, 1)
