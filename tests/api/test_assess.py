import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from gnssmet.api.assess import assess
from gnssmet.atmosphere.lattice import Lattice
from gnssmet.atmosphere.regional import RegionalClimate
from gnssmet.config.network import configure
from gnssmet.core.errors import InputError
from gnssmet.formats.weather.calibrated_grid import write_calibrated_grid
from tests.raytracing.atmospheres import START, Atmosphere

pytestmark = pytest.mark.usefixtures("notices")
DAY = np.timedelta64(1, "D")
ATMOSPHERES = [Atmosphere(sea_level_k=kelvin) for kelvin in np.linspace(286, 302, 12)]


@pytest.fixture(scope="module")
def sondes(tmp_path_factory):
    file = tmp_path_factory.mktemp("sondes") / "sondes.csv"
    ascents = [air.sounding("AB"[n % 2], START + n * DAY) for n, air in enumerate(ATMOSPHERES)]
    pd.concat(ascents).to_csv(file, index=False)
    return file


def quick(paths, out, **settings):
    return assess(paths, out, pictures=False, settings=settings)


def test_the_command_prints_the_scores_and_says_what_it_could_not_do(
    sondes, tmp_path, gnssmet_cli, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    code, output, errors = gnssmet_cli("assess", sondes, "--set", "name=mine")
    scores = pd.read_csv(io.StringIO(output), index_col=["part", "model"])
    true_mm = np.mean([1000 * air.zenith()["zwd_m"] for air in ATMOSPHERES])
    assert code == 0
    assert scores["bias_mm"]["zwd", "unb98zw"] == pytest.approx(12.2 + 9.43 * 12 - true_mm, abs=0.2)
    assert not scores["checked"]["ztd", "nato"]
    for words in "nominal constellation", "No extreme-value", "No semi-annual", "No 68 %":
        assert words in errors
    assert Path("outputs/mine/scores.csv").read_text() == output
    assert len(list(Path("outputs/mine").glob("*.png"))) == 3


def test_the_printed_line_is_a_valid_setting_that_gives_the_true_mean_temperature(sondes, tmp_path):
    scores = quick(sondes, tmp_path)
    printed = json.loads(scores.attrs["notes"][-1].split("weather.tm = ")[1].rstrip("."))
    intercept_k, slope, _ = configure(sondes, None, {"weather.tm": printed}).settings.weather.tm
    assert printed == scores.attrs["tm"]
    for air in ATMOSPHERES[0], ATMOSPHERES[-1]:
        assert intercept_k + slope * air.sea_level_k == pytest.approx(air.zenith()["tm_k"], abs=0.4)
    table = pd.read_csv(tmp_path / "mean_temperature.csv", index_col=["station", "model"])
    bevis_k = np.mean([70.2 + 0.72 * a.sea_level_k - a.zenith()["tm_k"] for a in ATMOSPHERES])
    assert table["bias_k"]["all", "bevis"] == pytest.approx(bevis_k, abs=0.1)


def test_calibrated_grids_are_scored_beside_unb3m(sondes, tmp_path, notices):
    corrections = np.zeros((5, 2, 9))
    corrections[0, 0, 4] = 10.0  # hPa, at the middle node
    for folder, north_deg in ("near", 50.0), ("far", -40.0):
        (tmp_path / folder).mkdir()
        climate = RegionalClimate(Lattice(north_deg, 5.0, 5.0, 5.0, 3, 3), corrections)
        write_calibrated_grid(tmp_path / folder / "grid.nc", climate, {})
    scores = quick([sondes, tmp_path], tmp_path / "out").set_index(["part", "model"])
    bias_mm = scores["bias_mm"]["zhd"] - scores["bias_mm"]["zhd", "unb3m"]
    assert bias_mm[str(tmp_path / "near/grid.nc")] == pytest.approx(22.8, abs=0.1)
    assert bias_mm[str(tmp_path / "far/grid.nc")] == pytest.approx(0)
    assert ["does not reach A, B" in notice.message for notice in notices] == [True]


def test_ten_years_get_every_fit(tmp_path):
    days = np.arange(0, 3653, 2)
    ascent = Atmosphere().sounding(step_m=1500.0)
    rows = pd.concat([ascent] * len(days), ignore_index=True)
    rows["time"] = np.repeat(np.datetime64("2001-01-01") + days * DAY, len(ascent))
    wetter = np.random.default_rng(0).uniform(0.3, 1, len(days))
    rows["mixing_ratio_g_kg"] *= np.repeat(wetter, len(ascent))
    rows.to_csv(tmp_path / "decade.csv", index=False)
    scores = assess(tmp_path / "decade.csv", tmp_path / "out")
    names = {Path(file).name for file in scores.attrs["files"]}
    assert names >= {"extremes.csv", "extremes.png", "bounds.csv", "error_curves.csv"}
    levels = pd.read_csv(tmp_path / "out/extremes.csv").query("model == 'unb3' and side == 'over'")
    worst = pd.read_csv(tmp_path / "out/distribution.csv", index_col=["part", "model"])["most_mm"]
    assert levels["size_mm"].iloc[1] == pytest.approx(worst["ztd", "unb3"], abs=3)


def test_one_sounding_is_enough_for_scores_and_plots(tmp_path):
    Atmosphere(lat_deg=-90.0).sounding().to_csv(tmp_path / "one.csv", index=False)
    scores = assess(tmp_path / "one.csv", tmp_path / "out")
    assert scores["rms_mm"].notna().all()
    assert scores["scatter_mm"].isna().all()
    assert scores.attrs["tm"] is None


def test_a_rerun_replaces_only_its_own_files_and_takes_none_for_data(sondes, tmp_path, notices):
    first = assess([sondes, tmp_path], tmp_path)
    (tmp_path / "mine.png").write_bytes(b"\x89PNG")
    again = quick([sondes, tmp_path], tmp_path)
    assert first.equals(again)
    assert not [notice for notice in notices if notice.left_out]
    assert [path.name for path in tmp_path.glob("*.png")] == ["mine.png"]


@pytest.mark.parametrize("name", ["rankings.csv", "assessment.json"])
def test_a_users_file_is_never_replaced(sondes, tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match="is not replaced"):
        quick(sondes, tmp_path)
    assert [(path.name, path.read_text()) for path in tmp_path.glob("[!.]*")] == [(name, "mine")]
    with pytest.raises(InputError, match="cannot be written"):
        quick(sondes, tmp_path / name)


def test_a_full_disk_leaves_the_last_assessment(sondes, tmp_path, monkeypatch):
    quick(sondes, tmp_path)
    before, write = {path: path.read_bytes() for path in tmp_path.glob("[!.]*")}, Path.write_bytes

    def fill_up(path, content):
        if "rankings" in path.name:
            raise OSError(28, "No space left on device")
        return write(path, content)

    monkeypatch.setattr(Path, "write_bytes", fill_up)
    with pytest.raises(InputError, match="No space"):
        quick(sondes, tmp_path, **{"stations.exclude": ["A"]})
    assert {path: path.read_bytes() for path in tmp_path.glob("[!.]*")} == before


def test_soundings_without_a_place_or_excluded_are_left_out(sondes, tmp_path, notices):
    lost = tmp_path / "lost.csv"
    Atmosphere().sounding("C").drop(columns=["lat_deg", "lon_deg"]).to_csv(lost, index=False)
    scores = quick([sondes, lost], tmp_path / "out", **{"stations.exclude": ["A"]})
    assert set(scores["count"]) == {6}
    assert [notice.left_out for notice in notices] == ["C"]
    with pytest.raises(InputError, match="have no position"):
        quick(lost, tmp_path / "out")
    with pytest.raises(InputError, match="leave no sounding"):
        quick(sondes, tmp_path / "out", **{"time.start": "2100-01-01"})


def test_real_orbits_give_the_height_errors_of_collins_and_langley(shared, sondes, tmp_path):
    """Up to about the factor at 5°, and a third to two thirds less with weights."""
    factors = []
    for name in "igs21385.sp3", "brdc0010.21n":
        scores = quick([sondes, shared / "networks/netherlands-2021-001" / name], tmp_path)
        assert f"2021-01-01 in {name}" in scores.attrs["notes"][0]
        table = pd.read_csv(tmp_path / "height_factors.csv", index_col=["station", "solution"])
        factors.append(table["height_mean"]["A"])
        assert -12 < table["height_worst"]["A", "unweighted"] < -8
        assert 1 / 3 < factors[-1]["weighted"] / factors[-1]["unweighted"] < 2 / 3
    np.testing.assert_allclose(*factors, rtol=0.03)


def test_one_receivers_navigation_file_is_no_constellation(shared, sondes, tmp_path, notices):
    scores = quick([sondes, shared / "navigation"], tmp_path)
    assert "nominal" in scores.attrs["notes"][0]
    assert any("No orbit file holds" in notice.message for notice in notices)


def test_vienna_agrees_with_mendes_and_langley(shared, tmp_path):
    igra = shared / "weather/igra"
    scores = quick([igra / "AUM00011035-data.txt.gz", igra / "igra2-station-list.txt"], tmp_path)
    rms_mm = scores.set_index(["part", "model"])["rms_mm"]
    assert rms_mm["zhd", "saastamoinen"] < 1 < rms_mm["zhd", "hopfield"]
    assert 15 < rms_mm["zwd", "unb98zw"] < 30 < rms_mm["zwd", "unb3"] < 60
