"""What the stages measure for the record: their times, and quality figures over all days."""

import time
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from gnssmet.core.record import Quality


class Stopwatch:
    """Sums seconds by stage."""

    def __init__(self) -> None:
        self.times_s: dict[str, float] = {}

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Count the enclosed code's time for a stage."""
        start = time.perf_counter()
        yield
        self.add({name: time.perf_counter() - start})

    def add(self, times_s: Mapping[str, float]) -> None:
        """Count times that were measured elsewhere."""
        for name, seconds in times_s.items():
            self.times_s[name] = round(self.times_s.get(name, 0.0) + seconds, 3)


Figures = Mapping[str, Any]


def run_quality(days: Mapping[str, Figures]) -> Quality:
    """Sums and RMS values over the days. Only what some day has is given."""
    quality: dict[str, Any] = {}
    if estimated := [day for day in days.values() if "residual_rms_mm" in day]:
        quality["systems"] = "".join(
            sorted({letter for day in estimated for letter in day["systems"]})
        )
        quality |= _pooled(estimated, "observations", ["residual_rms_mm"])
        names = sorted({name for day in estimated for name in day["stations"]})
        quality["stations"] = {}
        for name in names:
            own = [day["stations"][name] for day in estimated if name in day["stations"]]
            arcs = {"arcs": sum(day["arcs"] for day in own)}
            quality["stations"][name] = _pooled(own, "observations", ["residual_rms_mm"]) | arcs
    if ambiguities := _ambiguities(day.get("ambiguities", {}) for day in days.values()):
        quality["ambiguities"] = ambiguities
    if checked := [day["conversion"] for day in days.values() if "conversion" in day]:
        quality["conversion"] = _pooled(
            checked, "paths", [key for key in checked[0] if key.endswith("_mm")]
        )
        mean = np.average(
            [day["correlation"] for day in checked], weights=[day["paths"] for day in checked]
        )
        quality["conversion"]["correlation"] = round(float(mean), 3)
    if corrected := [day["multipath"] for day in days.values() if "multipath" in day]:
        quality["multipath"] = _pooled(corrected, "paths", ["rms_before_mm", "rms_after_mm"])
    return Quality.model_validate(quality | {"days": days})


def _pooled(parts: list[Figures], count: str, rms_keys: list[str]) -> dict[str, Any]:
    weights = [part[count] for part in parts]
    return {count: sum(weights)} | {
        key: round(float(np.average([part[key] ** 2 for part in parts], weights=weights) ** 0.5), 2)
        for key in rms_keys
    }


def _ambiguities(days: Iterable[Figures]) -> dict[str, Any]:
    def with_share(counts: Counter[str]) -> dict[str, Any]:
        share = round(counts["fixed"] / counts["fixable"], 3)
        return {"fixed": counts["fixed"], "fixable": counts["fixable"], "fixed_share": share}

    by_system: dict[str, Counter[str]] = {}
    for day in days:
        for system, counts in day.items():
            by_system.setdefault(system, Counter()).update(counts)
    if not by_system:
        return {}
    systems = {system: with_share(counts) for system, counts in by_system.items()}
    return with_share(sum(by_system.values(), Counter())) | {"systems": systems}
