from pathlib import Path

import pytest

from gnssmet.api.check import check
from tests.estimation.disturbed import files_of
from tests.simulated import campaign, solved


def of(findings, topic):
    rows = findings[findings["topic"] == topic]
    return rows.assign(name=rows["subject"].str.split(", ")).explode("name").set_index("name")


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
    assert of(findings, "terrain")["status"].item() == "limited"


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


def test_one_row_for_one_cause_and_the_remedy_for_an_unmapped_station(tmp_path):
    places = {
        "AAAA": "48,8",
        "BBBB": "48.5,8",
        "CCCC": "48,9",
        "FARR": "56,8",
        "NONE": ",",
        "NULL": ",",
    }
    rows = "".join(f"{name},2024-01-01T06:00,{place},300,2.35\n" for name, place in places.items())
    (tmp_path / "delays.csv").write_text("station,time,lat_deg,lon_deg,height_m,ztd_m\n" + rows)
    findings = check(tmp_path)
    assert findings.query("topic == 'weather'")["subject"].item() == "AAAA, BBBB, CCCC, FARR"
    assert findings.query("topic == 'stations'")["subject"].item() == "NONE, NULL"
    assert "map.reach_km" in of(findings, "map")["finding"]["FARR"]
    wider = check(tmp_path, settings={"map.reach_km": 2000})
    assert of(wider, "map")["finding"].item() == "4 stations will be mapped."


def test_the_dutch_network(shared):
    findings = check(shared / "networks/netherlands-2021-001")
    lacking = findings[findings["status"] == "missing"].groupby("topic")["subject"].agg(" ".join)
    assert (lacking["antennas"], lacking["weather"]) == (
        "ROVN, ZEGV",
        "DELF, EIJS, ROVN, WSRA, ZEGV",
    )
    assert of(findings, "map")["status"]["ZIMM"] == "left out"
    assert of(findings, "clocks")["status"].item() == "ok"


def test_loading_that_is_not_estimated_is_said_to_be_ignored():
    files = files_of(campaign(), 1, without=["blq"])
    findings = check(files, settings={"estimation.estimate_loading": False})
    assert "the tides are ignored" in of(findings, "loading")["finding"].item()
