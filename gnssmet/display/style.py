"""What all pictures share: colours, stacking order, colour scales and their palettes."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, cached_property
from importlib.metadata import distribution

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize, to_rgb
from matplotlib.patheffects import AbstractPathEffect, withStroke
from PIL import Image

from gnssmet.core.arrays import FloatArray
from gnssmet.display.encoding import UNCHANGED

PAPER, INK, FAINT_INK = "#ffffff", "#1c2430", "#5c6878"
SEA, LAND = "#dce6ee", "#f4f3f0"
ALERT = "#b8401c"
SHADOW, LIGHT = 0.24, 0.12
"""How far relief darkens and lightens a colour at most."""
# Lines stay white as long as they show, so that they cannot be taken for borders.
WHITE_TEXT_BELOW, WHITE_LINES_BELOW = 0.53, 0.72

GROUND, FIELD, ISOLINES, LINES, STATIONS = range(5)
"""The `zorder` of each layer of a map."""

# Perceptually uniform, from cmocean (Thyng et al. 2016); without the ends too dark to draw on.
COLOUR_MAPS = {
    "water": ("deep", 0.0, 0.86),
    "size": ("matter", 0.0, 0.8),
    "difference": ("balance", 0.9, 0.1),
}
MAX_STEPS, MAX_BANDS, MAX_TICKS = 16, 36, 10
MAX_ISOLINES = 60
MIN_SPAN = 0.01

_DRAWING = threading.RLock()


@dataclass(frozen=True)
class Scale:
    """Values from `low` to `high` in even bands of one of the `COLOUR_MAPS`."""

    low: float
    high: float
    step: float
    """Between isolines."""
    colours: str = "water"

    @classmethod
    def covering(cls, low: float, high: float, colours: str = "water") -> "Scale":
        """Limits rounded outward, so that they seldom change when a run gains an hour."""
        step = round_step(max(high - low, MIN_SPAN) / MAX_STEPS)
        first = np.floor(low / step + 1e-9)
        last = max(np.ceil(high / step - 1e-9), first + 1)
        return cls(round(float(first * step), 9), round(float(last * step), 9), step, colours)

    @classmethod
    def between(cls, low: float, high: float) -> "Scale":
        """Exactly these limits."""
        return cls(low, high, round_step((high - low) / MAX_STEPS))

    @classmethod
    def about_zero(cls, reach: float) -> "Scale":
        """For differences: red below zero and blue above."""
        reach = max(reach, MIN_SPAN)
        return cls.covering(-reach, reach, "difference")

    @cached_property
    def bands(self) -> FloatArray:
        """Red, green and blue from 0 to 1, for each band from the lowest."""
        steps = (self.high - self.low) / self.step
        count = round(steps * (4 if 4 * steps <= MAX_BANDS else 2))
        name, start, end = COLOUR_MAPS[self.colours]
        table = _colour_table(name)
        return np.asarray(
            table[np.round(np.linspace(start, end, count) * (len(table) - 1)).astype(int)]
        )

    @property
    def isolines(self) -> FloatArray:
        """The values that get a line."""
        return _multiples(self.step, self.low, self.high)

    def isolines_of(self, values: FloatArray) -> FloatArray:
        """The values that get a line in a field. They go on where the colours have ended."""
        reach = (MAX_ISOLINES - MAX_STEPS) / 2 * self.step
        low = np.fmin.reduce(values, None, initial=self.high + reach)
        high = np.fmax.reduce(values, None, initial=self.low - reach)
        return _multiples(self.step, max(low, self.low - reach), min(high, self.high + reach))

    @property
    def ticks(self) -> FloatArray:
        """The values that a colour bar names."""
        return _multiples(self.step * (1 + (len(self.isolines) > MAX_TICKS)), self.low, self.high)

    @property
    def mappable(self) -> ScalarMappable:
        """The scale as matplotlib takes it."""
        return ScalarMappable(Normalize(self.low, self.high), ListedColormap(self.bands))

    def band_of(self, values: np.ndarray) -> np.ndarray:
        """The band of each finite value; the outer bands take what lies beyond."""
        position = (values - self.low) * (len(self.bands) / (self.high - self.low))
        return np.asarray(np.clip(position, 0, len(self.bands) - 1).astype(np.uint8))

    def colours_of(self, values: FloatArray) -> FloatArray:
        """Red, green and blue of each finite value."""
        return np.asarray(self.bands[self.band_of(values)])


class Palette:
    """A scale's bands, the page's colours, and the blends that relief and smooth lines need.

    One table for all pictures of a scale gives small files, and a GIF that cannot flicker.
    """

    def __init__(self, scale: Scale):
        ink, paper, alert, *ground = (
            np.array(to_rgb(colour)) for colour in (INK, PAPER, ALERT, LAND, SEA)
        )
        page = [
            _blends(np.array([paper]), ink, np.linspace(0, 1, 12)),
            _blends(np.array([paper]), alert, np.linspace(0.2, 1, 5)),
            _blends(np.array(ground), ink, np.array([0, 0.04, 0.09, 0.15, 0.25, 0.45])),
        ]
        relief = [
            _blends(scale.bands, ink, SHADOW * np.array([0.25, 0.55, 0.9])),
            _blends(scale.bands, paper, LIGHT * np.array([0.7])),
        ]
        room = UNCHANGED - len(scale.bands) - sum(map(len, page + relief))
        some = scale.bands[np.linspace(0, len(scale.bands) - 1, room // 5).round().astype(int)]
        lines = [
            _blends(some, ink, np.array([0.42, 0.7])),
            _blends(some, paper, np.array([0.26, 0.5, 0.75])),
        ]
        colours = np.vstack([scale.bands, *page, *relief, *lines])
        table = np.round(255 * colours).astype(np.uint8)
        self.colours = table.tobytes().ljust(3 * 256, b"\0")
        # Pillow matches by the upper six bits. Without the others, each entry finds itself.
        matcher = Image.new("P", (1, 1))
        matcher.putpalette((table & 0xFC).tobytes())
        cube = 4 * np.indices((64, 64, 64), np.uint8).reshape(3, 1, -1)[::-1]
        every = Image.merge("RGB", [Image.fromarray(plane) for plane in cube])
        self._nearest = np.asarray(every.quantize(palette=matcher, dither=Image.Dither.NONE))

    def entries(self, rgba: np.ndarray) -> np.ndarray:
        """The nearest entry to each colour, whose four bytes are given as one number."""
        rgba = rgba.view("<u4")
        cell = rgba >> 2 & 0x3F | rgba >> 4 & 0xFC0 | rgba >> 6 & 0x3F000
        return np.asarray(self._nearest.take(cell))


@contextmanager
def unattended() -> Iterator[None]:
    """Draw the same whatever matplotlibrc says, and leave missing letters to our own warning.

    Threads take turns, since matplotlib's settings and fonts are those of the whole process.
    """
    with _DRAWING, matplotlib.style.context("default"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        yield


def label_axes(axes: Axes, x: str, y: str) -> None:
    """Name a chart's axes, and tone down its ticks and frame."""
    axes.set_xlabel(x, size=8.5, color=INK, labelpad=2)
    axes.set_ylabel(y, size=8.5, color=INK, labelpad=2)
    axes.xaxis.get_offset_text().set_fontsize(8)
    axes.tick_params(labelsize=8, colors=FAINT_INK, length=2.5, width=0.6)
    axes.spines[:].set(color=FAINT_INK, linewidth=0.6)


