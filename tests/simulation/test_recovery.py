"""What the main job recovers of the simulated truth."""

import numpy as np
import pytest

from gnssmet.api.demo import DEMO_NETWORK
from gnssmet.api.simulate import simulate
from gnssmet.api.solve import solve
from gnssmet.geodesy.frames import distance_km
from gnssmet.simulation import air
from tests.simulated import campaign, solved
from tests.simulation import scores

WEATHER = (
    "FRONT_VAPOUR",
    "FRONT_K",
    "TROUGH_HPA",
    "CELL_VAPOUR",
    "LOW_TURBULENCE",
    "HIGH_TURBULENCE",
)
DAY = {"start": "2024-07-12T00:00", "hours": 24, "interval_s": 180, "multipath": False}


def test_station_ipw_is_within_0_7_mm_of_the_truth():
    pairs = scores.zenith_pairs(solved(**DAY), campaign(**DAY))
    assert len(pairs) >= 4 * 24
    assert scores.rms(pairs["ipw_mm"] - pairs["ipw_mm_true"]) < 0.7


def test_residuals_bring_slants_nearer_the_truth_without_multipath():
    with_m, without_m = scores.slant_errors_m(solved(**DAY), campaign(**DAY))
    assert with_m < 0.98 * without_m


def test_residuals_are_as_large_as_real_ones():
    assert 0.004 < scores.rms(solved().slants["residual_m"].dropna()) < 0.008


def test_30_mm_added_to_one_path_comes_out_on_that_path():
    network = {"stations": 8}
    spiked = network | {"spike_mm": 30}
    own_m, others_m = scores.spike_changes_m(
        solved(**spiked), campaign(**spiked), solved(**network)
    )
    assert len(own_m) == 5
    # The zero-mean constraints pass a share to the other stations and satellites.
    assert own_m.between(0.02, 0.033).all()
    assert others_m.abs().max() < own_m.min() / 2


@pytest.mark.parametrize(
    "place",
    [
        {"systems": "GREC"},
        {"centre": (-17.0, 180.0), "start": "2023-12-31T22:30", "hourly_files": True},
        {"centre": (-89.8, 40.0), "clock_files": True, "start": "2024-01-10"},
    ],
    ids=["four systems", "180° and New Year", "pole"],
)
def test_estimator_and_simulator_agree_in_calm_air_without_noise(place, tmp_path, monkeypatch):
    """Each computes its ranges in its own way. Slips, gaps and clock jumps stay on."""
    for name in WEATHER:
        monkeypatch.setattr(air, name, 0.0)
    calm = {"stations": 6, "hours": 3, "noise": False, "multipath": False} | place
    truth = simulate(DEMO_NETWORK, tmp_path / "campaign", settings={"simulation": calm})
    run = solve(truth, tmp_path)

    slants = scores.slant_pairs(run, truth)
    assert len(slants) == len(run.slants) > 2000
    assert set(slants["satellite"].str[0]) == set(truth.settings.systems)
    assert scores.rms(slants["residual_m"].dropna()) < 0.0006
    assert (slants["elevation_deg"] - slants["elevation_deg_true"]).abs().max() < 0.001
    # What is left is the error of the mapping function.
    zenith = scores.zenith_pairs(run, truth)
    assert scores.rms(zenith["ztd_m"] - zenith["ztd_m_true"]) < 0.003
    both = run.stations.merge(truth.stations, on="station")
    places = both[["lat_deg_x", "lon_deg_x", "lat_deg_y", "lon_deg_y"]].to_numpy().T
    assert len(both) == 6
    assert np.all(1000 * distance_km(*places) < 0.005)
    assert (both["height_m_x"] - both["height_m_y"]).abs().max() < 0.015


def test_multipath_maps_quieten_a_day_that_they_were_not_made_from():
    days = {"stations": 3, "start": "2024-07-12T00:00", "hours": 48, "interval_s": 180}
    pairs = scores.slant_pairs(solved(**days), campaign(**days)).dropna(subset="residual_m")
    assert scores.rms(pairs["residual_m"] - pairs["multipath_m"]) < 0.98 * scores.rms(
        pairs["residual_m"]
    )
    assert pairs["multipath_m"].corr(pairs["multipath_m_true"]) > 0.3
