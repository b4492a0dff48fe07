"""TU Wien's site-wise files: .vmf1_g, .vmf3_g and .v3gr_g, daily or yearly."""

import re

import numpy as np

from gnssmet.atmosphere.humidity import ZERO_CELSIUS_K
from gnssmet.atmosphere.vienna_sites import SiteRows
from gnssmet.core.notices import warn
from gnssmet.formats.format import Coverage, Format
from gnssmet.formats.source import Source
from gnssmet.formats.weather.numbers import number_rows, whole_lines
from gnssmet.formats.weather.vmf_grid import HIGHEST, LOWEST
from gnssmet.geodesy.time import MJD_EPOCH, duration

VMF1_NUMBERS, VMF3_NUMBERS = 10, 8
_ROW = re.compile(
    rb"(?:\s*[#!].*\n)*\s*\S+ +\d{5}\.\d+ +0\.001\d+ +-?0\.00\d+((?: +-?\d+\.\d+){5,})"
)


def read_vmf_site(source: Source) -> SiteRows:
    """Every station's rows. The number of columns tells VMF1 from VMF3."""
    first = _ROW.match(source.head)
    vmf1 = first is not None and 3 + len(first[1].split()) == VMF1_NUMBERS
    parts = [
        ("" if line.lstrip()[:1] in "#!" else line).split(maxsplit=1)
        for line in whole_lines(source)
    ]
    numbers = [part[-1] if part else "" for part in parts]
    rows = number_rows(source, numbers, VMF1_NUMBERS if vmf1 else VMF3_NUMBERS, comment="")
    if vmf1:
        mjd, a_hydrostatic, a_wet, zhd_m, _, tm_k, _, celsius, vapour_hpa, altitude_m = rows.T
    else:
        mjd, a_hydrostatic, a_wet, zhd_m, _, _, celsius, vapour_hpa = rows.T
        tm_k = altitude_m = np.full(len(rows), np.nan)
    possible = ((rows[:, 1:4] > LOWEST) & (rows[:, 1:4] < HIGHEST)).all(axis=1)
    possible &= (
        (mjd > 40_000) & (mjd < 99_999) & (np.abs(celsius) < 95) & ~(np.abs(tm_k - 260) > 70)
    )
    possible &= (vapour_hpa >= 0) & (vapour_hpa < 80)
    if not possible.any():
        raise source.error("none of its values is possible")
    if not possible.all():
        warn("input", f"{source}: {np.sum(~possible)} rows with impossible values are skipped.")
    values = a_hydrostatic, a_wet, zhd_m, celsius + ZERO_CELSIUS_K, vapour_hpa, tm_k, altitude_m
    return SiteRows(
        "vmf1" if vmf1 else "vmf3",
        np.array([part[0].upper() for part in parts if part])[possible],
        MJD_EPOCH + duration(np.round(mjd[possible] * 86_400)),
        np.array(values)[:, possible],
    )


FORMAT = Format(
    "VMF site file",
    "VMF sites",
    lambda source: bool(_ROW.match(source.head)),
    read_vmf_site,
    lambda rows: Coverage(np.unique(rows.time)),
)
