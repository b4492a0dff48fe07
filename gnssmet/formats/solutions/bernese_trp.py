"""Bernese troposphere estimates (TRP)."""

import re

import numpy as np
import pandas as pd

from gnssmet.core.notices import warn
from gnssmet.core.solution import ZENITH_COLUMNS, table
from gnssmet.formats.rinex import parse_epoch
from gnssmet.formats.solutions.imported import Imported, solution_format, with_gradient_sigma
from gnssmet.formats.solutions.records import parse_records, whole_lines
from gnssmet.formats.source import Source

DRY_VMF = 17
"""The a priori model with which MOD_U is a weather model's hydrostatic delay."""
LINEAR_GRADIENTS = 2
"""The other gradient models agree with Chen and Herring's to first order."""
NONSENSE = 9.99999
VALUES = ["zhd_m", "correction_m", "ztd_sigma_m", "ztd_m"]
GRADIENTS = ["gradient_north_m", "north_sigma_m", "gradient_east_m", "east_sigma_m"]

_HEADING = re.compile(rb"^ *STATION NAME +FLG .* MOD_U +CORR_U +SIGMA_U", re.MULTILINE)
_VALUE = re.compile(r"-?\d*\.\d{4,5}")


def read_trp(source: Source) -> Imported:
    """Zenith delays and gradients. The file holds no coordinates."""
    model = gradient_model = 0
    begun = False

    def parse(line: str) -> tuple[object, ...] | None:
        nonlocal model, gradient_model, begun
        if codes := re.match(r" *A PRIORI MODEL: *(-?\d+)(?:.*GRADIENT MODEL: *(\d+))?", line):
            model, gradient_model, begun = abs(int(codes[1])), int(codes[2] or 0), True
            if gradient_model == LINEAR_GRADIENTS:
                warn("input", f"{source}: gradients of the linear model are not used.")
        if codes or not begun or line.lstrip().startswith(("STATION NAME", "---")):
            return None
        values = [float(value) for value in _VALUE.findall(line[65:])]
        if len(values) not in (4, 8) or _VALUE.sub("", line[65:]).strip():
            raise ValueError("a value is missing")
        if len(values) == 4 or gradient_model in (0, LINEAR_GRADIENTS):
            values[4:] = [np.nan] * 4
        if model != DRY_VMF:
            values[0] = np.nan
        start = parse_epoch(line[24:43])
        end = parse_epoch(line[46:65]) if line[46:65].strip() else start
        return line[1:17].strip().upper(), start, end, *values

    records = parse_records(source, whole_lines(source), parse, "delays")
    rows = pd.DataFrame(records, columns=["station", "time", "end", *VALUES, *GRADIENTS])
    rows = rows[(rows[VALUES].abs() != NONSENSE).all(axis=1)]
    if rows.empty:
        raise source.error(f"all its delays are marked {NONSENSE}", remedy="Check the solution.")
    rows[GRADIENTS] = rows[GRADIENTS].where(rows[GRADIENTS].abs() != NONSENSE)
    rows = with_gradient_sigma(rows)
    return Imported(table(ZENITH_COLUMNS, _as_nodes(rows)[[*ZENITH_COLUMNS, "zhd_m"]]))


def _as_nodes(rows: pd.DataFrame) -> pd.DataFrame:
    """A constant piece becomes a node at its middle and one at each end, shared with the next."""
    if (rows["end"] == rows["time"]).all():
        return rows
    length = rows.pop("end") - rows["time"]
    nodes = pd.concat(rows.assign(time=rows["time"] + length * share) for share in (0, 0.5, 1))
    return nodes.groupby(["station", "time"], as_index=False).mean()


FORMAT = solution_format("Bernese TRP", lambda s: bool(_HEADING.search(s.head[:1500])), read_trp)
