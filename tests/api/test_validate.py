import io

import pandas as pd
import pytest

from gnssmet.api.map_run import map_run
from gnssmet.api.validate import validate
from tests.maps.networks import Sky, measured, scattered, solved_run, stations_at


def test_a_biased_site_is_scored_against_the_other_sites_only(tmp_path, gnssmet_cli):
    stations = stations_at([0, 0.2, 60, -60, 0, 0], [0, 0, 0, 0, 60, -60])
    zenith = measured(stations, Sky(share=0.0), hours=range(3), noise_mm=0.0)
    zenith.loc[zenith["station"] < "S002", "ipw_mm"] += 2
    code, output, _ = gnssmet_cli("validate", solved_run(tmp_path, zenith).folder)
    table = pd.read_csv(io.StringIO(output), index_col=["method", "station"])
    assert code == 0
    for method in ("kriging", "linear"):
        overall = table.loc[(method, "all"), ["count", "bias_mm", "rms_mm"]]
        assert list(overall) == pytest.approx([6, -2, 2], abs=0.1)
    assert list(table.loc["kriging", "inside"]) == [True] * 2 + [False] * 4 + [True]


def test_the_record_holds_the_same_scores(tmp_path):
    run = map_run(solved_run(tmp_path, scattered(12)), settings={"map.grid_km": 20}, pictures=False)
    overall = validate(run).set_index(["method", "station"]).loc["kriging", "all"]
    recorded = run.record["map"]["cross_validation"]
    assert recorded["rms_mm"] == pytest.approx(overall["rms_mm"], abs=0.001)
    assert sum(station["count"] for station in recorded["stations"].values()) == overall["count"]


def test_three_stations_get_a_warning_and_two_an_error(tmp_path, gnssmet_cli):
    code, _, errors = gnssmet_cli("validate", solved_run(tmp_path, scattered(3)).folder)
    assert (code, "extrapolation" in errors) == (0, True)
    code, _, errors = gnssmet_cli("validate", solved_run(tmp_path, scattered(2)).folder)
    assert (code, "two stations" in errors) == (2, True)


def test_a_fit_that_did_not_converge_is_named(tmp_path, gnssmet_cli, monkeypatch):
    zenith, points = scattered(12), tmp_path / "points.csv"
    zenith[["lat_deg", "lon_deg", "height_m", "time"]].head(1).to_csv(points, index=False)
    folder = solved_run(tmp_path / "run", zenith).folder
    commands = ("validate", folder), ("sample", folder, points)
    assert not any("converge" in gnssmet_cli(*command)[2] for command in commands)
    monkeypatch.setattr("gnssmet.maps.hyperparameters.MAX_FINAL_GRADIENT", 0)
    assert all("converge" in gnssmet_cli(*command)[2] for command in commands)
