"""Observations that georinex has loaded into an xarray Dataset."""

import re
from typing import Any

import numpy as np

from gnssmet.core.errors import InputError
from gnssmet.core.observations import AntennaSetup, Observations, Tracking, join_observations
from gnssmet.formats.gnss.observations import VERSION_2_CODES
from gnssmet.geodesy.time import to_gps_time


def dataset_observations(dataset: Any) -> Observations:
    """One station's ranges and phases.

    georinex keeps neither the marker nor the antenna. They are taken from the attributes
    `station`, `antenna` and `eccentricity_enu_m` where the user has set them.
    """
    name = str(dataset.attrs.get("station") or dataset.attrs.get("filename", "")[:4]).upper()
    codes = [str(code) for code in dataset.data_vars if re.fullmatch(r"[CLP]\d[A-Z]?", str(code))]
    if not (name and codes and {"time", "sv"} <= set(dataset.dims) and dataset.sizes["time"]):
        remedy = "Give what georinex.load returns for an observation file, with attrs['station']."
        raise InputError(
            "A Dataset lacks observations on (time, sv), or its station's name", remedy
        )
    scale = dataset.attrs.get("time_system") or "GPS"
    time = to_gps_time(dataset["time"].to_numpy().astype("datetime64[ns]"), scale)
    satellites, tracking = dataset["sv"].to_numpy().astype(str), {}
    for system in sorted({satellite[0] for satellite in satellites}):
        own = dataset.sel(sv=satellites[np.strings.startswith(satellites, system)]).transpose(
            "time", "sv"
        )
        prn = np.array([int(satellite[1:]) for satellite in own["sv"].to_numpy()])
        values, lost_lock = {}, {}
        for code in codes:
            full = code if len(code) == 3 else VERSION_2_CODES.get(code, code + "X")
            values[full] = own[code].where(own[code] != 0).to_numpy().ravel()
            if full[0] == "L":
                flags = own.get(code + "lli", 0 * own[code]).fillna(0).to_numpy().ravel()
                lost_lock[full] = flags % 2 == 1
        records = Tracking(np.repeat(time, len(prn)), np.tile(prn, len(time)), values, lost_lock)
        if (seen := np.isfinite(list(values.values())).sum(axis=0) > 0).any():
            tracking[system] = records.take(seen)
    if not tracking:
        raise InputError(f"The Dataset of {name} holds no values", "Load it with other limits.")
    x, y, z = map(float, dataset.attrs.get("position", (0, 0, 0)))
    east, north, up = map(float, dataset.attrs.get("eccentricity_enu_m", (0, 0, 0)))
    setup = AntennaSetup(time.min(), str(dataset.attrs.get("antenna", "")), (east, north, up))
    return join_observations([Observations(name[:4], name, (x, y, z), (setup,), tracking)])
