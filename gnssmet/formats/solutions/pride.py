"""PRIDE PPP-AR: zenith delays (ztd), gradients (htg) and residuals (res), all in GPS time."""

import re
from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from gnssmet.core.solution import PATH_COLUMNS, ZENITH_COLUMNS, table
from gnssmet.formats.records import numbered_lines, parse_records
from gnssmet.formats.rinex import parse_epoch
from gnssmet.formats.solutions.imported import (
    GRADIENT_COLUMNS,
    ImportedSolution,
    satellite_name,
    solution_format,
)
from gnssmet.formats.source import Source

USED_FLAGS = (0, 1)
"""An ordinary observation, and the first of a new ambiguity."""
_LABEL = re.compile(r"[A-Z#][A-Za-z #/-]{2}.*")
Record = tuple[object, ...]


def read_ztd(source: Source) -> ImportedSolution:
    """Total delays. Whether the dry part came from a weather model, the file does not say."""

    def parse(fields: list[str]) -> Record:
        dry_m, wet_m, correction_m = map(float, fields[6:])
        return parse_epoch(" ".join(fields[:6])), dry_m + wet_m + correction_m

    return ImportedSolution(_read(source, parse, ZENITH_COLUMNS, "delays"))


def read_htg(source: Source) -> ImportedSolution:
    """Gradients, each constant over a span."""

    def parse(fields: list[str]) -> Record:
        north_m, north_correction_m, east_m, east_correction_m = map(float, fields[12:])
        start, end = (parse_epoch(" ".join(fields[n : n + 6])) for n in (0, 6))
        return start, end, north_m + north_correction_m, east_m + east_correction_m

    return ImportedSolution(gradients=_read(source, parse, GRADIENT_COLUMNS, "gradients"))


def read_res(source: Source) -> ImportedSolution:
    """One-way phase residuals."""
    time: np.datetime64 | None = None
    breaks = 0

    def parse(fields: list[str]) -> Record | None:
        nonlocal time, breaks
        if fields[0] == "TIM":
            time, breaks = None, 0  # or the rows after a damaged epoch would get the time before it
            time = parse_epoch(" ".join(fields[1:7]))
        elif not re.fullmatch(r"[A-Z]\d\d|CST", fields[0]):
            breaks += 1
            raise ValueError("neither an epoch nor a satellite")
        elif fields[0] != "CST" and time is not None:
            residual_m, _, _, _, flag, elevation_deg, azimuth_deg = fields[1:8]
            if int(flag) in USED_FLAGS:
                angles = float(azimuth_deg) % 360, float(elevation_deg)
                return time, satellite_name(fields[0]), *angles, float(residual_m), breaks
        return None

    rows = _read(source, parse, {**PATH_COLUMNS, "breaks": "i8"}, "residuals")
    # If satellites recur after an unrecognisable line, that line began another epoch.
    stretch = [rows["station"], rows["time_gps"], rows.pop("breaks")]
    again = rows.duplicated(["station", "time_gps", "satellite"]).groupby(stretch).transform("any")
    return ImportedSolution(paths=rows[~(again & (stretch[2] > 0))].reset_index(drop=True))


def _read(
    source: Source,
    parse: Callable[[list[str]], Record | None],
    columns: Mapping[str, str],
    what: str,
) -> pd.DataFrame:
    """The table whose first columns are the station and then what `parse` returns."""
    station, in_header = "", True

    def parse_line(line: str) -> Record | None:
        nonlocal station, in_header
        label = line[60:].strip()
        if label == "STATION":
            station, in_header = line[:60].strip().partition(" ")[0].upper(), True
        elif label == "END OF HEADER":
            # Without its first line, a further header leaves the station unknown.
            station, in_header = station * in_header, False
        elif not (
            label == "COMMENT" or line.startswith("*") or (in_header and _LABEL.fullmatch(label))
        ):
            record = parse(line.split())
            if record and not station:
                raise ValueError("its station is unknown")
            in_header &= not record
            return record and (station, *record)
        return None

    records = parse_records(source, numbered_lines(source), parse_line, what)
    return table(columns, pd.DataFrame(records, columns=list(columns)[: len(records[0])]))


def _holds(source: Source, word: bytes) -> bool:
    return bool(re.search(rb"(?m)^\S.{59}STATION *$", source.head[:500])) and word in source.head


FORMATS = (
    solution_format("PRIDE ztd", lambda s: _holds(s, b"ZWDcor"), read_ztd),
    solution_format("PRIDE htg", lambda s: _holds(s, b"HTGCcor"), read_htg),
    solution_format("PRIDE res", lambda s: _holds(s, b"RES TIME BEG/LEN"), read_res),
)
