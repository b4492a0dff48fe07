"""The API against the commands, and its refusals."""

import gzip
import io
import subprocess
import sys
from types import SimpleNamespace

import pandas as pd
import pytest

import gnssmet
from benchmarks.service import serving, until
from gnssmet.geodesy.heights import geoid_undulation_m
from gnssmet.service import guard
from tests.raytracing.atmospheres import Atmosphere, write_model
from tests.service.networks import POINT, at, write_network, write_sondes

pytestmark = pytest.mark.usefixtures("notices")
ONE = {"points": [POINT | {"time": at(0.5)}]}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("served")
    run = gnssmet.run(write_network(folder / "network"), folder / "run", pictures=False)
    model, sondes = write_model(folder / "model.nc"), write_sondes(folder / "sondes.csv")
    return SimpleNamespace(run=run.folder, model=model, sondes=sondes)


@pytest.fixture(scope="module")
def service(files):
    with serving(*vars(files).values()) as client:
        yield client


def assert_same(answer, printed):
    """All that a command printed is in the CSV of an answer, to the last digit."""
    assert answer.status_code == 200, answer.text
    ours, theirs = (pd.read_csv(io.StringIO(text), dtype=str) for text in (answer.text, printed))
    pd.testing.assert_frame_equal(ours[theirs.columns], theirs)


def test_samples_equal_the_commands(service, files, gnssmet_cli, tmp_path):
    hours = [1.5, 0.1, 1.5, 30, 0.7, 1.0]  # several parts, out of order, and one without data
    points = [POINT | {"height_m": 100.0 * n, "time": at(h)} for n, h in enumerate(hours)]
    pd.DataFrame(points).to_csv(tmp_path / "points.csv", index=False)
    _, printed, _ = gnssmet_cli("sample", files.run, tmp_path / "points.csv")
    assert_same(service.post("/v1/sample?format=csv", json={"points": points}), printed)
    rows = service.post("/v1/sample", json={"points": points}).json()["rows"]
    assert [row["ipw_mm"] is None for row in rows] == [hour == 30 for hour in hours]


def test_traces_of_the_model_equal_the_commands(service, files, gnssmet_cli):
    place = "--lat", 45, "--lon", 10, "--height", 300, "--time", at(0.5)
    _, printed, _ = gnssmet_cli("trace", files.model, *place, "--elevation", 5, "--azimuth", 30)
    ray = {"elevation_deg": 5, "azimuth_deg": 30}
    assert_same(service.post("/v1/trace?format=csv", json=ONE | ray), printed)


def test_delays_equal_the_commands(service, gnssmet_cli):
    options = {"model": "hopfield", "lat": 45, "lon": 10, "height": 300, "date": "2024-02-08"}
    options |= {"elevation": 7, "pressure": 980, "temperature": 280, "humidity": 60}
    _, printed, _ = gnssmet_cli("delay", *(f"--{key}={value}" for key, value in options.items()))
    assert_same(service.get("/v1/delay", params=options | {"format": "csv"}), printed)


def test_the_nearest_sounding_is_traced_and_named(service, files):
    height_m = 900 + float(geoid_undulation_m(45.0, 10.0))
    points = [
        POINT | {"height_m": height_m, "time": at(7)},
        POINT | {"lon_deg": 11.9, "time": at(7)},
        POINT | {"lon_deg": 11.9, "time": at(13)},  # EAST's launch is too old by then
    ]
    rows = service.post("/v1/trace", json={"points": points, "elevation_deg": 5}).json()["rows"]
    assert [(r["station"], r["time"]) for r in rows] == [
        ("WEST", at(12)),
        ("EAST", at(0)),
        ("WEST", at(12)),
    ]
    row, table = rows[0], gnssmet.trace(files.sondes, elevation_deg=5)
    own = table[(table["station"] == "WEST") & (table["time"] == at(12))].iloc[0]
    for name in table.select_dtypes("float").dropna(axis=1):
        assert row[name] == pytest.approx(own[name], rel=1e-9)
    # A degree of longitude at 45° is 78.8 km, and the great circle starts 0.35° north of west.
    assert row["distance_km"] == pytest.approx(78.8, abs=0.3)
    assert row["azimuth_deg"] == pytest.approx(270.35, abs=0.05)
    assert row["point_zhd_m"] == pytest.approx(Atmosphere().zenith(900.0)["zhd_m"], abs=1e-3)
    assert row["saastamoinen_zhd_m"] == pytest.approx(row["zhd_m"], abs=2e-3)
    usual = gnssmet.delay("unb3m", 45, 9, row["altitude_m"], at(12), 5)
    assert row["unb3m_slant_m"] == pytest.approx(usual["slant_m"][0])


