"""SINEX_TRO zenith delays and slants.

Versions 0.01, 1.00 and 2.00 are read, as the IGS, EUREF, NGL, Bernese and Ginan write them.
Version 2.00 is written.
"""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import chain
from pathlib import Path
from textwrap import wrap

import numpy as np
import pandas as pd

from gnssmet.core.errors import InputError
from gnssmet.core.notices import warn
from gnssmet.core.solution import PATH_COLUMNS, ZENITH_COLUMNS, table
from gnssmet.core.version import __version__
from gnssmet.formats.exports import Extract, antenna_type
from gnssmet.formats.fixed_width import Number, Text, format_rows, printable, spaced, station_codes
from gnssmet.formats.records import parse_records, warn_of_damage
from gnssmet.formats.solutions import sinex
from gnssmet.formats.solutions.imported import (
    ImportedSolution,
    known_weather,
    satellite_name,
    solution_format,
    with_gradient_sigma,
)
from gnssmet.formats.source import Source
from gnssmet.geodesy.frames import geodetic_to_ecef
from gnssmet.geodesy.time import to_gps_time

ALIASES = {"SIG": "STDDEV", "STDEV": "STDDEV", "TRWET": "TROWET", "MTEMP": "WMTEMP"}
# When reading: our columns, and the parameters that can supply each, the best first.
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
PLAUSIBLE = {"pressure_hpa": (300, 1100), "temperature_k": (180, 335), "tm_k": (200, 320)}
"""A declared unit that puts every value outside these ranges is such a mistake too."""

_KEYWORD = re.compile(
    r" *(?:(TROPO|SLANT) PARAMETERS? (NAMES|UNITS)"
    r"|(SOLUTION_FIELDS_\d|TIME SYSTEM|SOURCE OF MET\S*?)):?\s+(.*)"
)
_USED_KEYWORDS = (
    *(f"{kind} PARAMETER {what}" for kind in ("TROPO", "SLANT") for what in ("NAMES", "UNITS")),
    *("SOLUTION_FIELDS_1", "TIME SYSTEM", "SOURCE OF MET/DATA"),
)
_DESCRIPTION = re.compile(r" *[A-Za-z][\w/:.()-]*(\s[^\0]*)?", re.ASCII)
"""Any keyword, with or without a value."""

NAME_WIDTH, MM = 9, 1e3
Parameters = tuple[tuple[str, Number | Text], ...]

ZENITH_FIELDS: Parameters = (
    ("TROTOT", Number("ztd_m", 6, 1, MM)),
    ("STDDEV", Number("ztd_sigma_m", 6, 1, MM)),
    ("TRODRY", Number("zhd_m", 6, 1, MM)),
    ("TROWET", Number("zwd_m", 6, 1, MM)),
    ("TGNTOT", Number("gradient_north_m", 6, 2, MM)),
    ("STDDEV", Number("gradient_sigma_m", 6, 2, MM)),
    ("TGETOT", Number("gradient_east_m", 6, 2, MM)),
    ("STDDEV", Number("gradient_sigma_m", 6, 2, MM)),
    ("IWV", Number("ipw_mm", 6, 2)),
    ("STDDEV", Number("ipw_sigma_mm", 6, 2)),
    ("PRESS", Number("pressure_hpa", 7, 2)),
    ("TEMDRY", Number("temperature_k", 6, 1)),
    ("WMTEMP", Number("tm_k", 6, 1)),
)
# SLTTOT = SLTDRY + SLTWET + SLTGRD + SATRES − SATMPT; SLTWET and SLTIWV are mapped zenith values.
SLANT_FIELDS: Parameters = (
    ("SLTTOT", Number("total_m", 8, 1, MM)),
    ("STDDEV", Number("total_sigma_m", 6, 1, MM)),
    ("SLTDRY", Number("hydrostatic_m", 8, 1, MM)),
    ("SLTWET", Number("isotropic_m", 6, 1, MM)),
    ("SLTIWV", Number("isotropic_water_mm", 6, 1)),
    ("SLTGRD", Number("total_gradient_m", 6, 1, MM)),
    ("SATRES", Number("residual_m", 6, 1, MM)),
    ("SATMPT", Number("multipath_m", 6, 1, MM)),
    ("SAT", Text("satellite", 4, lambda satellite: satellite.rjust(4))),
    ("SATELE", Number("elevation_deg", 7, 3)),
    ("SATAZI", Number("azimuth_deg", 7, 3)),
    ("FACDRY", Number("hydrostatic_factor", 9, 6)),
    ("FACWET", Number("wet_factor", 9, 6)),
    ("FACGRD", Number("gradient_factor", 10, 6)),  # passes 100 below 4.7°
)


