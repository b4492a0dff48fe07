"""TU Wien's troposphere products.

- Gridded VMF1 and VMF3, one epoch a file, and the orography (ellipsoidal) that they refer to.
- Site-wise .vmf1_g, .vmf3_g and .v3gr_g, daily or yearly.
- The grids of GPT3, gpt3_1.grd and gpt3_5.grd.
"""

import re
from itertools import cycle

import numpy as np

from gnssmet.atmosphere.gpt3 import SCALES, Gpt3
from gnssmet.atmosphere.lattice import Lattice, global_lattice
from gnssmet.atmosphere.thermodynamics import ZERO_CELSIUS_K
from gnssmet.atmosphere.vmf import VmfGrid, VmfSiteRows
from gnssmet.core.arrays import BoolArray, FloatArray, IntArray
from gnssmet.core.notices import listed, warn
from gnssmet.formats.format import Coverage, Format, Kind, parsing
from gnssmet.formats.records import complete_lines, numbered_rows, opening_match, warn_of_damage
from gnssmet.formats.rinex import parse_epoch
from gnssmet.formats.source import Source
from gnssmet.geodesy.time import MJD_EPOCH, duration

# V3GR is VMF3 with further columns.
VERSIONS = {"VMF1": "vmf1", "VMF3": "vmf3", "V3GR": "vmf3"}
# Plausible hydrostatic a, wet a and ZHD in m. The wet a is erratic where the air is nearly dry.
MIN_VALUES, MAX_VALUES = np.array([[0.0009, -0.002, 0.8], [0.0015, 0.005, 2.7]])
_DATA_TYPES = re.compile(rb"^! *Data_types: *(VMF1|VMF3|V3GR) *\( *lat +lon +ah +aw +zhd", re.M)

# VMF1's orography has a line of limits and steps, and repeats 0° as 360°. VMF3's is one column.
_VMF1_OROGRAPHY = re.compile(rb"\s*90\.0+ +-90\.0+ +0\.0+ +360\.0+ +2\.0+ +2\.50* *\n")
_VMF3_OROGRAPHY = re.compile(rb"(?m)(?:^ *-?\d{1,4}\.\d\d *\n){500}")
_OROGRAPHY_HEIGHT = re.compile(r"-?\d+\.\d\d"), re.compile(r"-?\d+(\.\d*)?")  # of VMF3, VMF1
VMF1_OROGRAPHY_ROW = [10] * 14 + [5]
"""How many heights each line of one latitude holds."""
ZWD_RANGE_M = (-0.01, 0.8)

VMF1_NUMBERS, VMF3_NUMBERS = 10, 8
_SITE_ROW = re.compile(
    rb"(?:\s*[#!].*\n)*\s*\S+ +\d{5}\.\d+ +0\.001\d+ +-?0\.00\d+(?: +-?\d+\.\d+){5}"
)

GPT3_COLUMNS, UNDULATION, GROUND = 64, 22, 23  # the last two are column numbers
_GPT3_HEADING = re.compile(rb"% *lat +lon +p:a0 .* Tm:a0 .* Ge_w:a0")


def read_vmf_grid(source: Source) -> VmfGrid:
    """The mapping coefficients and hydrostatic delays. Nodes that the file lacks are NaN."""
    lines = complete_lines(source)
    fields = (line[1:].partition(":") for line in lines[:50] if line.startswith("!"))
    header = {key.strip(): value for key, _, value in fields}
    if absent := {"Data_types", "Epoch", "Range/resolution"} - header.keys():
        raise source.error(f"its header lacks {min(absent)}")
    if not (version := VERSIONS.get(header["Data_types"].strip()[:4])):
        raise source.error("it names several products")
    with parsing(source, "the header"):
        time = parse_epoch(header["Epoch"])
        lat_step_deg, lon_step_deg = map(float, header["Range/resolution"].split()[4:])
        lattice = global_lattice({2: 13_104, 5: 2_592, 1: 64_800}.get(round(lat_step_deg), 0))
        if (
            float(header.get("Scale_factor", "").strip() or 1) != 1
            or lon_step_deg != lattice.lon_step_deg
        ):
            raise ValueError("its scale factor or resolution is not one of TU Wien's")
    numbers, rows = numbered_rows(source, lines, 6)
    possible = ((rows[:, 2:5] > MIN_VALUES) & (rows[:, 2:5] < MAX_VALUES)).all(axis=1)
    possible &= _on_nodes(lattice, rows)
    rows = rows[_plausible(source, numbers, possible)]
    values = np.full((4, lattice.size), np.nan, np.float32)
    values[:, lattice.nodes(*rows[:, :2].T)] = rows[:, 2:].T
    if (missing := int(np.isnan(values[0]).sum())) > len(lines) - len(rows):
        warn("input", f"{source} lacks {missing:,} of its {lattice.size:,} grid points.")
    zwd_m = np.where(
        (values[3] >= ZWD_RANGE_M[0]) & (values[3] <= ZWD_RANGE_M[1]), values[3], np.nan
    )
    return VmfGrid(version, time, lattice, values[:3], zwd_m)


