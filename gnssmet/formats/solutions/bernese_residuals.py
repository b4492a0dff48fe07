"""Bernese residuals as RESFMT formats them (FRS): double differences, or single paths."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from gnssmet.core.notices import warn
from gnssmet.core.solution import DOUBLE_DIFFERENCE_COLUMNS, PATH_COLUMNS, table
from gnssmet.formats.format import number
from gnssmet.formats.rinex import parse_epoch
from gnssmet.formats.solutions.imported import Imported, satellite_name, solution_format
from gnssmet.formats.solutions.records import parse_records, whole_lines
from gnssmet.formats.source import Source

PHASE, IONOSPHERE_FREE, OUTLIER = 1, 3, "*"
_LEVELS = re.compile(rb"Difference level of observations: *(\d) sta\. *(\d) sat\. *(\d) epo")
_RECORD = re.compile(
    r"(.{3})(.{6})(.{4}) +(\d+) +(\d+) +(-?\d*\.\d+(?:[DE][-+]\d+)?)(?: +([^\d\s.-]))?"
    r"(?: +(-?\d*\.\d+) +(-?\d*\.\d+))?"
)


class _Baseline(NamedTuple):
    stations: tuple[str, str]
    first: np.datetime64
    interval_s: int
    kind: int


def read_frs(source: Source) -> Imported:
    """The ionosphere-free phase residuals that are not marked as outliers."""
    found = _LEVELS.search(source.head)
    levels = b"".join(found.groups()) if found else b""
    if levels not in (b"000", b"110"):
        remedy = "Give the residuals of GPSEST, formatted with RESFMT."
        raise source.error("it holds neither zero nor double differences", remedy=remedy)
    baselines: dict[int, _Baseline] = {}
    part = ""

    def parse(line: str) -> tuple[object, ...] | None:
        nonlocal part
        if heading := re.match(r" *(Num +Station|Num +Epoch|GENERAL INFORMATION)", line):
            part = heading[1].split()[-1]
            if part == "Station":
                baselines.clear()
        elif part == "Station":
            baselines[int(line[:3])] = _baseline(line)
        elif part == "Epoch":
            return _record(line, baselines, double=levels == b"110")
        return None

    what = "ionosphere-free phase residuals (frequency 3)"
    records = parse_records(source, whole_lines(source), parse, what)
    columns = DOUBLE_DIFFERENCE_COLUMNS if levels == b"110" else PATH_COLUMNS
    rows = table(columns, pd.DataFrame(records, columns=list(columns)))
    rows["residual_m"] *= _sign(source)
    if levels == b"110":
        return Imported(double_differences=rows)
    if not rows["elevation_deg"].any():
        raise source.error("its residuals have no directions", remedy="Give those of GPSEST.")
    return Imported(paths=rows)


def _sign(source: Source) -> int:
    """GPSEST's residual is v = A x − b: computed less observed, the opposite of a delay."""
    if source.hints.bernese_residuals is None:
        warn(
            "residuals",
            "Bernese's residuals are taken as computed less observed, and their sign is turned. "
            "Set reading.bernese_residuals to c-o to confirm that, or to o-c.",
        )
    return 1 if source.hints.bernese_residuals == "o-c" else -1


def _baseline(line: str) -> _Baseline:
    stations = line[5:21].strip().upper(), line[23:39].strip().upper()
    first = parse_epoch(re.sub("[-:]", " ", line[41:60]))
    return _Baseline(stations, first, int(line[86:91]), int(line[82:86]))


def _record(line: str, baselines: dict[int, _Baseline], double: bool) -> tuple[object, ...] | None:
    if not (row := _RECORD.fullmatch(line)):
        raise ValueError("not a residual")
    (a, b), first, interval_s, kind = baselines[int(row[1])]
    if kind != PHASE or int(row[3]) != IONOSPHERE_FREE or row[7] == OUTLIER:
        return None
    elapsed_s = (int(row[2]) - 1) * interval_s
    if not (a and (b or not double) and 0 <= elapsed_s < 1e8):
        raise ValueError("no such station or epoch")
    time, satellite = first + np.timedelta64(elapsed_s, "s"), satellite_name(row[4])
    residual_m = number(row[6])
    if double:
        return time, a, b, satellite, satellite_name(row[5]), residual_m
    return a, time, satellite, float(row[9] or 0), float(row[8] or 0), residual_m


FORMAT = solution_format(
    "Bernese FRS",
    lambda source: b"Difference level of observations" in source.head[:2000],
    read_frs,
)
