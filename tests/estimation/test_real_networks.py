import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gnssmet
from tests.estimation import references
from tests.estimation.references import errors_mm, rms, ztd_mm


@pytest.fixture(scope="module")
def solved(shared, tmp_path_factory):
    @functools.cache
    def solve(name, without=(), preset=None, **estimation):
        (folder,) = (shared / "networks").glob(f"{name}*")
        files = [
            path for path in folder.iterdir() if not any(word in path.name for word in without)
        ]
        return gnssmet.solve(
            files, tmp_path_factory.mktemp(name), preset=preset, settings={"estimation": estimation}
        )

    return solve


def test_san_fernando_agrees_with_the_igs(solved, shared):
    run = solved("san-fernando")
    assert rms(errors_mm(run, references.igs_san_fernando(shared))) < 3.0
    # Only every fifth epoch has a clock, and a path without a residual does not get a zero.
    on_clock = run.slants["time_gps"].dt.minute % 15 == 0
    assert run.slants.loc[~on_clock, "residual_m"].isna().all()
    assert run.slants.loc[on_clock, "residual_m"].notna().mean() > 0.9


def test_guadeloupe_agrees_with_pride(solved, shared):
    run = solved("guadeloupe")
    assert rms(errors_mm(run, references.pride_guadeloupe(shared))) < 3.3
    assert set(run.slants["satellite"].str[0]) == set("GREC")


def test_guadeloupe_has_the_gradients_of_pride(solved, shared):
    text = (shared / "references/htg_2020001_abmf").read_text().split("END OF HEADER")[1]
    rows = np.array(
        [line.split() for line in text.splitlines() if line.strip().startswith("2020")], float
    )
    theirs = rows[:, 12:].reshape(-1, 2, 2).sum(axis=2)
    zenith = solved("guadeloupe").zenith
    halves = (
        zenith[["gradient_north_m", "gradient_east_m"]]
        .iloc[:96]
        .to_numpy()
        .reshape(len(theirs), -1, 2)
    )
    assert np.corrcoef(halves.mean(axis=1).ravel(), theirs.ravel())[0, 1] > 0.9
    assert_allclose(halves.mean(axis=1), theirs, atol=0.001)


def test_two_antennas_under_one_sky_see_the_same_delay(solved):
    run = solved("herstmonceux")
    assert (ztd_mm(run)["HERS"] - ztd_mm(run)["HERT"]).std() < 1.0
    assert run.record["quality"]["ambiguities"]["fixed_share"] >= 0.95


def test_known_coordinates_hold_the_stations_which_are_near_them_anyway(solved):
    free, held = (
        solved("herstmonceux", **given).stations for given in ({}, {"coordinate_sigma_m": 1e-5})
    )
    assert 1e-4 < np.abs(free["height_m"] - held["height_m"]).max() < 0.03


def test_the_dutch_network(solved):
    run = solved("netherlands")
    quality = run.record["quality"]
    assert list(run.stations["station"]) == ["DELF", "EIJS", "ROVN", "WSRA", "ZEGV", "ZIMM"]
    assert quality["residual_rms_mm"] < 8
    assert quality["ambiguities"]["fixed_share"] >= 0.8
    assert quality["conversion"]["correlation"] > 0.6
    assert any("SEPCHOKE_B3E6 SPKE at ROVN, ZEGV" in text for text in run.warnings)
    assert any(
        "barometer" in text and "DELF, EIJS, ROVN, WSRA, ZEGV" in text for text in run.warnings
    )
    sigma_m = run.zenith.groupby("station")["ztd_sigma_m"].median()
    assert sigma_m["ZEGV"] > 1.5 * sigma_m["DELF"]


def test_the_slants_residuals_give_back_the_double_differences_and_have_zero_mean(solved):
    run = solved("netherlands")
    slants, differences = run.slants, run.double_differences
    residual_m = slants.set_index(["time_gps", "station", "satellite"])["residual_m"]
    a1, b1, a2, b2 = (
        residual_m.reindex(differences.set_index(["time_gps", station, satellite]).index).to_numpy()
        for satellite in ("satellite_1", "satellite_2")
        for station in ("station_a", "station_b")
    )
    assert len(differences) > 10_000
    assert rms(differences["residual_m"]) > 0.003
    assert_allclose((a1 - b1) - (a2 - b2), differences["residual_m"], atol=1e-12)

    weighted_m = slants["converted_residual_m"] * np.sin(np.radians(slants["elevation_deg"])) ** 2
    assert_allclose(
        weighted_m.groupby([slants["time_gps"], slants["satellite"]]).sum(), 0, atol=1e-12
    )
    parts = slants["isotropic_m"] + slants["gradient_m"] + slants["residual_m"].fillna(0)
    assert_allclose(slants["swd_m"], parts - slants["multipath_m"], atol=1e-12)


@pytest.mark.parametrize("without", [(".sp3",), (".sp3", "zimm")])
def test_broadcast_orbits_give_a_warning_and_a_sigma_that_covers_their_error(solved, without):
    run = solved("netherlands", without)
    both = run.zenith.merge(solved("netherlands").zenith, on=["station", "time"])
    assert ((both["ztd_m_x"] - both["ztd_m_y"]).abs() < 2 * both["ztd_sigma_m_x"]).mean() > 0.9
    assert {"orbits", "level"} <= {warning["topic"] for warning in run.record["warnings"]}


def test_a_lone_station_with_broadcast_orbits_has_a_realistic_sigma(solved, shared):
    run = solved("san-fernando", (".sp3",))
    ratio = rms(errors_mm(run, references.igs_san_fernando(shared))) / rms(
        1000 * run.zenith["ztd_sigma_m"]
    )
    assert 0.5 < ratio < 1.5
    assert run.slants["residual_m"].isna().all()


def test_two_days_join_without_a_step_and_correct_each_others_multipath(solved):
    run = solved("europe")
    midnight_mm, usual_mm = references.midnight_and_usual_change_mm(run)
    assert midnight_mm < 1.5 * usual_mm
    assert not run.zenith.duplicated(["station", "time"]).any()
    for day in run.record["quality"]["days"].values():
        assert day["multipath"]["rms_after_mm"] < 0.95 * day["multipath"]["rms_before_mm"]


def test_the_preset_follows_the_paper(solved):
    run = solved("netherlands", preset="luo2008")
    assert run.slants["elevation_deg"].min() >= 10
    assert not run.slants["gradient_m"].any()
    assert run.double_differences["station_a"].value_counts(normalize=True).iloc[0] > 0.95
    assert run.zenith.groupby("station")["ipw_mm"].agg(np.ptp).max() < 0.5
    assert "reproduc" in run.warnings[0]
    # As in the first release, down to the epochs at which a yaw turn begins and ends.
    assert len(run.slants) == 24_714


def test_the_preset_leaves_the_level_free(solved):
    without = (".sp3", "zimm", "rovn", "zegv")
    free, held = (
        solved("netherlands", without, "luo2008", **settings).zenith["ztd_sigma_m"].median()
        for settings in ({}, {"constrain_level": True})
    )
    assert free > held
