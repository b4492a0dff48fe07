"""A small network of zenith delays, and the air above it."""

import numpy as np
import pandas as pd

from tests.raytracing.atmospheres import START, Atmosphere

NAME = "<img src=x onerror=alert(1)>"
SITES = {"AAAA": (44.4, 9.3), "BBBB": (44.5, 10.7), "CCCC": (45.6, 10.6), "DDDD": (45.5, 9.4)}
POINT = {"lat_deg": 45.0, "lon_deg": 10.0, "height_m": 300.0}


def at(hours):
    return (pd.Timestamp(START) + pd.Timedelta(hours=hours)).isoformat()


def delays(first_hour, last_hour, zwd_m=0.1):
    """The text of a table of zenith delays."""
    rows = [
        (name, at(hour), *place, 200.0, zwd_m + 0.004 * number + 0.002 * hour)
        for number, (name, place) in enumerate(SITES.items())
        for hour in np.arange(first_hour, last_hour + 0.1, 0.25)
    ]
    columns = ["station", "time", "lat_deg", "lon_deg", "height_m", "zwd_m"]
    return pd.DataFrame(rows, columns=columns).to_csv(index=False, lineterminator="\n")


def write_network(folder):
    folder.mkdir()
    (folder / "network.toml").write_text(f'name = "{NAME}"\n[map]\ngrid_km = 5\n')
    (folder / "first.csv").write_text(delays(0, 2))
    return folder


def write_sondes(path):
    """WEST at 9° E is launched twice, EAST at 12° E once."""
    launches = [("WEST", at(0), 9.0), ("WEST", at(12), 9.0), ("EAST", at(0), 12.0)]
    ascents = [Atmosphere().sounding(*launch, foot_m=100.0) for launch in launches]
    pd.concat(ascents).to_csv(path, index=False)
    return path
