"""The page around one or more panels: title, time, notes and colour bars."""

import textwrap
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text

from gnssmet.core.record import RunRecord
from gnssmet.display import style
from gnssmet.display.style import Scale
from gnssmet.geodesy.time import format_time

DPI = 150
# Margins in inches. The right one holds a panel's colour bar.
LEFT, RIGHT, TOP, BOTTOM = 0.62, 0.82, 0.74, 0.56
PANEL_TITLE = 0.26


@dataclass(frozen=True)
class Caption:
    """What a picture must say of its origin."""

    name: str
    labels: tuple[str, ...] = ()
    """Cautions, such as that the data are simulated."""
    note: str = ""

    @classmethod
    def of_run(cls, record: RunRecord) -> "Caption":
        """The note gives the surface that was mapped, and the method."""
        preset, mapped = record.settings["preset"], record.map
        labels = ["simulated"] * record.simulated + [f"{preset}: for reproduction"] * bool(preset)
        note = f"Surface: {mapped.surface}. Method: {mapped.method}." if mapped else ""
        return cls(record.name, tuple(labels), note)


def span_label(start: np.datetime64, end: np.datetime64) -> str:
    """Such as `2021-01-01 07:00–07:30 UTC`."""
    first, last = format_time(start), format_time(end)
    if last == format_time(start.astype("datetime64[D]") + np.timedelta64(1, "D")):
        return f"{first}–24:00 UTC"
    return f"{first}–{last[11:]} UTC" if first[:10] == last[:10] else f"{first} to {last} UTC"


@dataclass(frozen=True)
class Sheet:
    """A figure with a fixed layout, so that labels can be placed before it is drawn."""

    figure: Figure
    panels: list[Axes]
    subject: Text
    time: Text

    @classmethod
    def blank(
        cls, caption: Caption, subject: str, aspect: float, titles: tuple[str, ...] = ("",)
    ) -> "Sheet":
        """Panels of one shape (width over height) side by side, one for each title."""
        width = (5.6 if len(titles) == 1 else 4.1) * aspect**0.5
        height, top = width / aspect, TOP + PANEL_TITLE * any(titles)
        whole = len(titles) * (LEFT + width + RIGHT)
        note = textwrap.wrap(caption.note, int(18 * (whole - LEFT - 0.2)))
        bottom = BOTTOM + 0.12 * max(len(note) - 1, 0)
        # Video codecs need even numbers of pixels.
        size = 2 * np.ceil(np.array([whole, top + height + bottom]) * DPI / 2) / DPI
        figure = Figure(tuple(size + 1e-6), dpi=DPI, facecolor=style.PAPER)
        FigureCanvasAgg(figure)
        panels = []
        for index, title in enumerate(titles):
            box = np.array([LEFT + index * (LEFT + width + RIGHT), bottom, width, height])
            panels.append(figure.add_axes(tuple(box / np.tile(size, 2))))
            panels[-1].set_title(title, loc="left", size=9.5, color=style.INK)

        def write(x: float, y: float, text: str, size_pt: float, **options: Any) -> Text:
            options.setdefault("color", style.INK)
            return figure.text(
                x / size[0], y / size[1], text, size=size_pt, parse_math=False, **options
            )

        right, first, second = whole - 0.2, size[1] - 0.33, size[1] - 0.58
        labels = " · ".join(caption.labels)
        write(right, first, labels, 8.5, ha="right", color=style.ALERT, weight="bold")
        below = write(LEFT, second, subject, 9.5, color=style.FAINT_INK)
        write(LEFT, 0.11, "\n".join(note), 7, color=style.FAINT_INK, va="bottom")
        heading = write(LEFT, first, caption.name, 13, weight="bold")
        _shorten(heading, (right - LEFT - 0.075 * len(labels)) * DPI)
        return cls(figure, panels, below, write(right, second, "", 10.5, ha="right"))

    def add_colour_bar(
        self,
        panel: Axes,
        scale: Scale,
        text: str,
        extend: Literal["neither", "both"] = "neither",
    ) -> None:
        """To the right of a panel."""
        box, width = panel.get_position(), self.figure.get_figwidth()
        axes = self.figure.add_axes((box.x1 + 0.12 / width, box.y0, 0.14 / width, box.height))
        bar = self.figure.colorbar(scale.mappable, axes, ticks=scale.ticks, extend=extend)
        bar.set_label(text, size=8.5, color=style.INK)
        axes.spines[:].set(color=style.FAINT_INK, linewidth=0.6)
        axes.tick_params(labelsize=8, colors=style.FAINT_INK, length=2.5, width=0.6)


def _shorten(text: Text, max_px: float) -> None:
    whole = " ".join(text.get_text().split())[:200]
    text.set_text(whole)
    while (width_px := text.get_window_extent().width) > max_px and len(whole) > 1:
        whole = whole[: min(int(len(whole) * max_px / width_px), len(whole) - 1)]
        text.set_text(whole + "…")
