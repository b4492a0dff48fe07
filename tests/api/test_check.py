from pathlib import Path

import pytest

from gnssmet.api.check import check
from tests.simulated import campaign, solved


def of(findings, topic):
    return findings[findings["topic"] == topic].set_index("subject")


def test_the_check_foretells_the_weather_of_the_run_and_writes_nothing(tmp_path, monkeypatch):
    folder = Path(campaign())
    monkeypatch.chdir(tmp_path)
    before = sorted(folder.rglob("*"))
    findings = check(folder)
    assert (sorted(folder.rglob("*")), list(tmp_path.iterdir())) == (before, [])
    assert of(findings, "run")["status"].item() == of(findings, "terrain")["status"].item() == "ok"
    for station, rows in solved().zenith.groupby("station"):
        assert rows["met_source"].mode()[0] in of(findings, "weather")["finding"][station]


def test_it_goes_on_where_nothing_can_be_solved(tmp_path):
    (tmp_path / "orbit.sp3").write_text("<html>Not found</html>")
    findings = check([Path(campaign()) / "observations", tmp_path])
    assert of(findings, "orbits")["status"].item() == findings["status"].iloc[-1] == "fatal"
    assert "web page" in of(findings, "input")["finding"].item()
    assert (of(findings, "antennas")["status"] == "missing").all()
    assert of(findings, "weather")["cost_ipw_mm"].between(3, 4).all()
    assert of(findings, "terrain")["status"].item() == "missing"


def test_an_empty_folder_is_a_finding_and_a_wrong_path_an_error(tmp_path, gnssmet_cli):
    code, out, _ = gnssmet_cli("check", tmp_path)
    assert (code, out.splitlines()[1][:14]) == (0, "run,,fatal,,No")
    assert gnssmet_cli("check", tmp_path / "nowhere")[0] == 2


def test_imported_delays_with_their_own_pressure_and_a_station_without_a_place(tmp_path):
    (tmp_path / "delays.csv").write_text(
        "station,time,lat_deg,lon_deg,height_m,ztd_m,pressure_hpa\n"
        "HERE,2024-01-01T06:00,48,8,300,2.35,990\nLOST,2024-01-01T06:00,,,,2.35,\n"
    )
    findings = check(tmp_path)
    here = of(findings, "weather").loc["HERE"]
    assert (here["finding"], here["cost_ipw_mm"]) == (
        "From barometer.",
        pytest.approx(0.35, abs=0.15),
    )
    assert of(findings, "stations")["status"]["LOST"] == "left out"


def test_the_dutch_network(shared):
    findings = check(shared / "networks/netherlands-2021-001")
    lacking = findings[findings["status"] == "missing"].groupby("topic")["subject"].agg(" ".join)
    assert (lacking["antennas"], lacking["weather"]) == ("ROVN ZEGV", "DELF EIJS ROVN WSRA ZEGV")
    assert of(findings, "clocks")["status"].item() == "ok"
