"""Slant wet delays in the six columns that ATom reads, and its list of stations."""

from pathlib import Path

import numpy as np

from gnssmet.formats.exports import MODELLED, Extract
from gnssmet.formats.fixed_width import Number, Text, format_rows, spaced, station_codes
from gnssmet.geodesy.time import modified_julian_date

NAME_WIDTH = 4
RAY = (Number("swd_m", 8, 4), Number("elevation_deg", 8, 4), Number("azimuth_deg", 8, 4))
PLACE = (Number("lat_deg", 12, 8), Number("lon_deg", 13, 8), Number("height_m", 9, 3))


def write_swd(extract: Extract, delays: Path, stations: Path) -> None:
    """The .SWD file, in GPS time, and the .NEU file."""
    name = Text(
        "station", NAME_WIDTH, station_codes(extract.stations.index, NAME_WIDTH).__getitem__
    )
    fields = [Number("mjd", 11, 5), *spaced([name, Text("satellite", 3), *RAY])]
    with delays.open("wb") as file:
        for slants in extract.slant_days():
            mjd = modified_julian_date(slants["time_gps"].to_numpy())
            file.writelines(format_rows(slants.assign(mjd=mjd), fields))
    stations.write_bytes(
        b"".join(format_rows(extract.stations.reset_index(), [name, *spaced(PLACE)]))
    )


def write_modelled_lines(extract: Extract, path: Path) -> None:
    """Which lines of the .SWD file are no measurements, as ranges that count from 1."""
    modelled = np.concatenate([slants["modelled"] for slants in extract.slant_days()])
    edges = np.flatnonzero(np.diff(modelled, prepend=False, append=False)).reshape(-1, 2)
    ranges = "".join(f"{first + 1}-{last}\n" for first, last in edges)
    path.write_text(f"The delays on these lines are {MODELLED}:\n{ranges}")
