"""Choosing two frequencies for each satellite among the signals that a receiver tracked."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from gnssmet.core.arrays import BoolArray, FloatArray, IntArray, TimeArray
from gnssmet.core.observations import Tracking
from gnssmet.geodesy.constants import SPEED_OF_LIGHT_M_S

# By the band's name in ANTEX. GLONASS adds its channel times the spacing.
FREQUENCY_HZ = {
    "G01": 1575.42e6, "G02": 1227.60e6, "G05": 1176.45e6,
    "R01": 1602.00e6, "R02": 1246.00e6,
    "E01": 1575.42e6, "E05": 1176.45e6, "E07": 1207.14e6,
    "C02": 1561.098e6, "C06": 1268.52e6, "C07": 1207.14e6, "C01": 1575.42e6, "C05": 1176.45e6,
}  # fmt: skip
CHANNEL_SPACING_HZ = {"R01": 0.5625e6, "R02": 0.4375e6}
# Each constellation's first pair is the one that precise clocks refer to. GPS L5 is left aside,
# because on Block IIF it drifts against the other two by centimetres.
PAIRS = (
    ("G01", "G02"), ("R01", "R02"), ("E01", "E05"), ("E01", "E07"),
    ("C02", "C06"), ("C02", "C07"), ("C01", "C05"),
)  # fmt: skip
# Tracking modes, best first. What nearly every receiver tracks comes first, so that the
# satellites' biases are the same at both ends of a baseline.
MODES = {"G01": "CWPYLXS", "G02": "WPYDLXSC", "R01": "CP", "R02": "PC"}
OTHER_MODES = "CQXIPBDZ"
# A preferred signal is kept unless it covers less than this share of the best-covered one.
ENOUGH = 0.9


@dataclass(frozen=True)
class DualFrequency:
    """One satellite's phases and ranges in metres, on (frequency, time)."""

    satellite: str
    pair: int
    """Index into PAIRS."""
    frequency_hz: tuple[float, float]
    codes: tuple[str, str]
    time: TimeArray
    phase_m: FloatArray
    range_m: FloatArray
    lost_lock: BoolArray


def ionosphere_free(frequency_hz: tuple[float, float], values: FloatArray) -> FloatArray:
    """The combination of two frequencies' values without the first-order ionosphere."""
    first, second = np.square(frequency_hz)
    return np.asarray((first * values[0] - second * values[1]) / (first - second))


def choose_signals(
    system: str, tracking: Tracking, channels: Mapping[int, int]
) -> list[DualFrequency]:
    """The records of each satellite that has a range and a phase on two frequencies."""
    chosen = []
    edges = np.flatnonzero(np.diff(tracking.prn, prepend=-1, append=-1))
    for first, end in pairwise(edges):
        prn = int(tracking.prn[first])
        if system == "R" and prn not in channels:
            continue
        records = tracking.take(np.arange(first, end))
        options = [
            found
            for index, pair in enumerate(PAIRS)
            if pair[0][0] == system and (found := _on_pair(records, index, channels.get(prn, 0)))
        ]
        if options:
            chosen.append(options[_preferred(np.array([len(option.time) for option in options]))])
    return chosen


def _preferred(coverage: IntArray) -> int:
    return int(np.argmax(coverage >= ENOUGH * coverage.max()))


def _best_code(records: Tracking, kind: str, band: str) -> str | None:
    codes = [kind + band[2] + mode for mode in MODES.get(band, OTHER_MODES)]
    codes = [code for code in codes if code in records.values]
    if not codes:
        return None
    return codes[_preferred(np.array([np.isfinite(records.values[code]).sum() for code in codes]))]


def _on_pair(records: Tracking, index: int, channel: int) -> DualFrequency | None:
    bands = PAIRS[index]
    codes = [code for kind in "LC" for band in bands if (code := _best_code(records, kind, band))]
    if len(codes) < 4:
        return None
    values = np.array([records.values[code] for code in codes])
    whole = np.isfinite(values).all(axis=0)
    if not whole.any():
        return None
    f1, f2 = (FREQUENCY_HZ[band] + channel * CHANNEL_SPACING_HZ.get(band, 0) for band in bands)
    # A flag on a record that is dropped passes to the next one that is kept.
    losses = np.cumsum(records.lost_lock[codes[0]] | records.lost_lock[codes[1]])[whole]
    return DualFrequency(
        satellite=f"{bands[0][0]}{records.prn[0]:02}",
        pair=index,
        frequency_hz=(f1, f2),
        codes=(codes[2], codes[3]),
        time=records.time[whole],
        phase_m=values[:2, whole] * SPEED_OF_LIGHT_M_S / np.array([[f1], [f2]]),
        range_m=values[2:, whole],
        lost_lock=np.diff(losses, prepend=0) > 0,
    )
