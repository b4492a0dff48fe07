"""Zenith total delays for InSAR, laid out as the GACOS service delivers them.

`.ztd` holds little-endian 32-bit floats in metres, row by row from the north-west. Its `.rsc` is a
ROI_PAC header, whose first place is the outer corner of the first cell.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np


class DelayGrid(NamedTuple):
    """Square cells in latitude and longitude, at one time."""

    time: np.datetime64
    north_deg: float
    west_deg: float
    step_deg: float
    ztd_m: np.ndarray


def write_gacos(grid: DelayGrid, delays: Path, header: Path, note: str | None = None) -> None:
    """Both files. A `note` goes into the header."""
    rows, columns = grid.ztd_m.shape
    hours = (grid.time - grid.time.astype("datetime64[D]")) / np.timedelta64(1, "h")
    keys = {
        "WIDTH": columns,
        "FILE_LENGTH": rows,
        "XMIN": 1,
        "XMAX": columns,
        "YMIN": 1,
        "YMAX": rows,
        "X_FIRST": f"{grid.west_deg:.12f}",
        "Y_FIRST": f"{grid.north_deg:.12f}",
        "X_STEP": f"{grid.step_deg:.12f}",
        "Y_STEP": f"{-grid.step_deg:.12f}",
        "X_UNIT": "degrees",
        "Y_UNIT": "degrees",
        "Z_OFFSET": 0,
        "Z_SCALE": 1,
        "PROJECTION": "LATLON",
        "DATUM": "WGS84",
        "TIME_OF_DAY": f"{hours:.6f}",
    } | ({"NOTE": note.replace(" ", "_")} if note else {})
    delays.write_bytes(grid.ztd_m.astype("<f4").tobytes())
    header.write_text("".join(f"{key:<14}{value}\n" for key, value in keys.items()))
