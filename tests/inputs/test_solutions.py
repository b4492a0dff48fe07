"""From other programs' files to one solution."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gnssmet.api.solve import solve
from gnssmet.core.errors import InputError
from gnssmet.core.interpolation import interpolate_series
from gnssmet.formats.settings import ReadingSettings
from gnssmet.geodesy.frames import geodetic_to_ecef
from gnssmet.inputs.files import InputFile
from gnssmet.inputs.positions import known_xyz_m
from gnssmet.inputs.solutions import load_span, merge_solutions
from gnssmet.inputs.survey import survey
from tests.formats.reading import said
from tests.formats.solutions import writers as w

SPAN = np.datetime64("2023-12-01", "ns"), np.datetime64("2024-03-01", "ns")
GOOD = w.delays("GOOD")
pytestmark = pytest.mark.usefixtures("notices")


@pytest.fixture
def folder(tmp_path):
    def holding(*files):
        (tmp_path / "in").mkdir(exist_ok=True)
        for number, content in enumerate(files):
            text = content if isinstance(content, str) else content.to_csv(index=False)
            (tmp_path / "in" / str(number)).write_text(text)
        return tmp_path / "in"

    return holding


@pytest.fixture
def merged(folder):
    def merge(*files, exclude=(), **hints):
        settings = ReadingSettings(**hints)
        with survey([folder(*files)], settings) as inputs:
            return merge_solutions(inputs, SPAN, settings, exclude)

    return merge


def beside_wet(rows):
    return pd.concat([rows, rows.assign(station="GOOD", zwd_mm=100)])


def at_minutes(*minutes):
    """Delays that grow by 0.1 mm a minute."""
    time = np.datetime64("2024-01-01", "ns") + np.array(minutes) * np.timedelta64(1, "m")
    return w.delays(ztd_m=2.3 + np.array(minutes) / 1e4).assign(time=time)


def test_a_long_file_is_loaded_once_for_many_days_and_loses_no_epoch(folder, monkeypatch):
    rows = at_minutes(*range(0, 20 * 1440, 60)).assign(ztd_m=2.3)
    loads, load = [], InputFile.load
    monkeypatch.setattr(InputFile, "load", lambda file: loads.append(file) or load(file))
    with survey([folder(rows)], ReadingSettings()) as inputs:
        for start in rows["time"].to_numpy()[22:200:24]:
            span = start, start + np.timedelta64(28, "h")
            found = load_span(inputs.files[0], span).zenith["time"]
            assert list(found) == list(pd.date_range(*span, freq="h"))
    assert len(loads) <= 3


def test_where_windows_overlap_the_smallest_sigma_wins(merged):
    early = w.delays(ztd_m=[2.30, 2.31, 2.32]).assign(ztd_sigma_m=[0.002, 0.001, 0.002])
    late = early.assign(time=early["time"] + pd.Timedelta("1h"), ztd_m=[2.315, 2.325, 2.33])
    solution = merged(w.trp(late), w.trp(early), w.crd(early))
    assert_allclose(solution.zenith["ztd_m"], [2.30, 2.31, 2.325, 2.33])
    assert_allclose(solution.stations.iloc[0, 1:4].astype(float), [-47.5, -179.25, 180], atol=1e-4)


@pytest.mark.parametrize(
    ("bad", "words"),
    [
        (w.trp(w.delays()), "[reading.positions]"),
        (w.delays().assign(lat_deg=0.0, lon_deg=0.0), "no coordinates"),
        (w.delays().assign(height_m=3000.0), "Check the unit and the height"),
        (w.sinex_tro(w.delays(ztd_m=[0.00234] * 3)), "Check the unit"),
        (w.sinex_tro(w.delays(ztd_m=[0.1] * 3)), "its ZTD is about 0.1 m"),
        (w.delays().drop(columns="ztd_m").assign(zwd_mm=[0.1, 0.2, 0.15]).pipe(beside_wet), "unit"),
        (pd.concat([GOOD, w.delays(ztd_m=[2341.2] * 3)]), "plausible"),
    ],
)
def test_a_bad_station_is_named_and_left_out(bad, words, merged, notices):
    assert set(merged(GOOD, bad).zenith["station"]) == {"GOOD"}
    assert [words in notice.message for notice in notices if notice.left_out == "BUTE"] == [True]


@pytest.mark.parametrize(
    "rows",
    [
        w.delays(ztd_m=[2.3, 3.2, 2.3]),
        w.delays(ztd_m=[2.3, 2.45, 2.3]),
        w.delays(ztd_m=[2.3, 2.31, 2.3]).assign(ztd_sigma_m=[0.002, 0.3, 0.002]),
    ],
)
def test_a_bad_delay_is_named_and_left_out(rows, merged, notices):
    assert_allclose(merged(rows).zenith["ztd_m"], 2.3)
    assert "BUTE at 2023-12-31 23:00 are left out" in said(notices)


@pytest.mark.parametrize(
    ("lat_deg", "height_m", "ztd_m"),
    [(1.3, 20, 2.78), (64, 80, 2.16), (-90, 2800, 1.55), (29.7, 3620, 1.68), (31.5, -400, 2.6)],
)
def test_the_worlds_extremes_are_kept(lat_deg, height_m, ztd_m, merged):
    rows = w.delays(ztd_m=[ztd_m] * 3).assign(lat_deg=lat_deg, height_m=height_m)
    assert len(merged(rows).zenith) == 3


def test_without_any_position_the_one_message_says_what_to_add(folder, gnssmet_cli, tmp_path):
    command = "solve", folder(w.trp(w.delays())), "--out", tmp_path / "run"
    code, _, error = gnssmet_cli(*command)
    assert code == 2
    assert "BUTE = [lat_deg, lon_deg, height_m] under [reading.positions]" in error
    assert gnssmet_cli(*command, "--set", "reading.positions.bute=[47.5, 341, 180]")[0] == 0
    assert set(pd.read_csv(tmp_path / "run/zenith.csv")["lon_deg"]) == {-19}


def test_estimated_coordinates_beat_a_priori_ones_and_full_names_tell_stations_apart(merged):
    here, there = w.delays("BUTE 11209M001"), w.delays("BUTE 99999M001").assign(lat_deg=-40.0)
    stale = w.crd(here.assign(height_m=150.0), flag="")
    stations = merged(
        w.trp(pd.concat([here, there])), stale, w.crd(pd.concat([here, there]))
    ).stations
    assert list(stations["station"]) == ["BUTE 11209M001", "BUTE 99999M001"]
    assert_allclose(stations[["lat_deg", "height_m"]], [[-47.5, 180], [-40, 180]], atol=1e-4)


def test_a_namesake_in_another_country_lends_no_position(merged, notices):
    merged(GOOD, w.trp(w.delays("BUTE00HUN")), w.crd(w.delays("BUTE00NZL")))
    assert "BUTE is left out: it has no coordinates" in said(notices)


def test_one_name_at_two_places_is_not_guessed(merged, notices):
    merged(GOOD, w.trp(w.delays()), w.crd(w.delays()), w.crd(w.delays().assign(lat_deg=10.0)))
    assert "BUTE is left out: it has coordinates at several places" in said(notices)


def test_known_coordinates_are_those_after_the_last_jump_moved_by_their_velocity(folder):
    xyz_m, velocity = geodetic_to_ecef(-47.5, -179.25, 180), np.array([0.01, -0.02, 0.03])
    starts = "10:001:00000", "22:001:00000", "25:001:00000"
    text = w.sinex([(start, xyz_m + jump_m, velocity) for jump_m, start in enumerate(starts)])
    with survey([folder(text, w.trp(w.delays()))], ReadingSettings()) as inputs:
        known = known_xyz_m(inputs, np.datetime64("2024-01-01"))
    assert_allclose(known["BUTE"], xyz_m + 1 + 4 * velocity, atol=1e-4, rtol=0)


def test_excluded_stations_vanish_without_a_word(merged, notices):
    solution = merged(GOOD, w.trp(w.delays()), w.pairs(), exclude=("BUTE", "PENC"))
    assert (list(solution.stations["station"]), len(solution.double_differences)) == (["GOOD"], 0)
    assert not notices


def test_two_kinds_of_file_for_one_station_are_announced(merged, notices):
    merged(w.delays(), w.trp(w.delays()))
    assert "BUTE come from several kinds of file" in said(notices)


def test_gradients_come_from_their_own_file(merged):
    pieces = w.delays(step="2h", ztd_m=[0, 0]).assign(gradient_north_m=[0.001, 0.002])
    zenith = w.pride_ztd(w.delays(ztd_m=[2.3] * 6))
    solution = merged(zenith, w.pride_htg(pieces, "2h"), w.crd(pieces))
    assert_allclose(solution.zenith["gradient_north_m"] * 1000, [1, 1, 2, 2, 2, np.nan])


@pytest.mark.parametrize(
    ("minutes", "covered", "gap"),
    [
        ((0, 120, 240, 360), [60, 350], []),
        ((0, 5, 10, 15, 20, 25, 30, 60, 120, 180, 240), [12, 45, 200], []),
        ((0, 7, 20, 65, 72, 90, 140, 150, 400, 410), [40, 110, 405], [200]),
        ((0, 5, 10, 15, 60, 65, 70), [12, 62], [30]),
        ((0, 120, 240, 600, 720), [100, 700], [300]),
        ((0, 360, 720), [360], [100]),
    ],
)
def test_later_stages_see_a_gap_only_where_there_is_one(minutes, covered, gap, merged):
    zenith, wanted = merged(at_minutes(*minutes)).zenith, at_minutes(*covered, *gap)
    series = zenith["time"].to_numpy(), zenith["ztd_m"].to_numpy()
    expected_m = np.r_[wanted["ztd_m"][: len(covered)], [np.nan] * len(gap)]
    assert_allclose(interpolate_series(*series, wanted["time"].to_numpy()), expected_m)


def test_a_table_of_wet_delays_gives_their_water(folder, tmp_path):
    rows = w.delays().drop(columns="ztd_m").assign(zwd_m=0.1)
    zenith = solve(folder(rows), tmp_path / "run").zenith
    assert_allclose(zenith["zwd_m"], 0.1)
    assert_allclose(zenith["ipw_mm"], 15.5, atol=0.7)


def test_residuals_alone_are_refused(merged):
    with pytest.raises(InputError, match="Residuals need the zenith delays"):
        merged(w.pairs())


def test_hungarys_windows(shared):
    network = shared / "networks/hungary-2024-039-041"
    files = [network / "METEONET.CRD", *(network / "trp").glob("CO24039[A-C]*")]
    span = np.datetime64("2024-02-07T13", "ns"), np.datetime64("2024-02-08T00", "ns")
    with survey(files, ReadingSettings()) as inputs:
        solution = merge_solutions(inputs, span, ReadingSettings())
    assert (solution.zenith.groupby("station").size() <= 12).all()
    assert set(solution.zenith["station"]) == set(inputs.names.values())
    assert list(solution.zenith.loc[0, ["station", "ztd_m", "zhd_m"]]) == ["BAIA", 2.30873, 2.2307]