def read_sinex_tro(source: Source) -> ImportedSolution:
    """Zenith delays, slants and positions."""
    blocks, keywords = sinex.read_blocks(source), dict[str, str]()
    zenith, paths = [], []
    from_ngl = b"NGL" in source.head[:80].split()[2:3]
    for block in blocks:
        if block.name == "TROP/DESCRIPTION":
            keywords = _read_description(source, block)
        elif block.name == "TROP/SOLUTION" and block.lines:
            rows = _read_solution(source, block, keywords, "TROPO", ZENITH)
            # NGL names the weather model behind its hydrostatic delay among the inputs.
            modelled = "NWM" * (from_ngl and b"/NWM" in source.head)
            zenith.append(
                known_weather(with_gradient_sigma(rows), keywords.get("SOURCE", modelled))
            )
        elif block.name == "SLANT/SOLUTION" and block.lines:
            try:
                rows = _read_solution(source, block, keywords, "SLANT", SLANT)
            except InputError as error:
                first = block.lines[0][0]
                warn(
                    "input",
                    f"{source}, lines {first - 1} and {first}: {error.cause}. No slants are used.",
                )
            else:
                paths.append(_paths(rows, keywords))
    delays = pd.concat(zenith or [pd.DataFrame()])
    if not {"ztd_m", "zwd_m"} & set(delays):
        raise source.error("it holds no TROTOT or TROWET in a block TROP/SOLUTION")
    if from_ngl:
        delays = _swap_ngl_gradients(source, delays)
    names = list(delays["station"].unique())
    markers = [
        # The sites' blocks may have four characters where the delays have nine, or the reverse.
        replace(marker, name=name)
        for marker in sinex.site_markers(source, blocks)
        for name in names
        if marker.name in (name, name[:4]) or (len(name) == 4 and marker.name.startswith(name))
    ]
    slants = table(PATH_COLUMNS, pd.concat(paths) if paths else None)
    return ImportedSolution(table(ZENITH_COLUMNS, delays), tuple(markers), slants)


def write_sinex_tro(extract: Extract, path: Path) -> None:
    """One file for all days, in GPS time."""
    codes = station_codes(extract.stations.index, NAME_WIDTH)
    first, last = (
        _format_epoch(extract.stations["first"].min()),
        _format_epoch(extract.stations["last"].max()),
    )
    created = _format_epoch(pd.Timestamp.now("UTC"))
    agency = "---" if extract.settings.centre == "XXXX" else extract.settings.centre[:3]
    days = extract.slant_days()
    first_slants = next(days, None)
    blocks = [
        _reference_block(extract),
        _comment_block(extract),
        _description_block(extract, first_slants),
        *_site_blocks(extract.stations, codes, agency),
        _solution_block(
            "TROP", ZENITH_FIELDS, map(extract.zenith_on, extract.dates), "time", codes
        ),
    ]
    if first_slants is not None:
        blocks.append(
            _solution_block("SLANT", SLANT_FIELDS, chain([first_slants], days), "time_gps", codes)
        )
    with path.open("wb") as file:
        file.write(f"%=TRO 2.00 {agency} {created} {agency} {first} {last} P MIX\n".encode())
        file.writelines(chain(*blocks, [b"%=ENDTRO\n"]))


def _read_description(source: Source, block: sinex.Block) -> dict[str, str]:
    keywords: dict[str, str] = {}
    last_lines, damaged = {}, []
    for number, line in block.lines:
        if found := _KEYWORD.fullmatch(line.upper()):
            key = f"{found[1]} {found[2]}" if found[1] else found[3].split()[0]
            key = "TROPO NAMES" if key.startswith("SOLUTION_FIELDS") else key
            keywords[key] = f"{keywords.get(key, '')} {found[4]}".strip()
            last_lines[key] = number
        elif not _DESCRIPTION.fullmatch(line) or any(
            keyword.startswith(line.strip().upper()) for keyword in _USED_KEYWORDS
        ):
            damaged.append(number)
    for kind in ("TROPO", "SLANT"):
        names, units = (keywords.get(f"{kind} {what}", "").split() for what in ("NAMES", "UNITS"))
        if units and (len(units) < len(names) or np.isnan(pd.to_numeric(units, "coerce")).any()):
            damaged.append(last_lines[f"{kind} UNITS"])
        elif 0 < len(names) < len(units):
            damaged.append(last_lines[f"{kind} NAMES"])
    warn_of_damage(source, damaged, "Where nothing else is declared, mm and GPS time are taken.")
    return keywords


