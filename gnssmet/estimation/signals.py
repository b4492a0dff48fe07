"""Choosing two frequencies for each satellite among the signals that a receiver tracked."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gnssmet.core.arrays import BoolArray, FloatArray, IntArray, TimeArray, distinct, renumber
from gnssmet.core.observations import Tracking
from gnssmet.estimation.paths import Columns
from gnssmet.geodesy.constants import SPEED_OF_LIGHT_M_S

# Carrier frequencies, by the band's name in ANTEX. GLONASS adds its channel times the spacing.
FREQUENCY_HZ = {
    "G01": 1575.42e6, "G02": 1227.60e6, "G05": 1176.45e6,
    "R01": 1602.00e6, "R02": 1246.00e6,
    "E01": 1575.42e6, "E05": 1176.45e6, "E07": 1207.14e6,
    "C02": 1561.098e6, "C06": 1268.52e6, "C07": 1207.14e6, "C01": 1575.42e6, "C05": 1176.45e6,
}  # fmt: skip
CHANNEL_SPACING_HZ = {"R01": 0.5625e6, "R02": 0.4375e6}
# Each constellation's first pair is the one that precise clocks refer to.
PAIRS = (
    ("G01", "G02"), ("R01", "R02"), ("E01", "E05"), ("E01", "E07"),
    ("C02", "C06"), ("C02", "C07"), ("C01", "C05"), ("G01", "G05"),
)  # fmt: skip
GPS_L5 = PAIRS.index(("G01", "G05"))
"""The last resort, because on Block IIF L5 drifts against the clocks by centimetres."""
PAIR_HZ = np.array([[FREQUENCY_HZ[band] for band in bands] for bands in PAIRS])
# RINEX tracking modes, best first. What nearly every receiver tracks comes first, so that the
# satellites' biases are the same at both ends of a baseline.
MODES = {"G01": "CWPYLXS", "G02": "WPYDLXSC", "R01": "CP", "R02": "PC"}
OTHER_MODES = "CQXIPBDZ"
# A preferred signal is kept down to this share of the best-covered one's records (judgement).
MIN_COVERAGE = 0.9
MINUTE = np.timedelta64(1, "m")


@dataclass(frozen=True)
class DualFrequency(Columns):
    """Records in order of satellite and time. Phases and pseudoranges are on (row, frequency)."""

    time: TimeArray
    prn: IntArray
    pair: IntArray
    """Index into PAIRS."""
    code_kind: IntArray
    """Equal where the codes (C/A or P) are the same, and so the differential code biases."""
    frequency_hz: FloatArray
    phase_m: FloatArray
    pseudorange_m: FloatArray
    lost_lock: BoolArray

    @property
    def first(self) -> BoolArray:
        """Whether a record is its satellite's first."""
        return np.asarray(np.diff(self.prn * len(PAIRS) + self.pair, prepend=-1) != 0)

    @cached_property
    def epochs(self) -> tuple[TimeArray, IntArray]:
        """The distinct times in order, and each record's place among them."""
        # With the index, numpy takes a sort that is quick on each satellite's ordered run.
        _, first, place = np.unique(self.time.view(np.int64), True, True)
        return self.time[first], place


def ionosphere_free(
    frequency_hz: tuple[float, float] | FloatArray, values: FloatArray
) -> FloatArray:
    """The ionosphere-free combination (f₁² x₁ − f₂² x₂) / (f₁² − f₂²), in the unit of x."""
    first, second = np.square(frequency_hz)
    return np.asarray((first * values[0] - second * values[1]) / (first - second))


