"""A weather-model file: what it holds, and its fields one epoch at a time."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from gnssmet.core.arrays import FloatArray, TimeArray
from gnssmet.core.errors import InputError
from gnssmet.formats.format import Coverage
from gnssmet.formats.grid import Grid
from gnssmet.formats.source import Source

MAX_NODES = 30_000_000
"""In one level. A global grid of 0.1° has 6.5 million."""
MAX_TOP_HPA, MIN_MODEL_LEVELS = 700.0, 4
"""The least that makes a profile. A judgement: some 75 % of the vapour lies below 700 hPa."""
DRY_ABOVE_HPA = 300.0
"""Some models give no humidity above this level, where there is under 1 % of the water."""
HUMIDITIES = ("specific_humidity", "humidity_pct")
PROFILE_FIELDS = {
    "geopotential_m": "geopotential (z or gh)",
    "temperature_k": "temperature (t)",
    **dict.fromkeys(HUMIDITIES, "humidity (q or r)"),
}
"""The fields on pressure levels, and what messages call them."""
# Values outside these ranges are marks for missing data, or in the wrong unit.
RANGES = {
    "geopotential_m": (-1500.0, 100_000.0),
    "temperature_k": (120.0, 350.0),
    "specific_humidity": (-0.001, 0.06),
    "humidity_pct": (-20.0, 200.0),
    "terrain_m": (-500.0, 9000.0),
    "surface_hpa": (250.0, 1100.0),
    "sea_level_hpa": (850.0, 1100.0),
    "surface_k": (170.0, 340.0),
    "dewpoint_k": (150.0, 320.0),
}


class Reader(Protocol):
    """Reads one field of one epoch from a file."""

    def __call__(self, name: str, epoch: int, rows: slice) -> np.ndarray:
        """A field on (level, row, column), in the unit of its name; NaN where it is missing."""


@dataclass(frozen=True)
class ModelFile:
    """Read on demand. Heights are geopotential, and the surface fields are those at 2 m.

    It may hold any part of a model; `model_join.whole_profiles` puts the parts together.
    """

    source: Source
    grid: Grid
    time: TimeArray
    levels_hpa: FloatArray
    """Upward; empty for a file of single levels."""
    fields: frozenset[str]
    """Keys of RANGES."""
    ice: bool
    """Whether relative humidity refers to ice in cold air."""
    reader: Reader

    def load(self, name: str, epoch: int, rows: slice = slice(None)) -> np.ndarray:
        """A field on (level, row, column); NaN where it is missing or impossible."""
        with np.errstate(over="ignore", invalid="ignore"):
            values, (low, high) = self.reader(name, epoch, rows), RANGES[name]
        return np.where((values >= low) & (values <= high), values, np.float32(np.nan))

    def coverage(self) -> Coverage:
        """Terrain alone holds at any time."""
        return Coverage(None if self.fields == {"terrain_m"} else self.time)


def check_size(source: Source, rows: int, columns: int) -> None:
    """Refuse a grid past the size limit."""
    if rows * columns > MAX_NODES:
        cause = f"its grid has more than {MAX_NODES:,} nodes, the limit"
        raise source.error(cause, remedy="Cut out the region that you need.")


def on_model_levels(source: Source) -> InputError:
    """The refusal of hybrid levels."""
    remedy = "Download the same fields on pressure levels."
    return source.error("this weather model is on model levels", remedy=remedy)
