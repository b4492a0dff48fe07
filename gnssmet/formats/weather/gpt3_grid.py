"""The grid files of GPT3: gpt3_1.grd and gpt3_5.grd."""

import re

import numpy as np

from gnssmet.atmosphere.gpt3 import SCALES, Gpt3
from gnssmet.atmosphere.lattice import global_lattice
from gnssmet.formats.format import Format, parsing
from gnssmet.formats.source import Source
from gnssmet.formats.weather.numbers import number_rows, whole_lines

COLUMNS, UNDULATION, GROUND = 64, 22, 23
_HEADING = re.compile(rb"% *lat +lon +p:a0 .* Tm:a0 .* Ge_w:a0")


def read_gpt3(source: Source) -> Gpt3:
    """The whole grid."""
    rows = number_rows(source, whole_lines(source), COLUMNS, comment="%")
    with parsing(source, "the grid"):
        lattice = global_lattice(len(rows))
        if (lattice.nodes(rows[:, 0], rows[:, 1]) != np.arange(lattice.size)).any():
            raise ValueError("its points are out of order")
    seasonal = np.delete(rows, [0, 1, UNDULATION, GROUND], axis=1).reshape(-1, len(SCALES), 5)
    return Gpt3(lattice, seasonal, rows[:, UNDULATION].copy(), rows[:, GROUND].copy())


FORMAT = Format("GPT3 grid", "GPT3", lambda source: bool(_HEADING.match(source.head)), read_gpt3)
