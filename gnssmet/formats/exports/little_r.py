"""LITTLE_R, which WRFDA's OBSPROC reads: zenith total delays and precipitable water.

Either stands in the header's 14th value, in cm, and its flag holds the sigma in 0.1 mm. The layout
and units are those of OBSPROC's reader, var/obsproc/src/module_decoded.F90.
"""

from pathlib import Path
from typing import Any

import numpy as np

from gnssmet.core.notices import warn
from gnssmet.formats.exports import LITTLE_R_SOURCE, Extract
from gnssmet.formats.fixed_width import printable, station_codes
from gnssmet.formats.format import SIMULATED

MISSING, END = -888888, -777777
ID_WIDTH = 40
# The platform, the columns of the value and its sigma, and the centimetres in their unit.
REPORTS = (
    ("FM-114 GPSZD", "ztd_m", "ztd_sigma_m", 100.0),
    ("FM-111 GPSPW", "ipw_mm", "ipw_sigma_mm", 0.1),
)


def write_little_r(extract: Extract, path: Path) -> None:
    """Two reports for each station and epoch. WRFDA's namelist chooses which is assimilated."""
    codes, count, lacking = station_codes(extract.stations.index, ID_WIDTH), 0, 0
    source = SIMULATED if extract.simulated else LITTLE_R_SOURCE
    with path.open("w", encoding="ascii", newline="\n") as file:
        for date in extract.dates:
            zenith = extract.zenith_on(date)
            zenith = zenith.assign(ipw_mm=zenith["ipw_mm"].where(zenith["flag"] == ""))
            for row in zenith.itertuples():
                for platform, value, sigma, to_cm in REPORTS:
                    value_cm, sigma_cm = (to_cm * getattr(row, name) for name in (value, sigma))
                    # OBSPROC takes a value that is not positive for missing, and trusts any sigma.
                    if value_cm > 0 and np.isfinite(sigma_cm):
                        count += 1
                        # Reports of one name and place would be merged as duplicates.
                        name = f"{codes[row.station][:34]} {platform[-5:]}"
                        texts = codes[row.station], name, platform, source
                        file.write(_report(row, texts, count, value_cm, sigma_cm))
                    else:
                        lacking += 1
    if lacking:
        warn("export", f"{lacking:,} values are impossible or have no sigma, and are not written.")


def _report(row: Any, texts: tuple[str, ...], number: int, value_cm: float, sigma_cm: float) -> str:
    header = [
        f"{row.lat_deg:20.5f}{(row.lon_deg + 180) % 360 - 180:20.5f}",
        *(printable(text, ID_WIDTH) for text in texts),
        f"{row.altitude_m:20.5f}",
        *(f"{n:10d}" for n in (1, 0, 0, number, 0)),  # fields, errors, warnings, order, duplicates
        f"{'F':>10}" * 3,  # a sounding, bogus, to be discarded
        f"{MISSING:10d}" * 2,
        f"{row.time.round('s'):%Y%m%d%H%M%S}".rjust(20),
        _values(*[MISSING] * 13),
        f"{value_cm:13.5f}{max(round(100 * sigma_cm), 1):7d}",
    ]
    level = _values(MISSING, row.altitude_m, *[MISSING] * 8)
    return f"{''.join(header)}\n{level}\n{_values(END, END, *[MISSING] * 8)}\n{1:7d}{0:7d}{0:7d}\n"


def _values(*values: float) -> str:
    return "".join(f"{value:13.5f}{0:7d}" for value in values)
