"""Bernese: troposphere estimates (TRP), coordinates (CRD), and residuals from RESFMT (FRS)."""

import re
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from gnssmet.core.notices import warn
from gnssmet.core.solution import DOUBLE_DIFFERENCE_COLUMNS, PATH_COLUMNS, ZENITH_COLUMNS, table
from gnssmet.formats.format import number
from gnssmet.formats.records import numbered_lines, parse_records, warn_of_damage
from gnssmet.formats.rinex import parse_epoch
from gnssmet.formats.solutions.imported import (
    ImportedSolution,
    Marker,
    coordinates_format,
    satellite_name,
    solution_format,
    vector,
    with_gradient_sigma,
)
from gnssmet.formats.source import Source

DRY_VMF = 17
"""The a priori model with which MOD_U is a weather model's hydrostatic delay."""
LINEAR_GRADIENTS = 2
"""The other gradient models agree with Chen and Herring's to first order."""
UNKNOWN, TRP_MODEL_LINE = -1, 3
NO_VALUE = 9.99999
VALUES = ["zhd_m", "correction_m", "ztd_sigma_m", "ztd_m"]
GRADIENTS = ["gradient_north_m", "north_sigma_m", "gradient_east_m", "east_sigma_m"]

_TRP_HEADING = re.compile(rb"^ *STATION NAME +FLG .* MOD_U +CORR_U +SIGMA_U", re.MULTILINE)
_TRP_MODELS = re.compile(r" *A PRIORI MODEL: *(-?\d+)(?!\S)(?:.*GRADIENT MODEL: *(\d+))?")
_TRP_VALUE = re.compile(r"-?\d*\.\d{4,5}")

CRD_EPOCH_LINE = 3
_CRD_HEADING = re.compile(r"^ *NUM +STATION NAME +X \(M\) +Y \(M\) +Z \(M\)", re.MULTILINE)
_CRD_ROW = re.compile(r" *\d+ +(\S.*?)" + r" +(-?\d+\.\d{3,})" * 3 + r"(?: +(\S.*))?")

PHASE, IONOSPHERE_FREE, OUTLIER = 1, 3, "*"
_FRS_LEVELS = re.compile(rb"Difference level of observations: *(\d) sta\. *(\d) sat\. *(\d) epo")
_FRS_ROW = re.compile(
    r"(.{3})(.{6})(.{4}) +(\d+) +(\d+) +(-?\d*\.\d+[DE][-+]\d\d+)(?: +([^\d\s.-]))?"
    r"(?: +(-?\d*\.\d+) +(-?\d*\.\d+))?"
)


class _Baseline(NamedTuple):
    stations: tuple[str, str]
    first: np.datetime64
    interval_s: int
    kind: int


def read_trp(source: Source) -> ImportedSolution:
    """Zenith delays and gradients. The file holds no coordinates."""
    model = gradient_model = UNKNOWN
    begun = False

    def parse(line: str) -> tuple[object, ...] | None:
        nonlocal model, gradient_model, begun
        if codes := _TRP_MODELS.match(line):
            model, gradient_model, begun = abs(int(codes[1])), int(codes[2] or UNKNOWN), True
            if gradient_model == LINEAR_GRADIENTS:
                warn("input", f"{source}: gradients of the linear model are not used.")
        elif line.lstrip().startswith("STATION NAME") and not begun:
            begun = True
            warn_of_damage(source, [TRP_MODEL_LINE], "Its a priori delays are not used.")
        if codes or not begun or line.lstrip().startswith(("STATION NAME", "---")):
            return None
        values = [float(value) for value in _TRP_VALUE.findall(line[65:])]
        if len(values) not in (4, 8) or _TRP_VALUE.sub("", line[65:]).strip():
            raise ValueError("a value is missing")
        if len(values) == 4 or gradient_model in (0, LINEAR_GRADIENTS):
            values[4:] = [np.nan] * 4
        if model != DRY_VMF:
            values[0] = np.nan
        start = parse_epoch(line[24:43])
        end = parse_epoch(line[46:65]) if line[46:65].strip() else start
        return line[1:17].strip().upper(), start, end, *values

    records = parse_records(source, numbered_lines(source), parse, "delays")
    rows = pd.DataFrame(records, columns=["station", "time", "end", *VALUES, *GRADIENTS])
    rows = rows[(rows[VALUES].abs() != NO_VALUE).all(axis=1)]
    if rows.empty:
        raise source.error(f"all its delays are marked {NO_VALUE}", remedy="Check the solution.")
    rows[GRADIENTS] = rows[GRADIENTS].where(rows[GRADIENTS].abs() != NO_VALUE)
    rows = with_gradient_sigma(rows)
    return ImportedSolution(table(ZENITH_COLUMNS, _as_nodes(rows)[[*ZENITH_COLUMNS, "zhd_m"]]))


