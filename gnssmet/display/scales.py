"""Colour scales: round limits, and even bands of a perceptually uniform colour map."""

from dataclasses import dataclass
from functools import cache, cached_property
from importlib.metadata import distribution

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize

from gnssmet.core.arrays import FloatArray

# Maps of cmocean (Thyng et al. 2016), without the ends that are too dark to draw on.
COLOURS = {
    "water": ("deep", 0.0, 0.8),
    "size": ("matter", 0.0, 0.8),
    "difference": ("balance", 0.9, 0.1),
}
MOST_STEPS, BANDS_PER_STEP, MOST_TICKS = 16, 4, 10
LEAST_SPAN = 0.01


def round_step(least: float) -> float:
    """The smallest of 1, 2, 5, 10, 20, ... (times any power of ten) that reaches `least`."""
    power = 10.0 ** np.floor(np.log10(least))
    return next(float(f"{f * power:.0e}") for f in (1, 2, 5, 10) if f * power >= least * (1 - 1e-9))


@dataclass(frozen=True)
class Scale:
    """Values from `low` to `high` in the colours of one entry of COLOURS."""

    low: float
    high: float
    step: float
    """Between isolines. The limits are multiples of it."""
    colours: str = "water"

    @classmethod
    def covering(cls, low: float, high: float, colours: str = "water") -> "Scale":
        """Limits rounded outward, so that they seldom change when a run gains an hour."""
        step = round_step(max(high - low, LEAST_SPAN) / MOST_STEPS)
        first = np.floor(low / step + 1e-9)
        last = max(np.ceil(high / step - 1e-9), first + 1)
        return cls(round(float(first * step), 9), round(float(last * step), 9), step, colours)

    @classmethod
    def about_zero(cls, reach: float) -> "Scale":
        """For differences: red below zero and blue above."""
        reach = max(reach, LEAST_SPAN)
        return cls.covering(-reach, reach, "difference")

    @cached_property
    def bands(self) -> FloatArray:
        """Red, green and blue from 0 to 1, for each band from the lowest."""
        count = BANDS_PER_STEP * round((self.high - self.low) / self.step)
        name, start, end = COLOURS[self.colours]
        table = _colour_table(name)
        return np.asarray(
            table[np.round(np.linspace(start, end, count) * (len(table) - 1)).astype(int)]
        )

    @property
    def isolines(self) -> FloatArray:
        """The values that get a line."""
        return self._multiples(self.step)

    @property
    def ticks(self) -> FloatArray:
        """The values that a colour bar names."""
        return self._multiples(self.step * (1 + (len(self.isolines) > MOST_TICKS)))

    @property
    def mappable(self) -> ScalarMappable:
        """The scale as matplotlib takes it."""
        return ScalarMappable(Normalize(self.low, self.high), ListedColormap(self.bands))

    def band_of(self, values: np.ndarray) -> np.ndarray:
        """The band of each finite value; the outer bands take what lies beyond."""
        position = (values - self.low) * (len(self.bands) / (self.high - self.low))
        return np.asarray(np.clip(position, 0, len(self.bands) - 1).astype(np.uint8))

    def lightness(self, value: float) -> float:
        """Of a value's colour, from 0 for black to 1 for white."""
        return float(self.bands[self.band_of(np.array(value))] @ [0.3, 0.59, 0.11])

    def _multiples(self, step: float) -> FloatArray:
        first, last = np.ceil(self.low / step - 1e-9), np.floor(self.high / step + 1e-9)
        return np.asarray(np.round(step * np.arange(first, last + 1), 9) + 0.0)


@cache
def _colour_table(name: str) -> FloatArray:
    """Read from its file: importing cmocean is slow, and makes calls that matplotlib 3.13 drops."""
    return np.loadtxt(str(distribution("cmocean").locate_file(f"cmocean/rgb/{name}-rgb.txt")))