def _parameter_names(words: list[str]) -> list[str]:
    """A sigma is named after the parameter before it."""
    names: list[str] = []
    for word in words:
        name = ALIASES.get(word.strip("_"), word.strip("_"))
        names.append(f"{names[-1]}_{name}" if name == "STDDEV" and names else name)
    return names


def _read_solution(
    source: Source,
    block: sinex.Block,
    keywords: Mapping[str, str],
    kind: str,
    wanted: Mapping[str, str],
) -> pd.DataFrame:
    """The block's own heading names the columns, for NGL's description does not match its data."""
    headed = _parameter_names(block.heading.upper().split()[2:])
    declared = _parameter_names(keywords.get(f"{kind} NAMES", "").split())
    usable = any(name in headed for names in wanted.values() for name in names.split())
    fits = any(len(headed) == len(line.split()) - 2 for _, line in block.lines[:2])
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
    units = dict(zip(declared, keywords.get(f"{kind} UNITS", "").split(), strict=False))
    for column in rows.select_dtypes(float):
        stated = pd.to_numeric(units.get(found[column], ""), errors="coerce")
        values = rows[column].where(np.isfinite(rows[column]) & (rows[column] > -999))
        if column.endswith("_m"):
            rows[column] = values / (stated if stated in PER_METRE else 1e3)
        else:
            low, high = PLAUSIBLE.get(column, (np.inf, np.inf))
            rows[column] = values / (stated if (values / stated).between(low, high).any() else 1)
    return rows


def _paths(rows: pd.DataFrame, keywords: Mapping[str, str]) -> pd.DataFrame:
    has_residuals = "residual_m" in rows
    rows = rows.reindex(columns=["station", "time", *SLANT]).dropna(subset="satellite")
    rows["residual_m"] -= rows.pop("multipath_m").fillna(0)
    time = rows.pop("time").to_numpy()
    rows["time_gps"] = to_gps_time(time, "UTC") if keywords.get("TIME") == "UTC" else time
    # A total delay is needed only in place of a residual. A file that has the column for
    # residuals and leaves it empty says that its totals are modelled.
    return rows.drop(columns="total_m") if has_residuals else rows


def _swap_ngl_gradients(source: Source, rows: pd.DataFrame) -> pd.DataFrame:
    north, east, choice = "gradient_north_m", "gradient_east_m", source.hints.ngl_gradients
    if choice is None and north in rows:
        warn(
            "input",
            "NGL's files are reported to hold the north gradient under the east heading and the "
            "reverse, and are read so. Set reading.ngl_gradients to swapped or labelled.",
        )
    return rows if choice == "labelled" else rows.rename(columns={north: east, east: north})


def _format_block(name: str, heading: str, rows: Iterable[str | bytes]) -> Iterator[bytes]:
    yield f"*{'-' * 79}\n+{name}\n*{heading}\n".encode()
    for row in rows:
        yield row if isinstance(row, bytes) else f" {row}".rstrip().encode() + b"\n"
    yield f"-{name}\n".encode()


def _reference_block(extract: Extract) -> Iterator[bytes]:
    keywords = {
        "DESCRIPTION": extract.label,
        "OUTPUT": "Troposphere delays and water vapour",
        "SOFTWARE": f"gnssmet {__version__}",
    }
    rows = (f"{key:18} {printable(text, 60)}" for key, text in keywords.items())
    return _format_block("FILE/REFERENCE", f"{'INFO_TYPE':_<18} {'INFO':_<60}", rows)


def _comment_block(extract: Extract) -> Iterator[bytes]:
    if extract.modelled_note:
        text = f"{extract.modelled_note}. Their SATRES is -999."
        warn("export", text)
        yield from _format_block("FILE/COMMENT", "", wrap(text, 79))


