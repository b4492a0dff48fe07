"""A run's IPW against its references."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from gnssmet.display import style
from gnssmet.display.lettering import font_families, warn_of_missing_letters
from gnssmet.display.sheet import Caption, Sheet

MAX_NAMED = 10
MAX_BARS = 150
"""Of more pairs only some get an error bar, since the bars would hide them."""
MARKERS = "os^DvP<X>*"


def comparison_figure(pairs: pd.DataFrame, caption: Caption) -> Figure:
    """One against the other, and their difference through time."""
    difference_mm = pairs["gnss_ipw_mm"] - pairs["reference_ipw_mm"]
    kinds = " and ".join(sorted(pairs["reference"].unique()))
    titles = "GNSS against the reference", "GNSS minus the reference"
    every = math.ceil(len(pairs) / MAX_BARS)
    note = f"Bars: ±1 sigma of the GNSS value{f', at one pair in {every}' * (every > 1)}."
    caption = replace(caption, note=note)
    sheet = Sheet.blank(caption, f"Precipitable water against {kinds}", 1.1, titles)
    figures = [f"{len(pairs):,} pairs", f"bias {difference_mm.mean():+.2f} mm"]
    figures += [f"scatter {difference_mm.std():.2f} mm"] * (len(pairs) > 1)
    figures += [f"RMS {np.sqrt(np.mean(difference_mm**2)):.2f} mm"]
    sheet.time.set_text(", ".join(figures).replace("-", "−"))
    against, through_time = sheet.panels

    alone = pairs["name"] == pairs["station"]
    groups = pairs["station"].where(alone, pairs["station"] + " – " + pairs["name"])
    if groups.nunique() > MAX_NAMED:
        groups = pairs["reference"]
    size = float(np.clip(2500 / len(pairs), 2, 26))
    for index, (name, own) in enumerate(pairs.groupby(groups)):
        look: dict[str, Any] = {
            "s": size,
            "marker": MARKERS[index],
            "color": colormaps["tab10"](index),
            "lw": 0,
        }
        against.scatter(
            own["reference_ipw_mm"], own["gnss_ipw_mm"], label=name.replace("$", r"\$"), **look
        )
        through_time.scatter(own["time"], difference_mm[own.index], **look)
        some = own[::every]
        bars = {"yerr": some["gnss_ipw_sigma_mm"], "fmt": "none", "color": look["color"], "lw": 0.6}
        against.errorbar(some["reference_ipw_mm"], some["gnss_ipw_mm"], alpha=0.7, **bars)
        through_time.errorbar(some["time"], difference_mm[some.index], alpha=0.7, **bars)

    both_mm = pairs[["gnss_ipw_mm", "reference_ipw_mm"]].to_numpy()
    sigma_mm = pairs["gnss_ipw_sigma_mm"].fillna(0)
    spare_mm = max(sigma_mm.median(), 0.5)
    limits_mm = np.floor(both_mm.min() - spare_mm), np.ceil(both_mm.max() + spare_mm)
    against.plot(limits_mm, limits_mm, color=style.FAINT_INK, lw=0.7, zorder=0)
    against.set(xlim=limits_mm, ylim=limits_mm)
    warn_of_missing_letters([caption.name, *groups.unique()])
    font = {"family": font_families(groups.unique()), "size": 7.5}
    against.legend(prop=font, frameon=False, loc="upper left", markerscale=(26 / size) ** 0.5)
    limit_mm = max(1.1 * (difference_mm.abs() + sigma_mm).max(), 0.1)
    spare = (pairs["time"].max() - pairs["time"].min()) / 25 + pd.Timedelta(minutes=30)
    through_time.axhline(0, color=style.FAINT_INK, lw=0.7, zorder=0)
    through_time.set(
        xlim=(pairs["time"].min() - spare, pairs["time"].max() + spare), ylim=(-limit_mm, limit_mm)
    )
    through_time.xaxis.set_major_locator(locator := AutoDateLocator(minticks=3, maxticks=7))
    through_time.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    style.label_axes(against, "Reference, mm", "GNSS, mm")
    style.label_axes(through_time, "UTC", "mm")
    return sheet.figure