def read_crd(source: Source) -> list[Marker]:
    """The markers. One without a flag was not estimated."""
    lines = source.lines()
    first = next((n for n, line in enumerate(lines, 1) if _CRD_HEADING.match(line)), len(lines))
    epoch = None
    with suppress(ValueError):
        if stated := re.search(r"EPOCH: *(\d{4}-\d\d-\d\d +\d+:\d+:\d+)", " ".join(lines[:first])):
            epoch = parse_epoch(re.sub("[-:]", " ", stated[1]))
    if epoch is None and first > CRD_EPOCH_LINE:
        warn("input", f"{source}, line {CRD_EPOCH_LINE}: the coordinates have no readable epoch.")

    def parse(line: str) -> Marker | None:
        if not line.strip():
            return None
        if not (row := _CRD_ROW.fullmatch(line.rstrip())):
            raise ValueError("not a name and three coordinates")
        return Marker(row[1].upper(), vector(row.group(2, 3, 4)), epoch, estimated=bool(row[5]))

    return parse_records(source, enumerate(lines[first:], first + 1), parse, "coordinates")


def read_frs(source: Source) -> ImportedSolution:
    """The ionosphere-free phase residuals that are not marked as outliers."""
    found = _FRS_LEVELS.search(source.head)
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
        elif part == "Epoch" or _FRS_ROW.fullmatch(line):
            return _residual_record(line, baselines, double=levels == b"110")
        elif part == "Station" or re.match(r".{41}\d{4}-\d\d-\d\d ", line):
            baselines[int(line[:3])] = _baseline(line)
        return None

    what = "ionosphere-free phase residuals (frequency 3)"
    records = parse_records(source, numbered_lines(source), parse, what)
    columns = DOUBLE_DIFFERENCE_COLUMNS if levels == b"110" else PATH_COLUMNS
    rows = table(columns, pd.DataFrame(records, columns=list(columns)))
    rows["residual_m"] *= _residual_sign(source)
    if levels == b"110":
        return ImportedSolution(double_differences=rows)
    if not rows["elevation_deg"].any():
        raise source.error("its residuals have no directions", remedy="Give those of GPSEST.")
    return ImportedSolution(paths=rows)


def _as_nodes(rows: pd.DataFrame) -> pd.DataFrame:
    """Piecewise-constant estimates as nodes: one at each interval's middle and at its ends."""
    if (rows["end"] == rows["time"]).all():
        return rows
    length = rows.pop("end") - rows["time"]
    nodes = pd.concat(rows.assign(time=rows["time"] + length * share) for share in (0, 0.5, 1))
    return nodes.groupby(["station", "time"], as_index=False).mean()


def _residual_sign(source: Source) -> int:
    """GPSEST's residual is v = A x − b: computed less observed, the opposite of a delay."""
    if source.hints.bernese_residuals is None:
        warn(
            "residuals",
            "Bernese's residuals are taken as computed less observed, and their sign is changed. "
            "Set reading.bernese_residuals to c-o to confirm that, or to o-c.",
        )
    return 1 if source.hints.bernese_residuals == "o-c" else -1


def _baseline(line: str) -> _Baseline:
    stations = line[5:21].strip().upper(), line[23:39].strip().upper()
    first = parse_epoch(re.sub("[-:]", " ", line[41:60]))
    if len(line) < 91:
        raise ValueError("the interval is cut off")
    return _Baseline(stations, first, int(line[86:91]), int(line[82:86]))


def _residual_record(
    line: str, baselines: dict[int, _Baseline], double: bool
) -> tuple[object, ...] | None:
    if not (row := _FRS_ROW.fullmatch(line)) or int(row[1]) not in baselines:
        raise ValueError("not a residual of a listed station")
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


FORMATS = (
    solution_format("Bernese TRP", lambda s: bool(_TRP_HEADING.search(s.head[:1500])), read_trp),
    coordinates_format(
        "Bernese CRD",
        lambda s: bool(_CRD_HEADING.search(s.head[:1000].decode("latin-1"))),
        read_crd,
    ),
    solution_format(
        "Bernese FRS",
        lambda source: b"Difference level of observations" in source.head[:2000],
        read_frs,
    ),
)
