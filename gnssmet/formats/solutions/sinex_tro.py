"""SINEX_TRO 0.01, 1.00 and 2.00, as the IGS, EUREF, NGL, Bernese and Ginan write it."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from gnssmet.core.notices import warn
from gnssmet.core.solution import PATH_COLUMNS, ZENITH_COLUMNS, table
from gnssmet.formats.solutions import sinex
from gnssmet.formats.solutions.imported import (
    Imported,
    satellite_name,
    solution_format,
    with_gradient_sigma,
)
from gnssmet.formats.solutions.met import known_weather
from gnssmet.formats.solutions.records import parse_records
from gnssmet.formats.source import Source
from gnssmet.geodesy.time import to_gps_time

ALIASES = {"SIG": "STDDEV", "STDEV": "STDDEV", "TRWET": "TROWET", "MTEMP": "WMTEMP"}
# Our columns, and the parameters that can supply each, the best first.
ZENITH = {
    "ztd_m": "TROTOT",
    "ztd_sigma_m": "TROTOT_STDDEV TROWET_STDDEV",
    "zhd_m": "TRODRY",
    "zwd_m": "TROWET",
    "gradient_north_m": "TGNTOT TGNWET",
    "gradient_east_m": "TGETOT TGEWET",
    "north_sigma_m": "TGNTOT_STDDEV TGNWET_STDDEV",
    "east_sigma_m": "TGETOT_STDDEV TGEWET_STDDEV",
    "pressure_hpa": "PRESS",
    "temperature_k": "TEMDRY",
    "tm_k": "WMTEMP",
}
SLANT = {
    "satellite": "SAT",
    "azimuth_deg": "SATAZI",
    "elevation_deg": "SATELE",
    "residual_m": "SATRES",
    "multipath_m": "SATMPT",
    "total_m": "SLTTOT",
}
PER_METRE = (1.0, 1e2, 1e3, 1e4)
"""Any other declared unit of a length is a mistake, as in EUREF's files, and mm are meant."""

_KEYWORD = re.compile(
    r" *(?:(TROPO|SLANT) PARAMETERS? (NAMES|UNITS)"
    r"|(SOLUTION_FIELDS_\d|TIME SYSTEM|SOURCE OF MET\S*?)):?\s+(.*)"
)


def read_sinex_tro(source: Source) -> Imported:
    """Zenith delays, slants and positions."""
    blocks, facts = sinex.read_blocks(source), dict[str, str]()
    zenith, paths = [], []
    from_ngl = b"NGL" in source.head[:80].split()[2:3]
    for block in blocks:
        if block.name == "TROP/DESCRIPTION":
            facts = _facts(block)
        elif block.name == "TROP/SOLUTION" and block.lines:
            rows = _rows(source, block, facts, "TROPO", ZENITH)
            # NGL names the weather model behind its hydrostatic delay among the inputs.
            modelled = "NWM" * (from_ngl and b"/NWM" in source.head)
            zenith.append(known_weather(with_gradient_sigma(rows), facts.get("SOURCE", modelled)))
        elif block.name == "SLANT/SOLUTION" and block.lines:
            paths.append(_paths(_rows(source, block, facts, "SLANT", SLANT), facts))
    delays = pd.concat(zenith or [pd.DataFrame()])
    if not {"ztd_m", "zwd_m"} & set(delays):
        raise source.error("it holds no TROTOT or TROWET in a block TROP/SOLUTION")
    if from_ngl:
        delays = _unswapped(source, delays)
    names = list(delays["station"].unique())
    markers = [
        # The sites' blocks may have four characters where the delays have nine, or the reverse.
        replace(marker, name=name)
        for marker in sinex.site_markers(source, blocks)
        for name in names
        if marker.name in (name, name[:4]) or (len(name) == 4 and marker.name.startswith(name))
    ]
    slants = table(PATH_COLUMNS, pd.concat(paths) if paths else None)
    return Imported(table(ZENITH_COLUMNS, delays), tuple(markers), slants)


