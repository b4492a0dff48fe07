"""TU Wien's gridded VMF1 and VMF3 files, one epoch each."""

import re

import numpy as np

from gnssmet.atmosphere.lattice import global_lattice
from gnssmet.atmosphere.vienna import ViennaGrid
from gnssmet.core.notices import warn
from gnssmet.formats.format import Coverage, Format, parsing
from gnssmet.formats.rinex import parse_epoch
from gnssmet.formats.source import Source
from gnssmet.formats.weather.numbers import number_rows, whole_lines

# V3GR is VMF3 with further columns.
VERSIONS = {"VMF1": "vmf1", "VMF3": "vmf3", "V3GR": "vmf3"}
# Of both coefficients a, and of ZHD in m. The wet a is wild where the air is nearly dry.
LOWEST, HIGHEST = np.array([[0.0009, -0.002, 0.8], [0.0015, 0.005, 2.7]])
_DATA_TYPES = re.compile(rb"^! *Data_types: *(VMF1|VMF3|V3GR) *\( *lat +lon +ah +aw +zhd", re.M)


def read_vmf_grid(source: Source) -> ViennaGrid:
    """The mapping coefficients and hydrostatic delays. Nodes that the file lacks are NaN."""
    lines = whole_lines(source)
    fields = (line[1:].partition(":") for line in lines[:50] if line.startswith("!"))
    header = {key.strip(): value for key, _, value in fields}
    with parsing(source, "the header"):
        version, time = VERSIONS[header["Data_types"].strip()[:4]], parse_epoch(header["Epoch"])
        lat_step_deg, lon_step_deg = map(float, header["Range/resolution"].split()[4:])
        lattice = global_lattice({2: 13_104, 5: 2_592, 1: 64_800}[round(lat_step_deg)])
        if float(header.get("Scale_factor", 1)) != 1 or lon_step_deg != lattice.lon_step_deg:
            raise ValueError("its scale factor or resolution is not one of TU Wien's")
    rows = number_rows(source, lines, 6)
    possible = ((rows[:, 2:5] > LOWEST) & (rows[:, 2:5] < HIGHEST)).all(axis=1)
    values = np.full((3, lattice.size), np.nan, np.float32)
    with parsing(source, "the grid"):
        values[:, lattice.nodes(*rows[possible, :2].T)] = rows[possible, 2:5].T
    if not possible.any():
        raise source.error("none of its values is possible")
    if missing := int(np.isnan(values[0]).sum()):
        warn("input", f"{source} lacks {missing:,} of its {lattice.size:,} grid points.")
    return ViennaGrid(version, time, lattice, values)


FORMAT = Format(
    "VMF grid",
    "VMF grid",
    lambda source: bool(_DATA_TYPES.search(source.head[:1000])),
    read_vmf_grid,
    lambda grid: Coverage(np.array([grid.time])),
)
