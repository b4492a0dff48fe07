"""The plots of an assessment of delay models."""

from collections.abc import Mapping
from io import BytesIO

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.stats import genextreme, norm

from gnssmet.assessment.error_statistics import COLLINS_BOUNDS, COLLINS_CURVE, Bound, ErrorCurve
from gnssmet.assessment.model_errors import EXTREME_MM, PARTS
from gnssmet.assessment.summary import Assessment
from gnssmet.core.notices import listed
from gnssmet.display import style
from gnssmet.display.sheet import Caption, Sheet
from gnssmet.geodesy.time import day_of_year

ERROR = "Model minus ray-traced, mm"
TITLES = {"zhd": "Hydrostatic", "zwd": "Wet", "ztd": "Total"}
STUDIED = "unb3"
"""The model for which Collins and Langley give a curve and bounds."""
MAX_POINTS, MAX_NAMED = 5000, 4
NAMES_INCH = 0.5


def assessment_pictures(assessment: Assessment) -> dict[str, bytes]:
    """PNG files by name. Fits that the assessment lacks are not drawn."""
    soundings, tables = assessment.soundings, assessment.tables
    first, last = soundings["time"].min(), soundings["time"].max()
    stations = listed(sorted(soundings["station"].unique()), MAX_NAMED)
    caption = Caption(f"{stations}: {len(soundings):,} soundings, {first:%Y-%m} to {last:%Y-%m}")
    total_mm = assessment.errors_mm["ztd"]
    day = day_of_year(soundings["time"].to_numpy())
    studied = pd.DataFrame(
        {"day": day, "zwd": assessment.predicted_mm["zwd", STUDIED], "error": total_mm[STUDIED]}
    )
    with style.unattended():
        figures = {
            "boxes.png": _boxes(caption, tables["scores"], tables["distribution"]),
            "probability.png": _probability(caption, total_mm, tables["scores"]),
            "error_model.png": _error_model(caption, studied, tables),
        }
        if "extremes" in tables:
            figures["extremes.png"] = _extremes(
                caption, assessment.yearly_extremes_mm, tables["extremes"]
            )
        return {file: _png(figure) for file, figure in figures.items()}


def _boxes(caption: Caption, scores: pd.DataFrame, distribution: pd.DataFrame) -> Figure:
    subject = (
        "Best RMS first. Quartiles, median and mean (red); whiskers at 10 and 90 %, circles at 5 "
        "and 95 %. Blue models need surface values; * is unchecked."
    )
    sheet = Sheet.blank(caption, subject, 0.8, tuple(TITLES.values()))
    table = scores.merge(distribution, on=["part", "model"])
    for axes, part in zip(sheet.panels, PARTS, strict=True):
        rows = table[table["part"] == part]
        boxes = [
            {
                "label": _model_label(row.model) + "*" * (not row.checked),
                "mean": row.bias_mm,
                "med": row.p50_mm,
                "q1": row.p25_mm,
                "q3": row.p75_mm,
                "whislo": row.p10_mm,
                "whishi": row.p90_mm,
                "fliers": [row.p05_mm, row.p95_mm],
            }
            for row in rows.itertuples()
        ]
        drawn = axes.bxp(
            boxes,
            orientation="horizontal",
            patch_artist=True,
            showmeans=True,
            meanline=True,
            medianprops={"color": style.INK},
            meanprops={"color": style.ALERT, "ls": "-", "lw": 1.5},
            flierprops={"ms": 3, "mew": 0.6},
        )
        for box, measured in zip(drawn["boxes"], rows["measured"], strict=True):
            box.set(facecolor="#a9c8e4" if measured else style.LAND, lw=0.6)
        axes.invert_yaxis()
        axes.axvline(0, color=style.FAINT_INK, lw=0.7, zorder=0)
        place, room = axes.get_position(), NAMES_INCH / sheet.figure.get_figwidth()
        axes.set_position((place.x0 + room, place.y0, place.width, place.height))
        style.label_axes(axes, ERROR, "")
    return sheet.figure


