"""What the report shows. Of the quality figures, those that a run lacks are left out."""

from collections import Counter
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gnssmet.core.arrays import BoolArray
from gnssmet.core.record import MapFigures, RunRecord
from gnssmet.display.basemap import degrees_label
from gnssmet.display.report.layers import Layers
from gnssmet.display.report.packing import describe_scale, pack
from gnssmet.display.report.series import Series
from gnssmet.display.sheet import Caption, span_label
from gnssmet.display.sky import CELLS, Skies
from gnssmet.display.style import Scale
from gnssmet.geodesy.time import UNIX_EPOCH, seconds_since

SKY_UNIT_MM = 0.1

MET_SOURCES = {
    "gpt": "climatology (GPT)",
    "gpt3": "climatology (GPT3)",
    "unb3m": "climatology (UNB3m)",
    "vmf1": "VMF1 (weather model)",
    "vmf3": "VMF3 (weather model)",
    "model": "weather model",
    "standard": "standard atmosphere",
}


def report_content(
    record: RunRecord,
    stations: pd.DataFrame,
    series: Series,
    skies: Skies,
    layers: Layers | None,
    caption: Caption,
) -> dict[str, Any]:
    """The values of page.html, as JSON can hold them. The scripts draw from `data` alone."""
    return {
        "caption": asdict(caption),
        "span": span_label(series.start, series.end),
        "thinning": (layers.notes if layers else [])
        + ["only some points of each series"] * series.thinned,
        "sky_titles": skies.titles if skies.stations else (),
        "tiles": [tile._asdict() for tile in _tiles(record, series)],
        "rows": _station_rows(record, series),
        "data": {
            "span": [float(seconds_since(t, UNIX_EPOCH)) for t in (series.start, series.end)],
            "stations": _stations(stations, series, skies),
            "thinned": bool(series.thinned),
            "sky": {"cells": CELLS, "unit": SKY_UNIT_MM, "scale": describe_scale(skies.scale())},
            "map": layers and layers.data,
        },
    }


def recolour(content: dict[str, Any], scale: Scale) -> None:
    """Give the map of `report_content` another scale of IPW."""
    content["data"]["map"]["layers"]["ipw"]["scale"] = describe_scale(scale)


def _stations(stations: pd.DataFrame, series: Series, skies: Skies) -> list[dict[str, Any]]:
    with_sky, plots = set(skies.stations), len(skies.titles)
    return [
        {
            "name": row.station,
            "place": f"{degrees_label(round(row.lat_deg, 3), 'NS')} "
            f"{degrees_label(round(row.lon_deg, 3), 'EW')}, "
            f"{row.height_m:.0f} m above the ellipsoid",
            "sky": pack(skies.means_mm(row.station)[:plots], SKY_UNIT_MM)
            if row.station in with_sky
            else None,
            **series.of(row.station),
        }
        for row in stations.sort_values("station").itertuples()
    ]


class _Tile(NamedTuple):
    """One figure for the whole run."""

    title: str
    value: str
    unit: str
    about: str


def _tiles(record: RunRecord, series: Series) -> list[_Tile]:
    """Coverage, residuals, ambiguities, multipath, cross-validation and weather sources."""
    quality = record.quality
    coverage_pct = 100 * np.mean(list(series.covered.values()))
    found = [
        _Tile("Coverage", f"{coverage_pct:.0f}", "%", "of the time, averaged over the stations")
    ]
    if (rms_mm := quality.residual_rms_mm) is not None:
        found.append(_Tile("Residuals", f"{rms_mm:.1f}", "mm", "RMS of the ionosphere-free phase"))
    if quality.ambiguities:
        share = quality.ambiguities.fixed_share
        found.append(_Tile("Ambiguities", f"{100 * share:.0f}", "%", "fixed to integers"))
    if multipath := quality.multipath:
        about = f"RMS after its removal; {multipath['rms_before_mm']:.1f} mm before"
        found.append(_Tile("Multipath", f"{multipath['rms_after_mm']:.1f}", "mm", about))
    if record.map and (scores := record.map.cross_validation):
        bias = f"{scores['bias_mm']:+.2f}".replace("-", "−")
        about = (
            f"RMS at a station left out of the map; bias {bias} mm. "
            f"The 95 % interval holds {scores['coverage_pct']:.0f} % of {scores['count']:,} values"
        )
        found.append(_Tile("Cross-validation", f"{scores['rms_mm']:.2f}", "mm", about))
    if sources := sum(series.sources.values(), Counter[str]()):
        (commonest, count), *others = sources.most_common()
        rest = [f"{100 * n / sources.total():.0f} % {_source_name(name)}" for name, n in others]
        about = "; ".join([f"from {_source_name(commonest)}", *rest])
        found.append(_Tile("Pressure", f"{100 * count / sources.total():.0f}", "%", about))
    return [t._replace(about=t.about.replace(" %", "\N{NO-BREAK SPACE}%")) for t in found]


def _source_name(source: str) -> str:
    """A value of `met_source` in plain words."""
    return MET_SOURCES.get(source, source)


def _station_rows(record: RunRecord, series: Series) -> list[dict[str, Any]]:
    """A row of the quality table for each station; None where a figure is not known."""
    mapped, solved = record.map, record.quality.stations
    offsets_mm = mapped.offsets_mm if mapped else {}
    scored = mapped.cross_validation["stations"] if mapped and mapped.cross_validation else {}
    return [
        {
            "name": name,
            "coverage_pct": 100 * covered.mean(),
            "spans": _spans(covered),
            "residual_rms_mm": solved[name].residual_rms_mm if name in solved else None,
            "rms_mm": scored.get(name, {}).get("rms_mm"),
            "bias_mm": scored.get(name, {}).get("bias_mm"),
            "offset_mm": offsets_mm.get(name),
            "sources": ", ".join(_source_name(s) for s, _ in series.sources[name].most_common()),
            "remark": _remark(name, mapped, series.flags[name]),
        }
        for name, covered in series.covered.items()
    ]


def _spans(covered: BoolArray) -> list[tuple[float, float]]:
    """Start and length of each stretch with values, in per cent of the run."""
    edges = np.flatnonzero(np.diff(covered, prepend=False, append=False)) * 100 / len(covered)
    return [(round(a, 2), round(b - a, 2)) for a, b in edges.reshape(-1, 2).tolist()]


def _remark(name: str, mapped: MapFigures | None, flags: set[str]) -> str:
    remarks = [f"some values {flag}" for flag in sorted(flags)]
    if mapped and name not in mapped.stations:
        remarks.append("not mapped")
    elif mapped and (frames := mapped.flagged.get(name)):
        remarks.append(f"left out of {frames} frame{'s' * (frames > 1)}")
    return "; ".join(remarks)