def choose_signals(system: str, tracking: Tracking, channels: Mapping[int, int]) -> DualFrequency:
    """The records with code and phase on two frequencies, chosen satellite by satellite."""
    prns, satellite = distinct(tracking.prn), renumber(tracking.prn)
    pairs = [index for index, bands in enumerate(PAIRS) if bands[0][0] == system]
    if not any(code.startswith("L5") for code in tracking.values):
        pairs = [pair for pair in pairs if pair != GPS_L5]
    channel = np.array([channels.get(prn, np.nan) if system == "R" else 0 for prn in prns.tolist()])
    minute = (tracking.time - tracking.time.min()) // MINUTE
    options = [_on_pair(tracking, satellite, minute, pair, channel[satellite]) for pair in pairs]
    if GPS_L5 in pairs:  # L5 serves only in the hours in which the receiver hardly tracks L2
        (_, on_l2), (_, on_l5), hour = *options, minute // 60
        on_l5 &= (np.bincount(hour, on_l2) < np.bincount(hour, on_l5) / 2)[hour]
    best = _preferred(np.array([complete for _, complete in options]), satellite, minute)
    chosen = DualFrequency.stack([records for records, _ in options])
    at = best * len(satellite) + np.arange(len(satellite))
    rows = np.flatnonzero(np.concatenate([complete for _, complete in options])[at])
    # A loss-of-lock flag on a record that is dropped passes to the next one that is kept.
    losses = np.cumsum(chosen.lost_lock[at])[rows]
    return replace(chosen.take(at[rows]), lost_lock=np.diff(losses, prepend=0) > 0)


def _preferred(present: BoolArray, satellite: IntArray, minute: IntArray) -> IntArray:
    """For each record, the first choice that covers enough of its satellite.

    While the station records that choice of no satellite, as when its files differ in their
    observation types, another is made. A mere dropout keeps the choice, and so its arc.
    """
    choice, rows = np.zeros(len(satellite), np.int64), np.arange(len(satellite))
    if len(present) == 1:
        return choice
    recorded = np.array([np.bincount(minute, row) > 0 for row in present])
    while len(rows):
        coverage = np.array([np.bincount(satellite[rows], row[rows]) for row in present])
        choice[rows] = np.argmax(coverage >= MIN_COVERAGE * coverage.max(axis=0), axis=0)[
            satellite[rows]
        ]
        rows = rows[~recorded[choice[rows], minute[rows]]]
        rows = rows[present[:, rows].any(axis=0)]
    return choice


def _best_mode(
    tracking: Tracking, satellite: IntArray, minute: IntArray, kind: str, band: str
) -> tuple[FloatArray, BoolArray, BoolArray]:
    """A band's values in each satellite's best mode, its loss-of-lock flags, and P-code mask."""
    codes = [kind + band[2] + mode for mode in MODES.get(band, OTHER_MODES)]
    codes = [code for code in codes if code in tracking.values]
    never = np.zeros(len(satellite), bool)
    if not codes:
        return np.full(len(satellite), np.nan), never, never
    values = np.array([tracking.values[code] for code in codes])
    choice = _preferred(np.isfinite(values), satellite, minute)
    at = choice * len(satellite) + np.arange(len(satellite))
    lost = np.array([tracking.lost_lock.get(code, never) for code in codes]).take(at)
    lost[1:] |= (np.diff(choice) != 0) & (np.diff(satellite) == 0)  # modes differ in their biases
    # Only GPS and GLONASS have codes whose biases differ by much: civil and precise.
    precise = np.array([band[0] in "GR" and code[2] in "PWYD" for code in codes])
    return values.take(at), lost, precise[choice]


def _on_pair(
    tracking: Tracking, satellite: IntArray, minute: IntArray, pair: int, channel: FloatArray
) -> tuple[DualFrequency, BoolArray]:
    """Every record on one pair of frequencies, and which of them are complete."""
    bands = PAIRS[pair]
    (l1, lost_1, _), (l2, lost_2, _), (c1, new_1, precise_1), (c2, new_2, precise_2) = (
        _best_mode(tracking, satellite, minute, kind, band) for kind in "LC" for band in bands
    )
    frequency_hz = np.column_stack(
        [FREQUENCY_HZ[b] + channel * CHANNEL_SPACING_HZ.get(b, 0) for b in bands]
    )
    records = DualFrequency(
        time=tracking.time,
        prn=tracking.prn,
        pair=np.full(len(satellite), pair),
        code_kind=2 * precise_1.astype(np.int64) + precise_2,
        frequency_hz=frequency_hz,
        phase_m=np.column_stack([l1, l2]) * SPEED_OF_LIGHT_M_S / frequency_hz,
        pseudorange_m=np.column_stack([c1, c2]),
        lost_lock=lost_1 | lost_2 | new_1 | new_2,
    )
    return records, np.isfinite(l1 + l2 + c1 + c2 + channel)