def lightness(colours: FloatArray) -> FloatArray:
    """From 0 for black to 1 for white, of red, green and blue along the last axis."""
    return np.asarray(colours @ [0.3, 0.59, 0.11])


def halo(width_pt: float = 2.0) -> list[AbstractPathEffect]:
    """Keeps text readable on any colour."""
    return [withStroke(linewidth=width_pt, foreground=PAPER, alpha=0.85)]


def _multiples(step: float, low: float, high: float) -> FloatArray:
    first, last = np.ceil(low / step - 1e-9), np.floor(high / step + 1e-9)
    return np.asarray(np.round(step * np.arange(first, last + 1), 9) + 0.0)


def round_step(least: float) -> float:
    """The smallest of 1, 2, 5, 10, 20, ... (times any power of ten) that reaches `least`."""
    power = 10.0 ** np.floor(np.log10(least))
    return next(float(f"{f * power:.0e}") for f in (1, 2, 5, 10) if f * power >= least * (1 - 1e-9))


@cache
def _colour_table(name: str) -> FloatArray:
    """Read from its file: importing cmocean is slow, and makes calls that matplotlib 3.13 drops."""
    return np.loadtxt(str(distribution("cmocean").locate_file(f"cmocean/rgb/{name}-rgb.txt")))


def _blends(colours: FloatArray, towards: FloatArray, shares: FloatArray) -> FloatArray:
    return (colours + shares[:, None, None] * (towards - colours)).reshape(-1, 3)
