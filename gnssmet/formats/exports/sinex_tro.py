"""SINEX_TRO 2.00, with zenith and slant blocks."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from pathlib import Path

import pandas as pd

from gnssmet.core.version import __version__
from gnssmet.formats.exports.columns import Number, Text, lines, plain, spaced, station_codes
from gnssmet.formats.exports.extract import Extract
from gnssmet.geodesy.frames import to_cartesian

AGENCY, NAME_WIDTH, MM = "---", 9, 1e3
Parameters = tuple[tuple[str, Number | Text], ...]

ZENITH: Parameters = (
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
SLANT: Parameters = (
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


def write_sinex_tro(extract: Extract, path: Path) -> None:
    """One file for all days, in GPS time."""
    codes = station_codes(extract.stations.index, NAME_WIDTH)
    first, last = _epoch(extract.stations["first"].min()), _epoch(extract.stations["last"].max())
    created = _epoch(pd.Timestamp.now("UTC"))
    days = extract.slant_days()
    first_slants = next(days, None)
    blocks = [
        _reference(extract),
        _description(extract, first_slants),
        *_sites(extract.stations, codes),
        _solution("TROP", ZENITH, map(extract.zenith_on, extract.dates), "time", codes),
    ]
    if first_slants is not None:
        blocks.append(_solution("SLANT", SLANT, chain([first_slants], days), "time_gps", codes))
    with path.open("wb") as file:
        file.write(f"%=TRO 2.00 {AGENCY} {created} {AGENCY} {first} {last} P MIX\n".encode())
        file.writelines(chain(*blocks, [b"%=ENDTRO\n"]))


def _block(name: str, heading: str, rows: Iterable[str | bytes]) -> Iterator[bytes]:
    yield f"*{'-' * 79}\n+{name}\n*{heading}\n".encode()
    for row in rows:
        yield row if isinstance(row, bytes) else f" {row}".rstrip().encode() + b"\n"
    yield f"-{name}\n".encode()


def _reference(extract: Extract) -> Iterator[bytes]:
    facts = {
        "DESCRIPTION": extract.label,
        "OUTPUT": "Troposphere delays and water vapour",
        "SOFTWARE": f"gnssmet {__version__}",
    }
    rows = (f"{key:18} {plain(text, 60)}" for key, text in facts.items())
    return _block("FILE/REFERENCE", f"{'INFO_TYPE':_<18} {'INFO':_<60}", rows)


def _description(extract: Extract, slants: pd.DataFrame | None) -> Iterator[bytes]:
    facts = {
        "TROPO SAMPLING INTERVAL": f"{extract.zenith_step_s:.0f}",
        "TIME SYSTEM": "G",
        "GEOID MODEL": "EGM96",
        "GRADS MAPPING FUNCTION": "CHEN_HERRING",
        "REFRACTIVITY COEFFICIENTS": "77.60 70.40 373900.0",  # Bevis et al. 1994
        "SOURCE OF MET/DATA": extract.stations["met"].min(),
        **_declared("TROPO", ZENITH),
    }
    if slants is not None:
        if pd.notna(step := slants["time_gps"].drop_duplicates().diff().median()):
            facts["SLANT SAMPLING INTERVAL"] = f"{step.total_seconds():.0f}"
        facts |= _declared("SLANT", SLANT)
    rows = (f"{key:29} {text}" for key, text in facts.items())
    return _block("TROP/DESCRIPTION", f"{'_________KEYWORD':_<29} {'__VALUE(S)':_<49}", rows)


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


def _sites(stations: pd.DataFrame, codes: Mapping[str, str]) -> list[Iterator[bytes]]:
    identities, coordinates = [], []
    for site in stations.itertuples():
        code = f"{codes[site.Index]:9}  A"
        # Readers split at blanks, and would take a name in the description for a number.
        identities.append(
            f"{code} {'-' * 9} P {'':22} {site.lon_deg % 360:10.6f} {site.lat_deg:10.6f} "
            f"{site.height_m:9.3f} {site.altitude_m:9.3f}"
        )
        xyz = " ".join(
            f"{x:12.3f}" for x in to_cartesian(site.lat_deg, site.lon_deg, site.height_m)
        )
        coordinates.append(
            f"{code}    1 P {_epoch(site.first)} {_epoch(site.last)} {xyz} ------ {AGENCY:>5}"
        )
    return [
        _block(
            "SITE/ID",
            "STATION__ PT __DOMES__ T _STATION_DESCRIPTION__ _LONGITUDE _LATITUDE_ _HGT_ELI_ "
            "_HGT_MSL_",
            identities,
        ),
        _block(
            "SITE/COORDINATES",
            "STATION__ PT SOLN T __DATA_START__ __DATA_END____ __STA_X_____ __STA_Y_____ "
            "__STA_Z_____ SYSTEM REMRK",
            coordinates,
        ),
    ]


def _solution(
    block: str,
    parameters: Parameters,
    days: Iterable[pd.DataFrame],
    time: str,
    codes: Mapping[str, str],
) -> Iterator[bytes]:
    keys = [Text("station", NAME_WIDTH, codes.__getitem__), Text(time, 14, _epoch)]
    fields = spaced([*keys, *(field for _, field in parameters)])
    names = " ".join(name.rjust(field.width) for name, field in parameters)
    rows = (
        text for day in days for text in lines(day.sort_values("station", kind="stable"), fields)
    )
    return _block(f"{block}/SOLUTION", f"STATION__ ____EPOCH_____ {names}", rows)


def _epoch(time: pd.Timestamp) -> str:
    time = time.round("s")
    return f"{time:%Y:%j}:{(time - time.normalize()).seconds:05d}"
