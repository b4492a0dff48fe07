"""The page around one or more panels: title, time, notes and colour bars."""

import textwrap
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text

from gnssmet.core.record import RunRecord
from gnssmet.display import style
from gnssmet.display.lettering import font_families
from gnssmet.display.style import Scale
from gnssmet.geodesy.time import format_time

DPI = 150
# Margins in inches. The right one holds a panel's colour bar.
LEFT, RIGHT, TOP, BOTTOM = 0.62, 0.82, 0.74, 0.56
PANEL_TITLE, NOTE_LINE, KEY_AND_CAUTION = 0.26, 0.12, 0.34


@dataclass(frozen=True)
class Caption:
    """What a picture must say of its origin."""

    name: str
    labels: tuple[str, ...] = ()
    """Cautions, such as that the data are simulated."""
    note: str = ""

    @classmethod
    def of_run(cls, record: RunRecord, credit: str = "") -> "Caption":
        """The note gives the surface that was mapped, the method, and the terrain's credit."""
        preset, mapped = record.settings["preset"], record.map
        labels = ["simulated"] * record.simulated + [f"{preset}: for reproduction"] * bool(preset)
        note = ""
        if mapped:
            model = f" Background: {mapped.background}." if mapped.background else ""
            note = f"Surface: {mapped.surface}. Method: {mapped.method}.{model} {credit}".strip()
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
    caution: Text
    """The last line of a sheet that has a key."""

    @classmethod
    def blank(
        cls,
        caption: Caption,
        subject: str,
        aspect: float,
        titles: tuple[str, ...] = ("",),
        keyed: bool = False,
    ) -> "Sheet":
        """Panels of one shape (width over height) side by side, one for each title.

        A `keyed` sheet has room for `add_key` and for a caution.
        """
        width = (5.6 if len(titles) == 1 else 4.1) * aspect**0.5
        height, top = width / aspect, TOP + PANEL_TITLE * any(titles)
        whole = len(titles) * (LEFT + width + RIGHT)
        note = textwrap.wrap(caption.note, int(18 * (whole - LEFT - 0.2)))
        bottom = BOTTOM + NOTE_LINE * max(len(note) - 1, 0) + KEY_AND_CAUTION * keyed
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
            options["family"] = font_families([text])
            return figure.text(
                x / size[0], y / size[1], text, size=size_pt, parse_math=False, **options
            )

        right, first, second = whole - 0.2, size[1] - 0.33, size[1] - 0.58
        labels = " · ".join(caption.labels)
        write(right, first, labels, 8.5, ha="right", color=style.ALERT, weight="bold")
        below = write(LEFT, second, subject, 9.5, color=style.FAINT_INK)
        write(LEFT, 0.11 + 0.14 * keyed, "\n".join(note), 7, color=style.FAINT_INK, va="bottom")
        caution = write(LEFT, 0.11, "", 7.5, color=style.ALERT)
        heading = write(LEFT, first, caption.name, 13, weight="bold")
        shorten(heading, (right - LEFT - 0.075 * len(labels)) * DPI)
        return cls(figure, panels, below, write(right, second, "", 10.5, ha="right"), caution)

    def add_key(self, symbols: list[Artist]) -> None:
        """A row of labelled symbols below the first panel."""
        box = self.panels[0].get_position()
        self.figure.legend(
            handles=symbols,
            loc="upper left",
            bbox_to_anchor=(box.x0, box.y0 - 0.29 / self.figure.get_figheight()),
            ncols=len(symbols),
            frameon=False,
            fontsize=7,
            labelcolor=style.INK,
            borderpad=0,
            borderaxespad=0,
            handlelength=1.1,
            handletextpad=0.4,
            columnspacing=1.4,
        )

    def add_colour_bar(
        self,
        panel: Axes,
        scale: Scale,
        text: str,
        extend: Literal["neither", "max", "both"] = "neither",
    ) -> None:
        """To the right of a panel."""
        box, width = panel.get_position(), self.figure.get_figwidth()
        axes = self.figure.add_axes((box.x1 + 0.12 / width, box.y0, 0.14 / width, box.height))
        bar = self.figure.colorbar(scale.mappable, axes, ticks=scale.ticks, extend=extend)
        bar.set_label(text, size=8.5, color=style.INK)
        axes.spines[:].set(color=style.FAINT_INK, linewidth=0.6)
        axes.tick_params(labelsize=8, colors=style.FAINT_INK, length=2.5, width=0.6)


def shorten(text: Text, max_px: float) -> None:
    """Cut a text to one line of that width."""
    whole = " ".join(text.get_text().split())[:200]
    text.set_text(whole)
    while (width_px := text.get_window_extent().width) > max_px and len(whole) > 1:
        whole = whole[: min(int(len(whole) * max_px / width_px), len(whole) - 1)]
        text.set_text(whole + "…")
