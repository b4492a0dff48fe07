"""Writing RINEX 3.04 meteorological files."""

import numpy as np

from gnssmet.atmosphere.barometers import SurfaceRecord
from gnssmet.atmosphere.humidity import ZERO_CELSIUS_K
from gnssmet.formats.rinex import header_line
from gnssmet.formats.rinex_writer import calendar, opening_lines
from gnssmet.geodesy.frames import to_cartesian

MISSING = -999.9


def rinex_met_bytes(record: SurfaceRecord, comment: str) -> bytes:
    """A whole file, for a sensor whose position is known."""
    position_m = *to_cartesian(record.lat_deg, record.lon_deg, record.height_m), record.height_m
    lines = [
        opening_lines(3.04, "METEOROLOGICAL DATA", "", comment),
        header_line(record.station, "MARKER NAME"),
        header_line("     3    PR    TD    HR", "# / TYPES OF OBSERV"),
        *(header_line(f"{kind:>59}", "SENSOR MOD/TYPE/ACC") for kind in ("PR", "TD", "HR")),
        header_line("".join(f"{x:14.4f}" for x in position_m) + " PR", "SENSOR POS XYZ/H"),
        header_line("", "END OF HEADER"),
    ]
    columns = record.pressure_hpa, record.temperature_k - ZERO_CELSIUS_K, record.humidity_pct
    readings = np.nan_to_num(np.column_stack(columns), nan=MISSING).tolist()
    lines += [
        " {:4} {:2} {:2} {:2} {:2} {:2.0f}{:7.1f}{:7.1f}{:7.1f}\n".format(*epoch, *values)
        for epoch, values in zip(calendar(record.time), readings, strict=True)
    ]
    return "".join(lines).encode()