def _probability(caption: Caption, total_mm: pd.DataFrame, scores: pd.DataFrame) -> Figure:
    subject = "Normal probability plot of the total delay's errors"
    sheet = Sheet.blank(caption, subject, 1.1, ("With surface values", "Without"))
    sheet.panels[1].sharey(sheet.panels[0])
    reach = norm.isf(0.5 / max(len(total_mm), 2))
    deviate = np.linspace(-reach, reach, 201)
    ticks = [
        p for p in (0.001, 0.1, 1, 10, 50, 90, 99, 99.9, 99.999) if abs(norm.ppf(p / 100)) <= reach
    ]
    for axes, measured in zip(sheet.panels, (True, False), strict=True):
        for model in scores["model"][(scores["part"] == "ztd") & (scores["measured"] == measured)]:
            quantiles_mm = np.quantile(total_mm[model], norm.cdf(deviate), method="hazen")
            axes.plot(deviate, quantiles_mm, lw=1.1, label=_model_label(model))
        for level_mm in (-EXTREME_MM, 0, EXTREME_MM):
            axes.axhline(level_mm, color=style.FAINT_INK, lw=0.6, ls=":", zorder=0)
        axes.set_xticks(norm.ppf(np.array(ticks) / 100), [f"{tick:g}" for tick in ticks])
        _finish(axes, "Share of the errors below, %", ERROR)
    return sheet.figure


def _error_model(
    caption: Caption, studied: pd.DataFrame, tables: Mapping[str, pd.DataFrame]
) -> Figure:
    subject = "UNB3's total delay. Solid: fitted here. Dashed: Collins and Langley (1999)"
    sheet = Sheet.blank(caption, subject, 1.1, ("Through the year", "Against its wet delay"))
    by_day, by_delay = sheet.panels
    by_delay.sharey(by_day)
    shown = studied.sample(min(len(studied), MAX_POINTS), random_state=0)
    for axes, x in (by_day, "day"), (by_delay, "zwd"):
        axes.scatter(shown[x], shown["error"], s=4, lw=0, color=style.FAINT_INK, alpha=0.45)

    def fitted(name: str) -> pd.DataFrame:
        table = tables.get(name, pd.DataFrame({"model": []}))
        return table[table["model"] == STUDIED]

    day, zwd_mm = np.arange(1.0, 367), studied["zwd"].quantile([0, 1]).to_numpy()
    by_day.plot(day, COLLINS_CURVE(day), "--", color=style.ALERT, label="Mean error")
    for _, row in fitted("error_curves").iterrows():
        by_day.plot(day, ErrorCurve(*row[list(ErrorCurve._fields)])(day), color=style.ALERT)
    colours, sides = {68: "C0", 95: style.ALERT}, np.array([1, -1])
    for percent, bound in COLLINS_BOUNDS.items():
        upper, _ = by_delay.plot(zwd_mm, np.outer(bound(zwd_mm), sides), "--", c=colours[percent])
        upper.set_label(f"{percent} %")
    for row in fitted("bounds").itertuples():
        bound_mm = Bound(row.intercept_mm, row.slope)(zwd_mm)
        by_delay.plot(zwd_mm, np.outer(bound_mm, sides), color=colours[row.level_pct])
    _finish(by_day, "Day of the year", ERROR)
    _finish(by_delay, "UNB3's wet delay, mm", ERROR)
    return sheet.figure


def _extremes(caption: Caption, yearly_mm: pd.DataFrame, levels: pd.DataFrame) -> Figure:
    subject = "Each year's worst error of UNB3's total delay, and the fitted distribution"
    sheet = Sheet.blank(caption, subject, 1.1, ("Model too small", "Model too large"))
    count = len(yearly_mm)
    seen_years = (count + 0.12) / (np.arange(count, 0, -1) - 0.44)  # Gringorten 1963
    years = np.geomspace(1.05, levels["return_years"].max(), 100)
    for axes, side in zip(sheet.panels, ("under", "over"), strict=True):
        own = levels[(levels["model"] == STUDIED) & (levels["side"] == side)]
        axes.plot(seen_years, np.sort(yearly_mm[side, STUDIED]), "o", ms=4, color=style.INK)
        for fit in own[:1].itertuples():
            size_mm = genextreme.isf(1 / years, fit.shape, fit.location_mm, fit.scale_mm)
            axes.plot(years, size_mm, color=style.ALERT, label=fit.family)
        axes.vlines(own["return_years"], own["low_mm"], own["high_mm"], lw=1, label="90 % interval")
        axes.set_xscale("log")
        axes.set_xticks(ticks := levels["return_years"].unique(), map(str, ticks))
        _finish(axes, "Return period, years", "Size of the error, mm")
    return sheet.figure


def _finish(axes: Axes, x: str, y: str) -> None:
    axes.legend(fontsize=7.5, edgecolor="none", loc="upper left")
    style.label_axes(axes, x, y)


def _model_label(model: str) -> str:
    """A grid's file name can be long, and can hold what matplotlib takes for mathematics."""
    return (model if len(model) <= 16 else f"…{model[-15:]}").replace("$", r"\$")


def _png(figure: Figure) -> bytes:
    figure.savefig(file := BytesIO(), format="png")
    return file.getvalue()