def _description_block(extract: Extract, slants: pd.DataFrame | None) -> Iterator[bytes]:
    keywords = {
        "TROPO SAMPLING INTERVAL": f"{extract.zenith_step_s:.0f}",
        "TIME SYSTEM": "G",
        "GEOID MODEL": "EGM96",
        "GRADS MAPPING FUNCTION": "CHEN_HERRING",
        "REFRACTIVITY COEFFICIENTS": "77.60 70.40 373900.0",  # Bevis et al. 1994
        "SOURCE OF MET/DATA": extract.stations["met"].min(),
        **_declared("TROPO", ZENITH_FIELDS),
    }
    if slants is not None:
        if pd.notna(step := slants["time_gps"].drop_duplicates().diff().median()):
            keywords["SLANT SAMPLING INTERVAL"] = f"{step.total_seconds():.0f}"
        keywords |= _declared("SLANT", SLANT_FIELDS)
    rows = (f"{key:29} {text}" for key, text in keywords.items())
    return _format_block("TROP/DESCRIPTION", f"{'_________KEYWORD':_<29} {'__VALUE(S)':_<49}", rows)


def _declared(block: str, parameters: Parameters) -> dict[str, str]:
    words = {
        "NAMES": [name for name, _ in parameters],
        "UNITS": ["1e+03" if getattr(f, "scale", 1) == MM else "1" for _, f in parameters],
        "WIDTH": [str(field.width) for _, field in parameters],
    }
    return {
        f"{block} PARAMETER {what}": " ".join(f"{word:>6}" for word in row)
        for what, row in words.items()
    }


def _site_blocks(
    stations: pd.DataFrame, codes: Mapping[str, str], agency: str
) -> list[Iterator[bytes]]:
    identities, coordinates, receivers, antennas = [], [], [], []
    for site in stations.itertuples():
        code = f"{codes[site.Index]:9}  A"
        # Readers split at blanks, and would take a name in the description for a number.
        identities.append(
            f"{code} {site.domes or '-' * 9} P {'':22} {site.lon_deg % 360:10.6f} "
            f"{site.lat_deg:10.6f} {site.height_m:9.3f} {site.altitude_m:9.3f}"
        )
        xyz = " ".join(
            f"{x:12.3f}" for x in geodetic_to_ecef(site.lat_deg, site.lon_deg, site.height_m)
        )
        span = f"{_format_epoch(site.first)} {_format_epoch(site.last)}"
        coordinates.append(f"{code}    1 P {span} {xyz} ------ {agency:>5}")
        # Serial numbers, firmware and the calibration's release are not known here.
        if site.receiver:
            name = printable(site.receiver, 20)
            receivers.append(f"{code}    1 P {span} {name} {'-' * 20} {'-' * 11}")
        if site.antenna:
            name = printable(antenna_type(site), 20)
            antennas.append(f"{code}    1 P {span} {name} {'-' * 20} {'-' * 10}")
    equipment = (
        "STATION__ PT SOLN T __DATA_START__ __DATA_END____ DESCRIPTION_________ S/N" + "_" * 17
    )
    return [
        _format_block(
            "SITE/ID",
            "STATION__ PT __DOMES__ T _STATION_DESCRIPTION__ _LONGITUDE _LATITUDE_ _HGT_ELI_ "
            "_HGT_MSL_",
            identities,
        ),
        _format_block(
            "SITE/COORDINATES",
            "STATION__ PT SOLN T __DATA_START__ __DATA_END____ __STA_X_____ __STA_Y_____ "
            "__STA_Z_____ SYSTEM REMRK",
            coordinates,
        ),
        *[_format_block("SITE/RECEIVER", f"{equipment} FIRMW______", receivers)] * bool(receivers),
        *[_format_block("SITE/ANTENNA", f"{equipment} PCV_MODEL_", antennas)] * bool(antennas),
    ]


def _solution_block(
    block: str,
    parameters: Parameters,
    days: Iterable[pd.DataFrame],
    time: str,
    codes: Mapping[str, str],
) -> Iterator[bytes]:
    keys = [Text("station", NAME_WIDTH, codes.__getitem__), Text(time, 14, _format_epoch)]
    fields = spaced([*keys, *(field for _, field in parameters)])
    names = " ".join(name.rjust(field.width) for name, field in parameters)
    rows = (
        text
        for day in days
        for text in format_rows(day.sort_values("station", kind="stable"), fields)
    )
    return _format_block(f"{block}/SOLUTION", f"STATION__ ____EPOCH_____ {names}", rows)


def _format_epoch(time: pd.Timestamp) -> str:
    time = time.round("s")
    return f"{time:%Y:%j}:{(time - time.normalize()).seconds:05d}"


FORMAT = solution_format(
    "SINEX_TRO", lambda s: s.head.lstrip().startswith(b"%=TRO"), read_sinex_tro
)
