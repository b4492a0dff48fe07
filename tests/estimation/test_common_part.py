import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import nnls

import gnssmet
from gnssmet.estimation.common_part import OneWay, _non_negative_pair, restore_common_part
from tests.estimation.references import nrcan_agreement, rms
from tests.simulated import solved

STATIONS, SATELLITES, EPOCH_S = 2, 10, 60.0 * np.arange(600)
TABULATED = np.repeat(EPOCH_S[:, None] % 300 == 0, SATELLITES, axis=1)


def close_pair(walk_m, jump_m=0.0):
    """Two stations under the same air, with satellite clocks interpolated over five minutes.

    Gives the true residuals, the restored ones and their sigmas, on (station, satellite, epoch).
    """
    rng = np.random.default_rng(0)
    station, satellite, epoch = np.indices((STATIONS, SATELLITES, len(EPOCH_S)))
    elevation_deg = 45 + 35 * np.sin(EPOCH_S[epoch] / 7000 + satellite)
    sin = np.sin(np.radians(elevation_deg))
    lasting = np.linalg.cholesky(np.exp(-np.abs(EPOCH_S[:, None] - EPOCH_S) / 600))
    air_m = 0.004 * rng.normal(size=sin.shape[1:]) @ lasting.T
    true_m = (air_m + 0.001 * rng.normal(size=sin.shape)) / sin
    true_m -= np.average(true_m, axis=1, weights=sin**2, keepdims=True)
    clock_m = np.cumsum(rng.normal(size=air_m.shape), axis=1) * np.reshape(walk_m, (-1, 1))
    clock_m -= [np.interp(EPOCH_S, EPOCH_S[::5], row[::5]) for row in clock_m]
    clock_m += 0.002 * rng.normal(size=air_m.shape)
    clock_m[0, 300] += jump_m
    receiver_m = rng.normal(size=(STATIONS, 1, len(EPOCH_S)))
    columns = station, satellite, epoch, elevation_deg, true_m + clock_m + receiver_m, 0.001 / sin
    rows = OneWay(*(column.ravel() for column in columns), np.ones(sin.size, bool))
    found = restore_common_part(rows, EPOCH_S, TABULATED)
    return true_m, *(values.reshape(sin.shape) for values in found)


def test_each_clock_counts_by_its_quality_at_that_epoch():
    true_m, restored_m, sigma_m = close_pair([0.001] * 5 + [0.03] * 5)
    error_m, between = restored_m - true_m, ~TABULATED[:, 0]
    good, bad = (np.s_[:, satellites, between] for satellites in (slice(5), slice(5, 10)))
    # The conversion would lose nearly all of the true residual.
    assert rms(error_m[good]) < 0.4 * rms(true_m[good])
    assert rms(error_m[:, 5:, ~between]) < rms(error_m[bad]) < 0.7 * rms(true_m[bad])
    assert rms(sigma_m[good]) < rms(sigma_m[bad])
    assert rms(error_m / sigma_m) == pytest.approx(1, abs=0.3)


def test_a_clocks_jump_is_not_taken_for_water():
    true_m, restored_m, _ = close_pair(0.001, jump_m=0.5)
    assert np.abs(restored_m - true_m)[:, :, 295:306].max() < 0.02


@pytest.mark.parametrize(
    ("settings", "simulation"),
    [({}, {}), ({"estimation.cluster_size": 6}, {"stations": 9})],
    ids=["one cluster", "several"],
)
def test_the_double_differences_stay_and_the_converted_residuals_are_kept(settings, simulation):
    run = solved(settings, **simulation)
    slants, differences = run.slants, run.double_differences
    converted = gnssmet.to_zero_differences(differences, slants)
    assert_allclose(slants["converted_residual_m"], converted["residual_m"], atol=1e-12)
    assert rms((slants["residual_m"] - converted["residual_m"]).dropna()) > 0.0005
    by_path = slants.set_index(["time_gps", "station", "satellite"])["residual_m"]
    a1, b1, a2, b2 = (
        by_path.reindex(pd.MultiIndex.from_frame(differences[["time_gps", end, number]])).to_numpy()
        for number in ("satellite_1", "satellite_2")
        for end in ("station_a", "station_b")
    )
    assert_allclose((a1 - b1) - (a2 - b2), differences["residual_m"], atol=1e-9)


def test_an_interval_that_misses_the_clocks_epochs_still_gets_them():
    run = solved({"estimation.interval_s": 420})
    assert set(run.slants["time_gps"].drop_duplicates().diff().dropna().dt.seconds) == {420}
    restored_m = (run.slants["residual_m"] - run.slants["converted_residual_m"]).dropna()
    assert (restored_m != 0).mean() > 0.99
    assert not any("clocks only every" in warning for warning in run.warnings)


def test_without_the_common_part_the_residuals_are_the_converted_ones():
    slants = solved({"estimation.common_part": False}).slants
    assert_allclose(slants["residual_m"], slants["converted_residual_m"], rtol=0)


def test_sao_paulos_residuals_are_those_of_an_independent_solution(shared, tmp_path):
    settings = {"estimation.systems": "G"}
    run = gnssmet.solve(shared / "networks/sao-paulo-2023-007", tmp_path, settings=settings)
    correlation, amplitude = nrcan_agreement(run, shared, "residual_m")
    assert correlation >= 0.85
    assert amplitude >= 0.9


@pytest.mark.parametrize("truth", [(2, 3), (2, -3), (-0.1, 9), (-2, -3), (0, 0)])
@pytest.mark.parametrize("rows", [1, 40])
def test_two_variances_are_fitted_as_by_lawson_and_hanson(truth, rows):
    rng = np.random.default_rng(0)
    design = np.column_stack([rng.uniform(1, 30, rows), np.ones(rows)])
    values = design @ truth + rng.normal(0, 0.1, rows)
    found = _non_negative_pair(design, values)
    assert (found >= 0).all()
    assert_allclose(design @ found, design @ nnls(design, values)[0], atol=1e-10)
