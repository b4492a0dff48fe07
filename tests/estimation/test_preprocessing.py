from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gnssmet.core.observations import Tracking
from gnssmet.estimation.preprocessing import MILLISECOND_M, arc_starts, repair_clock_jumps
from gnssmet.estimation.signals import PAIRS, DualFrequency, choose_signals

WAVELENGTH_M = 299_792_458 / np.array([[1575.42e6], [1227.60e6]])
TIME = np.datetime64("2021-01-01", "ns") + np.arange(200) * np.timedelta64(30, "s")


def tracking(seed=0, ionosphere_m=3.0, codes=("L1C", "L2W", "C1C", "C2W")):
    rng, t = np.random.default_rng(seed), np.arange(200)
    pseudorange_m = 2.2e7 + 9000 * t
    delay_m = ionosphere_m * (1 + np.sin(t / 40)) * (WAVELENGTH_M / WAVELENGTH_M[0]) ** 2
    phases = (pseudorange_m - delay_m + rng.normal(0, 0.002, (2, 200))) / WAVELENGTH_M
    values = dict(
        zip(
            codes, [*phases, *(pseudorange_m + delay_m + rng.normal(0, 0.3, (2, 200)))], strict=True
        )
    )
    return Tracking(
        TIME, np.full(200, 7), values, {code: np.zeros(200, bool) for code in codes[:2]}
    )


def starts(records):
    signal = choose_signals("G", records, {})
    return np.searchsorted(TIME, signal.time[arc_starts(signal)]).tolist()


@pytest.mark.parametrize("cycles", [(1, 0), (0, 1), (1, 1), (77, 60), (-1000, 3)])
def test_a_slip_is_found_at_its_epoch(cycles):
    records = tracking()
    records.values["L1C"][120:] += cycles[0]
    records.values["L2W"][120:] += cycles[1]
    assert starts(records) == [0, 120]


def test_an_active_ionosphere_a_wet_cell_and_one_code_outlier_are_no_slips():
    records = tracking(ionosphere_m=30)
    records.values["C1C"][50] += 40
    for code, wavelength_m in zip(("L1C", "L2W"), WAVELENGTH_M[:, 0], strict=True):
        records.values[code][100:130] += 0.05 / wavelength_m
    assert starts(records) == [0]


def test_a_flag_on_a_dropped_record_still_counts():
    records = tracking()
    records.lost_lock["L1C"][60], records.values["C2W"][60:62] = True, np.nan
    assert starts(records) == [0, 62]


@pytest.mark.parametrize("part", ["pseudorange_m", "phase_m"])
def test_a_clock_jump_in_ranges_or_phases_alone_breaks_no_arc(part):
    parts = [choose_signals("G", tracking(seed), {}) for seed in range(4)]
    signals = DualFrequency.stack([replace(part, prn=part.prn + k) for k, part in enumerate(parts)])
    jump_m = MILLISECOND_M * np.tile(np.arange(200) // 70, 4)[:, None]
    repaired = repair_clock_jumps(replace(signals, **{part: getattr(signals, part) + jump_m}))
    assert_allclose(
        repaired.pseudorange_m - repaired.phase_m,
        signals.pseudorange_m - signals.phase_m,
        atol=1e-6,
    )


def test_a_second_choice_of_signal_serves_where_the_first_is_missing():
    galileo = choose_signals("E", tracking(codes=("L1X", "L7X", "C1X", "C7X")), {})
    assert PAIRS[galileo.pair[0]] == ("E01", "E07")
    records = tracking()
    records.values["C2L"] = records.values["C2W"] + 1
    assert choose_signals("G", records, {}).pseudorange_m[0, 1] == records.values["C2W"][0]
    records.values["C2W"][100:] = np.nan
    assert choose_signals("G", records, {}).pseudorange_m[0, 1] == records.values["C2L"][0]


def test_glonass_needs_its_channel():
    records = tracking(codes=("L1C", "L2P", "C1C", "C2P"))
    assert not len(choose_signals("R", records, {}))
    assert choose_signals("R", records, {7: -4}).frequency_hz[0].tolist() == [1599.75e6, 1244.25e6]


def test_a_storm_in_the_ionosphere_is_no_slip_but_a_slip_in_it_is_found():
    records = tracking()
    storm_m = np.cumsum(np.random.default_rng(1).normal(0, 0.3, 200))
    for band, wavelength_m in zip(("1C", "2W"), WAVELENGTH_M[:, 0], strict=True):
        delay_m = storm_m * (wavelength_m / WAVELENGTH_M[0]) ** 2
        records.values["L" + band] -= delay_m / wavelength_m
        records.values["C" + band] += delay_m
    records.values["L1C"][120:] += 20
    assert [start for start in starts(records) if start > 10] == [120]  # once the scatter is known


def test_files_with_different_observation_types_are_both_used():
    records = tracking()
    for old, new in (("C2W", "C2L"), ("L2W", "L2L")):
        records.values[new] = np.where(np.arange(200) < 80, np.nan, records.values[old])
        records.values[old][80:] = np.nan
    signals = choose_signals("G", records, {})
    assert signals.time.tolist() == TIME.tolist()
    assert signals.code_kind.tolist() == [1] * 80 + [0] * 120
    assert starts(records) == [0, 80]