def read_orography(source: Source) -> FloatArray:
    """An ellipsoidal height in metres for each node, or NaN; their number tells the grid."""
    lines = [(n, line) for n, line in enumerate(complete_lines(source), 1) if line.strip()]
    vmf1 = bool(_VMF1_OROGRAPHY.match(source.head))
    heights, damaged = list[float](), []
    for (number, line), count in zip(lines[vmf1:], cycle(VMF1_OROGRAPHY_ROW if vmf1 else [1])):
        words = line.split()
        if len(words) == count and all(map(_OROGRAPHY_HEIGHT[vmf1].fullmatch, words)):
            heights += map(float, words)
        else:
            heights += [np.nan] * count
            damaged.append(number)
    height_m = np.array(heights)
    with parsing(source, "the orography"):
        if vmf1:
            height_m = height_m.reshape(91, 145)[:, :-1].ravel()
        global_lattice(len(height_m))
    warn_of_damage(source, damaged, "The grids give no pressure near those nodes.")
    return np.where((height_m > -600) & (height_m < 8000), height_m, np.nan)


def read_vmf_site(source: Source) -> VmfSiteRows:
    """Every station's rows. The number of columns tells VMF1 from VMF3."""
    parts = [
        ("" if line.lstrip()[:1] in "#!" else line).split(maxsplit=1)
        for line in complete_lines(source)
    ]
    texts = [part[-1] if part else "" for part in parts]
    vmf1 = any(len(text.split()) == VMF1_NUMBERS for text in [t for t in texts[:200] if t][:2])
    numbers, rows = numbered_rows(source, texts, VMF1_NUMBERS if vmf1 else VMF3_NUMBERS, comment="")
    if vmf1:
        mjd, a_hydrostatic, a_wet, zhd_m, _, tm_k, _, celsius, vapour_hpa, altitude_m = rows.T
    else:
        mjd, a_hydrostatic, a_wet, zhd_m, _, _, celsius, vapour_hpa = rows.T
        tm_k = altitude_m = np.full(len(rows), np.nan)
    possible = ((rows[:, 1:4] > MIN_VALUES) & (rows[:, 1:4] < MAX_VALUES)).all(axis=1)
    possible &= (
        (mjd > 40_000) & (mjd < 99_999) & (np.abs(celsius) < 95) & ~(np.abs(tm_k - 260) > 70)
    )
    possible &= (vapour_hpa >= 0) & (vapour_hpa < 80)
    possible = _plausible(source, numbers, possible)
    values = a_hydrostatic, a_wet, zhd_m, celsius + ZERO_CELSIUS_K, vapour_hpa, tm_k, altitude_m
    return VmfSiteRows(
        "vmf1" if vmf1 else "vmf3",
        np.array([parts[number - 1][0].upper() for number in numbers[possible]]),
        MJD_EPOCH + duration(np.round(mjd[possible] * 86_400)),
        np.array(values)[:, possible],
    )


def read_gpt3(source: Source) -> Gpt3:
    """The seasonal coefficients, geoid undulation and ground height at every node."""
    lines = complete_lines(source)
    numbers, rows = numbered_rows(source, lines, GPT3_COLUMNS, comment="%")
    with parsing(source, "the grid"):
        lattice = global_lattice(sum(line.strip()[:1] not in ("", "%") for line in lines))
    rows = rows[_plausible(source, numbers, _on_nodes(lattice, rows))]
    if (np.diff(node := lattice.nodes(rows[:, 0], rows[:, 1])) <= 0).any():
        raise source.error("its points are out of order")
    if len(rows) < lattice.size:
        # This is the last resort for weather, so it must have no holes.
        warn("input", f"{source}: each skipped node is replaced by the next one.")
        rows = rows[np.minimum(np.searchsorted(node, np.arange(lattice.size)), len(rows) - 1)]
    seasonal = np.delete(rows, [0, 1, UNDULATION, GROUND], axis=1).reshape(-1, len(SCALES), 5)
    return Gpt3(lattice, seasonal, rows[:, UNDULATION].copy(), rows[:, GROUND].copy())


def _on_nodes(lattice: Lattice, rows: FloatArray) -> BoolArray:
    """Whether the rows start with a node's latitude and longitude."""
    return np.isin(rows[:, 0], lattice.lat_deg) & np.isin(rows[:, 1] % 360, lattice.lon_deg)


def _plausible(source: Source, numbers: IntArray, possible: BoolArray) -> BoolArray:
    """Pass on which rows are possible, and name the lines of the others."""
    if not possible.any():
        raise source.error("none of its values is plausible")
    if not possible.all():
        warn(
            "input",
            f"{source}, line {listed(numbers[~possible], 8)}: impossible values are skipped.",
        )
    return possible


FORMATS = (
    Format(
        "VMF grid",
        Kind.VMF_GRID,
        lambda source: bool(_DATA_TYPES.search(source.head[:1000])),
        read_vmf_grid,
        lambda grid: Coverage(np.array([grid.time])),
    ),
    Format(
        "VMF orography",
        Kind.VMF_OROGRAPHY,
        lambda source: bool(
            _VMF1_OROGRAPHY.match(source.head) or _VMF3_OROGRAPHY.search(source.head, 0, 12_000)
        ),
        read_orography,
    ),
    Format(
        "VMF site file",
        Kind.VMF_SITES,
        lambda source: bool(opening_match(source, _SITE_ROW)),
        read_vmf_site,
        lambda rows: Coverage(np.unique(rows.time)),
    ),
    Format(
        "GPT3 grid", Kind.GPT3, lambda source: bool(_GPT3_HEADING.match(source.head)), read_gpt3
    ),
)
