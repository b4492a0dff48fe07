"""Joining weather-model files by variable, level and time, however a service has split them."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gnssmet.core.notices import Notice, announce, listed, warn
from gnssmet.formats.profiles.model import (
    DRY_ABOVE_HPA,
    HUMIDITIES,
    MAX_TOP_HPA,
    MIN_MODEL_LEVELS,
    PROFILE_FIELDS,
    ModelFile,
)

Layer = tuple[int, int, int]
"""The numbers of a file, of an epoch in it, and of a level."""
Epoch = dict[str, dict[float, Layer]]
"""By field and by level in hPa."""


@dataclass(frozen=True)
class _Reader:
    files: Sequence[ModelFile]
    epochs: Sequence[Epoch]
    levels_hpa: tuple[float, ...]

    def __call__(self, name: str, epoch: int, rows: slice) -> np.ndarray:
        layers = [self.epochs[epoch][name].get(level) for level in self.levels_hpa]
        holders = {layer[:2] for layer in layers if layer}
        read = {(n, own): self.files[n].reader(name, own, rows) for n, own in holders}
        absent = np.full_like(next(iter(read.values()))[0], np.nan)
        return np.array([read[layer[:2]][layer[2]] if layer else absent for layer in layers])


def whole_profiles(files: Sequence[ModelFile]) -> list[ModelFile]:
    """Files on pressure levels, each with geopotential, temperature and one kind of humidity.

    No two share both grid and epoch. Where the given files overlap, the first is taken. Epochs that
    make no profile are announced.
    """
    grids: list[list[ModelFile]] = []
    for file in (file for file in files if len(file.levels_hpa)):
        if alike := [group for group in grids if group[0].grid.matches(file.grid)]:
            alike[0].append(file)
        else:
            grids.append([file])
    return [joined for alike in grids for joined in _joined(alike)]


def _joined(files: Sequence[ModelFile]) -> list[ModelFile]:
    epochs: dict[np.datetime64, Epoch] = defaultdict(lambda: defaultdict(dict))
    for number, file in enumerate(files):
        levels = list(enumerate(file.levels_hpa.round(3).tolist()))
        for own, time in enumerate(file.time):
            for name in file.fields & PROFILE_FIELDS.keys():
                layers = {hpa: (number, own, level) for level, hpa in levels}
                epochs[time][name] = layers | epochs[time][name]
    series, faults, thinned = defaultdict(list), defaultdict(list), []
    for time, epoch in sorted(epochs.items()):
        humidity, levels_hpa = _common_levels(epoch)
        if fault := _fault(epoch, humidity, levels_hpa):
            faults[fault].append(epoch)
            continue
        first = epoch[humidity][next(hpa for hpa in levels_hpa if hpa in epoch[humidity])][0]
        series[first, humidity, levels_hpa].append(time)
        if any(hpa >= DRY_ABOVE_HPA for hpa in set().union(*epoch.values()) - set(levels_hpa)):
            thinned.append(epoch)
    for fault, lost in faults.items():
        names = _names(files, lost)
        subject = names if len(lost) == len(epochs) else f"{len(lost)} epochs of {names}"
        announce(Notice("weather", f"Left out {subject}: {fault}", subject))
    if thinned:
        warn(
            "weather",
            f"Some levels of {_names(files, thinned)} lack geopotential, temperature or humidity, "
            "and are skipped. Download all three for the same levels.",
        )
    return [
        replace(
            files[first],
            grid=files[0].grid,
            time=np.array(times),
            levels_hpa=np.array(levels_hpa),
            fields=frozenset({"geopotential_m", "temperature_k", humidity}),
            reader=_Reader(files, [epochs[time] for time in times], levels_hpa),
        )
        for (first, humidity, levels_hpa), times in series.items()
    ]


def _common_levels(epoch: Epoch) -> tuple[str, tuple[float, ...]]:
    """The kind of humidity to use, and the levels that have all that they need, upward."""
    specific, relative = (len(epoch[name]) for name in HUMIDITIES)
    # Some centres give specific humidity on a few levels only.
    humidity = HUMIDITIES[2 * specific < relative]
    dry = epoch["geopotential_m"].keys() & epoch["temperature_k"].keys()
    humid_top_hpa = min(epoch[humidity], default=np.inf)
    aloft = {hpa for hpa in dry if hpa < humid_top_hpa <= DRY_ABOVE_HPA}
    return humidity, tuple(sorted(dry & epoch[humidity].keys() | aloft, reverse=True))


def _fault(epoch: Epoch, humidity: str, levels_hpa: Sequence[float]) -> str:
    """Why an epoch makes no profile, with the remedy; empty if it does."""
    needed = "geopotential_m", "temperature_k", humidity
    if absent := [PROFILE_FIELDS[name] for name in needed if not epoch[name]]:
        return (
            f"this weather model has no {' and no '.join(absent)}. Add that for the same grid, "
            "levels and times; it may be in files of its own."
        )
    humid = [hpa for hpa in levels_hpa if hpa in epoch[humidity]]
    if len(humid) < MIN_MODEL_LEVELS or humid[-1] > MAX_TOP_HPA:
        return (
            "this weather model has geopotential, temperature and humidity on too few levels; at "
            f"least {MIN_MODEL_LEVELS} are needed, up to {MAX_TOP_HPA:g} hPa or higher. "
            "Download all pressure levels."
        )
    return ""


def _names(files: Sequence[ModelFile], epochs: Sequence[Mapping[str, dict[float, Layer]]]) -> str:
    numbers = {n for epoch in epochs for layers in epoch.values() for n, _, _ in layers.values()}
    return listed((files[number].source for number in sorted(numbers)), 3)
