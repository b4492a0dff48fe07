"""A weather-model file: what it holds, and its fields one epoch at a time."""

from collections.abc import Collection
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
MAX_TOP_HPA, MIN_MODEL_LEVELS = 500.0, 4
"""The least that makes a profile. A judgement: some 95 % of the vapour lies below 500 hPa."""
HUMIDITIES = ("specific_humidity", "humidity_pct")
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
    """Read on demand. Heights are geopotential, and the surface fields are those at 2 m."""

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


def level_fields(source: Source, found: Collection[str]) -> list[str]:
    """The three fields that make a profile. Raises InputError, naming those that are absent."""
    humidity = next((name for name in HUMIDITIES if name in found), HUMIDITIES[0])
    needed = {
        "geopotential_m": "geopotential (z or gh)",
        "temperature_k": "temperature (t)",
        humidity: "humidity (q or r)",
    }
    if absent := [words for name, words in needed.items() if name not in found]:
        remedy = "Download geopotential, temperature and specific humidity in one file."
        raise source.error(f"this weather model has no {' and no '.join(absent)}", remedy=remedy)
    return list(needed)


def check_levels(source: Source, levels_hpa: FloatArray) -> None:
    """Refuse levels that cannot make a profile."""
    if len(levels_hpa) < MIN_MODEL_LEVELS or levels_hpa.min() > MAX_TOP_HPA:
        cause = (
            f"it has geopotential, temperature and humidity on too few levels; at least "
            f"{MIN_MODEL_LEVELS} are needed, up to {MAX_TOP_HPA:g} hPa or higher"
        )
        raise source.error(cause, remedy="Download all pressure levels.")


def check_size(source: Source, rows: int, columns: int) -> None:
    """Refuse a grid past the size limit."""
    if rows * columns > MAX_NODES:
        cause = f"its grid has more than {MAX_NODES:,} nodes, the limit"
        raise source.error(cause, remedy="Cut out the region that you need.")


def on_model_levels(source: Source) -> InputError:
    """The refusal of hybrid levels."""
    remedy = "Download the same fields on pressure levels."
    return source.error("this weather model is on model levels", remedy=remedy)