def _facts(block: sinex.Block) -> dict[str, str]:
    facts: dict[str, str] = {}
    for _, line in block.lines:
        if found := _KEYWORD.fullmatch(line.upper()):
            key = f"{found[1]} {found[2]}" if found[1] else found[3].split()[0]
            key = "TROPO NAMES" if key.startswith("SOLUTION_FIELDS") else key
            facts[key] = f"{facts.get(key, '')} {found[4]}".strip()
    return facts


def _parameters(words: list[str]) -> list[str]:
    """A sigma is named after the parameter before it."""
    names: list[str] = []
    for word in words:
        name = ALIASES.get(word.strip("_"), word.strip("_"))
        names.append(f"{names[-1]}_{name}" if name == "STDDEV" and names else name)
    return names


def _rows(
    source: Source,
    block: sinex.Block,
    facts: Mapping[str, str],
    kind: str,
    wanted: Mapping[str, str],
) -> pd.DataFrame:
    """The block's own heading names the columns, for NGL's description does not match its data."""
    headed = _parameters(block.heading.upper().split()[2:])
    declared = _parameters(facts.get(f"{kind} NAMES", "").split())
    usable = any(name in headed for names in wanted.values() for name in names.split())
    fits = len(headed) == len(block.lines[0][1].split()) - 2
    names = headed if usable and (fits or not declared) else declared
    if not names:
        raise source.error(f"nothing names the columns of {block.name}", block.lines[0][0])
    found = {
        column: present[0]
        for column, candidates in wanted.items()
        if (present := [name for name in candidates.split() if name in names])
    }
    readers = [(names.index(n), satellite_name if n == "SAT" else float) for n in found.values()]

    def parse(line: str) -> tuple[object, ...]:
        station, epoch, *values = line.split()
        if len(values) != len(names):
            raise ValueError("the values do not match the columns")
        return station.upper(), sinex.parse_epoch(epoch), *[read(values[n]) for n, read in readers]

    records = parse_records(source, block.lines, parse, f"rows in {block.name}")
    rows = pd.DataFrame(records, columns=["station", "time", *found])
    units = dict(zip(declared, facts.get(f"{kind} UNITS", "").split(), strict=False))
    for column in rows.select_dtypes(float):
        stated = pd.to_numeric(units.get(found[column], ""), errors="coerce")
        per_unit = (stated if stated in PER_METRE else 1e3) if column.endswith("_m") else 1
        rows[column] = (
            rows[column].where(np.isfinite(rows[column]) & (rows[column] > -999)) / per_unit
        )
    return rows


def _paths(rows: pd.DataFrame, facts: Mapping[str, str]) -> pd.DataFrame:
    rows = rows.reindex(columns=["station", "time", *SLANT]).dropna(subset="satellite")
    rows["residual_m"] -= rows.pop("multipath_m").fillna(0)
    time = rows.pop("time").to_numpy()
    rows["time_gps"] = to_gps_time(time, "UTC") if facts.get("TIME") == "UTC" else time
    # A total delay is needed only in place of a residual.
    return rows.drop(columns="total_m") if rows["residual_m"].notna().any() else rows


def _unswapped(source: Source, rows: pd.DataFrame) -> pd.DataFrame:
    north, east, choice = "gradient_north_m", "gradient_east_m", source.hints.ngl_gradients
    if choice is None and north in rows:
        warn(
            "input",
            "NGL's files are reported to hold the north gradient under the east heading and the "
            "reverse, and are read so. Set reading.ngl_gradients to swapped or labelled.",
        )
    return rows if choice == "labelled" else rows.rename(columns={north: east, east: north})


FORMAT = solution_format(
    "SINEX_TRO", lambda s: s.head.lstrip().startswith(b"%=TRO"), read_sinex_tro
)
