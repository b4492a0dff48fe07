"""The colours and the stacking that all pictures share."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.patheffects import AbstractPathEffect, withStroke

PAPER, INK, FAINT_INK = "#ffffff", "#1c2430", "#5c6878"
SEA, LAND = "#dce6ee", "#f4f3f0"
ALERT = "#b8401c"

GROUND, FIELD, ISOLINES, LINES, STATIONS = range(5)
"""The `zorder` of each layer of a map."""


def halo(width_pt: float = 2.0) -> list[AbstractPathEffect]:
    """Keeps text readable on any colour."""
    return [withStroke(linewidth=width_pt, foreground=PAPER, alpha=0.85)]


def label_axes(axes: Axes, x: str, y: str) -> None:
    """Name a chart's axes, and tone down its ticks and frame."""
    axes.set_xlabel(x, size=8.5, color=INK, labelpad=2)
    axes.set_ylabel(y, size=8.5, color=INK, labelpad=2)
    axes.xaxis.get_offset_text().set_fontsize(8)
    axes.tick_params(labelsize=8, colors=FAINT_INK, length=2.5, width=0.6)
    axes.spines[:].set(color=FAINT_INK, linewidth=0.6)


@contextmanager
def unattended() -> Iterator[None]:
    """Draw the same whatever matplotlibrc says, and keep quiet about letters the font lacks."""
    with matplotlib.style.context("default"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        yield
