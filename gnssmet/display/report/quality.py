"""The figures of run.json for the page. An imported solution lacks many: those are left out."""

from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from gnssmet.core.arrays import BoolArray
from gnssmet.display.report.series import Series

SOURCES = {
    "gpt": "climatology (GPT)",
    "gpt3": "climatology (GPT3)",
    "unb3m": "climatology (UNB3m)",
    "vmf1": "VMF1 (weather model)",
    "vmf3": "VMF3 (weather model)",
    "model": "weather model",
    "standard": "standard atmosphere",
}


class Tile(NamedTuple):
    """One figure for the whole run."""

    title: str
    value: str
    unit: str
    about: str


def tiles(record: Mapping[str, Any], series: Series) -> list[Tile]:
    """Coverage, residuals, ambiguities, multipath, cross-validation and weather sources."""
    quality = record["quality"]
    coverage_pct = 100 * np.mean(list(series.covered.values()))
    found = [
        Tile("Coverage", f"{coverage_pct:.0f}", "%", "of the time, averaged over the stations")
    ]
    if (rms_mm := quality.get("residual_rms_mm")) is not None:
        found.append(Tile("Residuals", f"{rms_mm:.1f}", "mm", "RMS of the ionosphere-free phase"))
    if (share := (quality.get("ambiguities") or {}).get("fixed_share")) is not None:
        found.append(Tile("Ambiguities", f"{100 * share:.0f}", "%", "fixed to integers"))
    if multipath := quality.get("multipath"):
        about = f"RMS after its removal; {multipath['rms_before_mm']:.1f} mm before"
        found.append(Tile("Multipath", f"{multipath['rms_after_mm']:.1f}", "mm", about))
    if scores := record.get("map", {}).get("cross_validation"):
        bias = f"{scores['bias_mm']:+.2f}".replace("-", "−")
        about = (
            f"RMS at a station left out of the map; bias {bias} mm. "
            f"The 95 % interval holds {scores['coverage_pct']:.0f} % of {scores['count']:,} values"
        )
        found.append(Tile("Cross-validation", f"{scores['rms_mm']:.2f}", "mm", about))
    if sources := sum(series.sources.values(), Counter[str]()):
        (commonest, count), *others = sources.most_common()
        rest = [f"{100 * n / sources.total():.0f} % {source_name(name)}" for name, n in others]
        about = "; ".join([f"from {source_name(commonest)}", *rest])
        found.append(Tile("Pressure", f"{100 * count / sources.total():.0f}", "%", about))
    return [t._replace(about=t.about.replace(" %", "\N{NO-BREAK SPACE}%")) for t in found]


def source_name(source: str) -> str:
    """A value of `met_source` in plain words."""
    return SOURCES.get(source, source)


def station_rows(record: Mapping[str, Any], series: Series) -> list[dict[str, Any]]:
    """A row of the quality table for each station; None where a figure is not known."""
    mapped = record.get("map", {})
    solved = record["quality"].get("stations", {})
    scored = (mapped.get("cross_validation") or {}).get("stations", {})
    return [
        {
            "name": name,
            "coverage_pct": 100 * covered.mean(),
            "spans": _spans(covered),
            "residual_rms_mm": solved.get(name, {}).get("residual_rms_mm"),
            "rms_mm": scored.get(name, {}).get("rms_mm"),
            "bias_mm": scored.get(name, {}).get("bias_mm"),
            "sources": ", ".join(source_name(s) for s, _ in series.sources[name].most_common()),
            "remark": _remark(name, mapped),
        }
        for name, covered in series.covered.items()
    ]


def _spans(covered: BoolArray) -> list[tuple[float, float]]:
    """Start and length of each stretch with values, in per cent of the run."""
    edges = np.flatnonzero(np.diff(covered, prepend=False, append=False)) * 100 / len(covered)
    return [(round(a, 2), round(b - a, 2)) for a, b in edges.reshape(-1, 2).tolist()]


def _remark(name: str, mapped: Mapping[str, Any]) -> str:
    if mapped and name not in mapped["stations"]:
        return "not mapped"
    frames = mapped.get("flagged", {}).get(name)
    return f"left out of {frames} frame{'s' * (frames > 1)}" if frames else ""