def test_health_gives_the_age_of_the_newest_map(service, files):
    health = service.get("/health").json()
    newest = pd.Timestamp(gnssmet.open_run(files.run).maps["time"].values[-1], tz="UTC")
    age_s = (pd.Timestamp.now("UTC") - newest).total_seconds()
    assert health["status"] == "ok"
    assert health["newest_map_age_s"] == pytest.approx(age_s, abs=60)


@pytest.mark.parametrize(
    ("route", "body", "said"),
    [
        ("sample", ONE | {"run": "../run"}, "no such run"),
        ("sample", {"points": ONE["points"] * (guard.MAX_SAMPLE_POINTS + 1)}, "at most 5000"),
        ("sample", {"points": [POINT | {"time": "noon"}]}, "points.0.time"),
        ("trace", {"points": ONE["points"] * (guard.MAX_TRACE_POINTS + 1)}, "at most 500"),
        ("trace", ONE | {"source": "model.nc"}, "'model' or 'sonde'"),
        ("trace", {"points": [POINT | {"time": at(7)}], "source": "model"}, "model's times"),
        ("trace", {"points": [POINT | {"time": at(99)}]}, "No sounding is within 12 h"),
    ],
)
def test_a_bad_request_is_told_why(service, route, body, said):
    answer = service.post(f"/v1/{route}", json=body)
    assert answer.status_code == 422
    assert said in answer.json()["detail"]


def test_a_model_is_never_a_file(service, files):
    options = {"model": str(files.model), "lat": 45, "lon": 10, "height": 0, "date": "2024-02-08"}
    assert "There is no model" in service.get("/v1/delay", params=options).json()["detail"]


@pytest.mark.parametrize("declared", [True, False])
def test_a_large_body_is_refused(service, declared):
    body = b" " * (guard.MAX_BODY_BYTES + 1)
    assert service.post("/v1/sample", content=body if declared else iter([body])).status_code == 413


def test_an_upload_is_read_like_a_file_but_never_unpacked(service):
    table = f"Lat;Lon;Height;Time\n45,5;10;300;{at(1)}\n".encode()
    rows = service.post("/v1/points", content=table).json()["rows"]
    assert rows == [POINT | {"lat_deg": 45.5, "time": at(1)}]
    assert "compressed" in service.post("/v1/points", content=gzip.compress(table)).text
    assert (
        service.post("/v1/points", content=b"a,b\n1,2\n").json()["detail"].startswith("The table")
    )


def test_a_name_is_no_formula_in_csv(service):
    body = {"points": [ONE["points"][0] | {"station": "=1+1"}]}
    assert "\n'=1+1," in service.post("/v1/trace?format=csv", json=body).text


def test_the_models_maps_are_served(service):
    maps = until(lambda: service.get("/health").json()["model_maps"])
    assert (maps["time"], maps["subjects"]) == (at(1), ["delays", "unb3m", "gradients"])
    assert service.get("/page/model/unb3m.png").content.startswith(b"\x89PNG")


def test_generated_requests_get_no_server_error(service, tmp_path):
    command = [sys.executable, "-m", "schemathesis.cli", "run", f"{service.base_url}openapi.json"]
    command += ["--seed=1", "--max-examples=25", "--generation-database=none"]
    command += ["--checks=not_a_server_error,response_schema_conformance"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "Tested: 6" in done.stdout
