"""The time-dependent parameters (tdp) of GipsyX, and of its forerunner GIPSY-OASIS."""

import re

import numpy as np
import pandas as pd

from gnssmet.core.notices import listed, warn
from gnssmet.core.solution import ZENITH_COLUMNS, table
from gnssmet.formats.records import numbered_lines, opening_match, parse_records
from gnssmet.formats.solutions.imported import (
    ImportedSolution,
    Marker,
    solution_format,
    vector,
    with_gradient_sigma,
)
from gnssmet.formats.source import Source
from gnssmet.geodesy.time import duration

J2000 = np.datetime64("2000-01-01T12:00", "ns")
# Each parameter's quantity, and the factor from its unit to metres.
PARAMETERS = {
    "Trop.WetZ": ("wet", 1),
    "Trop.DryZ": ("dry", 1),
    "Trop.GradNorth": ("north", 1),
    "Trop.GradEast": ("east", 1),
    "WETZTROP": ("wet", 1),
    "TRPAZCOS": ("north", 1000),
    "TRPAZSIN": ("east", 1000),
    **{f"State.Pos.{axis}": (axis, 1) for axis in "XYZ"},
    **{f"STA {axis}   ": (axis, 1000) for axis in "XYZ"},
}
NOMINAL_DRY_SIGMA_M = 0.025
"""Of an a priori dry delay from the height alone, whose error the wet delay absorbs.

A judgement: the weather moves the pressure by some 10 hPa, which is 23 mm of delay.
"""

_NUMBER = r" +-?\d*\.\d+(?:[eE][-+]\d+)?"
_START = re.compile(rf"\s*\d{{8,10}}(?:\.\d*)?(?:{_NUMBER}){{3}} +[.A-Z]".encode())


def read_tdp(source: Source) -> ImportedSolution:
    """Zenith delays, gradients and positions."""
    records = parse_records(source, numbered_lines(source), _parse, "station parameters")
    rows = pd.DataFrame(records, columns=["station", "parameter", "time_s", "value_m", "sigma_m"])
    rows = rows.drop_duplicates(["station", "parameter", "time_s"], keep="last").sort_values(
        "time_s"
    )
    series, markers = [], []
    for name, own in rows.groupby("station"):
        parameters = dict(list(own.groupby("parameter")))
        if "wet" in parameters:
            series.append(_series(parameters).assign(station=name))
        if parameters.keys() >= set("XYZ"):
            markers.append(Marker(name, vector(parameters[a]["value_m"].iloc[-1] for a in "XYZ")))
    if not series:
        raise source.error("it holds no wet delay", remedy="Give the tdp file of the smoother.")
    zenith = table(ZENITH_COLUMNS, with_gradient_sigma(pd.concat(series)))
    if "zwd_m" in zenith:
        names = listed(zenith["station"][zenith["ztd_m"].isna()].unique())
        warn(
            "input",
            f"{source} holds no dry delay of {names}. The wet delay is taken as it is, with the "
            "error of the dry one, which can be 4 mm of IPW; the sigma includes that.",
        )
    return ImportedSolution(zenith, tuple(markers))


def _parse(line: str) -> tuple[str, str, float, float, float] | None:
    time_s, _, value, sigma, name = line.split(None, 4)
    found = re.fullmatch(r"\.Station\.([^.]+)\.(.+)", name)
    station, parameter = found.groups() if found else (name[8:].strip(), name[:8])
    if parameter not in PARAMETERS:
        return None
    quantity, metres = PARAMETERS[parameter]
    if not (station and abs(float(time_s)) < 6e9 and abs(float(value)) < 1e9):
        raise ValueError("no such station, time or value")
    return station.upper(), quantity, float(time_s), float(value) * metres, float(sigma) * metres


def _series(parameters: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """At the epochs of the wet delay. Other parameters may be written less often."""
    time_s, wet_m, sigma_m = parameters["wet"][["time_s", "value_m", "sigma_m"]].to_numpy().T

    def at_epochs(quantity: str, column: str = "value_m") -> np.ndarray:
        return np.asarray(
            np.interp(time_s, parameters[quantity]["time_s"], parameters[quantity][column])
        )

    sigma_m = np.where(sigma_m > 0, sigma_m, np.nan)
    columns = {"time": J2000 + duration(time_s), "ztd_sigma_m": sigma_m}
    if "dry" in parameters:
        columns["ztd_m"] = at_epochs("dry") + wet_m
    else:
        columns["zwd_m"] = wet_m
        columns["zwd_sigma_m"] = np.hypot(np.nan_to_num(sigma_m), NOMINAL_DRY_SIGMA_M)
    for axis in ("north", "east"):
        if axis in parameters:
            columns[f"gradient_{axis}_m"] = at_epochs(axis)
            columns[f"{axis}_sigma_m"] = np.maximum(at_epochs(axis, "sigma_m"), 0)
    return pd.DataFrame(columns)


FORMAT = solution_format("Gipsy tdp", lambda source: bool(opening_match(source, _START)), read_tdp)
