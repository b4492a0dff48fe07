from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gnssmet.api.map_run import map_run
from gnssmet.api.sample import sample
from gnssmet.api.validate import validate
from gnssmet.maps.biases import estimate_biases, gather_evidence
from gnssmet.maps.kriging import KrigingInterpolator
from tests.maps.networks import (
    HOUR,
    NOON,
    Sky,
    measured,
    readings_of,
    scattered,
    solved_run,
    stations_at,
)

MIDNIGHT = NOON - 12 * HOUR


def mapped_at_stations(zenith):
    """IPW and its sigma on (epoch, station), with the day's biases."""
    region, plain = readings_of(zenith, reach_km=1000)
    evidence = gather_evidence(plain, MIDNIGHT, offsets=False)
    biases = estimate_biases(MIDNIGHT, evidence, None, [], plain.xyz_m)
    readings = readings_of(zenith, region=region, biases=biases)[1]
    kriging = KrigingInterpolator(readings)
    fields = [kriging.fit(each).predict(each.xyz_m) for each in readings.at(readings.epochs)]
    return np.moveaxis(fields, 1, 0)[:2]


@pytest.mark.parametrize(("east_km", "shift_mm"), [(550, 5.0), (200, 0.0)])
def test_one_barometer_does_not_set_the_level_anew_in_each_frame(east_km, shift_mm):
    stations = stations_at([0, 40, 100, 20, 90, east_km], [0, 60, 20, 120, 100, 50])
    zenith = measured(stations, Sky(8.0, 0.0), hours=range(-12, 12, 3), noise_mm=0.05)
    own = zenith["station"] != "S005"
    zenith.loc[own, "ipw_mm"] += (zenith["time"] - NOON) / HOUR / 5  # a rise that S005 lacks
    zenith.loc[~own, "ipw_mm"] += shift_mm
    zenith.loc[own, ["ipw_sigma_mm", "ipw_shared_sigma_mm"]] = np.hypot(0.2, 3.5), 3.5
    ipw_mm, sigma_mm = mapped_at_stations(zenith)[..., :5]
    true_mm = zenith.loc[own, "ipw_mm"].to_numpy().reshape(-1, 5)
    assert np.ptp((ipw_mm - true_mm).mean(axis=1)) < 0.6
    if east_km > 300:
        assert_allclose(ipw_mm, true_mm, atol=0.3)
        assert sigma_mm.min() > 3.4


def test_a_lasting_error_of_pressure_beside_barometers_draws_no_front():
    zenith = scattered(24, sky=Sky(share=0.0), relief_m=0, hours=range(-12, 12, 3))
    east = zenith["lon_deg"] > 9
    zenith.loc[east, ["ipw_sigma_mm", "ipw_shared_sigma_mm"]] = np.hypot(0.2, 3.5), 3.5
    zenith.loc[east, "ipw_mm"] += 3.0
    assert_allclose(mapped_at_stations(zenith)[0], 25, atol=0.7)


def test_a_steady_offset_is_reported_and_kept_out_of_the_map(tmp_path):
    stations = stations_at(*np.mgrid[0:120:30, 0:120:30].reshape(2, -1))
    zenith = measured(stations, Sky(share=0.03), hours=range(-12, 60, 3))
    bad = zenith["station"] == "S005"
    solved = solved_run(tmp_path, zenith.assign(ipw_mm=zenith["ipw_mm"] + 2.0 * bad))
    run = map_run(solved, settings={"map.grid_km": 40, "map.frame_min": 360}, pictures=False)
    offsets_mm = pd.Series(run.record["map"]["offsets_mm"])
    assert offsets_mm.pop("S005") == pytest.approx(2, abs=0.3)
    assert offsets_mm.abs().max() < 0.3
    assert any("S005 +" in warning for warning in run.warnings)
    error_mm = sample(run, zenith[bad])["ipw_mm"] - zenith.loc[bad, "ipw_mm"]
    assert abs(error_mm.mean()) < 0.3
    # The score is still of the station's value as it was measured.
    scores = validate(run).set_index(["method", "station"]).loc["kriging", "S005"]
    assert [scores["bias_mm"], scores["offset_mm"]] == pytest.approx([-2, 2], abs=0.3)


def test_a_left_out_station_has_no_say_in_the_offsets_of_the_others():
    zenith = scattered(8, hours=range(-12, 12, 3))
    readings = readings_of(zenith, reach_km=1000)[1]
    day = gather_evidence(readings, MIDNIGHT, offsets=True)
    without_mm = []
    for shift_mm in (0.0, 0.05):
        moved = replace(day, right=day.right + shift_mm * day.normal[3])
        biases = estimate_biases(MIDNIGHT, moved, None, [moved] * 3, readings.xyz_m)
        without_mm.append([biases.offset_mm, biases.offset_mm + biases.without_mm[3]])
    with_it, without_it = np.abs(np.delete(np.diff(without_mm, axis=0)[0], 3, axis=1)).sum(axis=1)
    assert without_it < with_it / 4
