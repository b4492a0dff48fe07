import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import gnssmet
from gnssmet.formats.recognise import recognise
from gnssmet.pipeline import solve as solving
from gnssmet.retrieval.retrieve import retrieve
from tests.estimation.references import rms
from tests.simulated import campaign, solved

DAYS = {"stations": 4, "hours": 72, "start": "2024-07-11T00:00", "interval_s": 300}
SETTINGS = {"estimation.interval_s": 300}


@pytest.fixture
def days_solved(monkeypatch):
    dates, solve_day = [], solving.solve_day
    monkeypatch.setattr(
        solving, "solve_day", lambda day: dates.append(str(day.date)[-2:]) or solve_day(day)
    )
    return dates


def assert_same(run, other):
    for name in ("zenith.csv", "slants.csv"):
        assert (run.folder / name).read_bytes() == (other.folder / name).read_bytes()


def test_the_series_span_all_days_once():
    zenith = solved(SETTINGS, **DAYS).zenith
    expected = pd.date_range("2024-07-11", "2024-07-14", freq="15min")
    assert zenith["time"].unique().tolist() == expected.tolist()
    assert not zenith.duplicated(["station", "time"]).any()


def test_multipath_maps_lower_the_scatter_and_the_error_of_each_day():
    run = solved(SETTINGS, **DAYS)
    assert all(
        day["multipath"]["rms_after_mm"] < day["multipath"]["rms_before_mm"]
        for day in run.record["quality"]["days"].values()
    )
    keys = ["station", "satellite"]
    both = run.slants.astype(dict.fromkeys(keys, "str")).merge(
        campaign(**DAYS).rays.astype(dict.fromkeys(keys, "str")), on=[*keys, "time_gps"]
    )
    error_m = both["swd_m_x"] - both["swd_m_y"]
    assert rms(error_m) < rms(error_m + both["multipath_m_x"])


def test_a_rerun_solves_only_what_changed(tmp_path, days_solved):
    network = shutil.copytree(campaign(**DAYS).folder, tmp_path / "in")
    out = shutil.copytree(solved(SETTINGS, **DAYS).folder, tmp_path / "out")
    days_solved.clear()
    assert_same(
        gnssmet.solve(network, out, settings=SETTINGS | {"map.grid_km": 2}),
        solved(SETTINGS, **DAYS),
    )
    assert days_solved == []
    sorted((network / "observations").glob("*2024195*"))[0].unlink()
    gnssmet.solve(network, out, settings=SETTINGS)
    assert days_solved == ["12", "13"]  # the day itself, and the one that overlaps it


def test_a_rerun_parses_a_file_once_for_all_its_days(tmp_path, monkeypatch):
    span = {"time.start": "2024-07-11T23:00", "time.end": "2024-07-12T01:00"}
    gnssmet.solve(campaign(**DAYS), tmp_path, settings=SETTINGS | span)
    parsed = []
    monkeypatch.setattr(
        "gnssmet.inputs.files.recognise", lambda s: parsed.append(s.name) or recognise(s)
    )
    gnssmet.solve(
        campaign(**DAYS), tmp_path, settings=SETTINGS | span | {"estimation.cutoff_deg": 8}
    )
    assert parsed.count("antennas.atx") == 1


def test_one_bad_day_is_reported_and_the_others_are_done(tmp_path):
    files = [
        path
        for path in campaign(**DAYS).folder.glob("[!.]*/*")
        if not ("2024195" in path.name and "SP3" in path.name.upper())
    ]
    files = [path for path in files if not ("2024196" in path.name and "SP3" in path.name.upper())]
    run = gnssmet.solve(files, tmp_path, settings=SETTINGS)
    assert run.record["left_out"] == ["2024-07-13"]
    assert list(run.record["quality"]["days"]) == ["2024-07-11", "2024-07-12"]


def test_a_day_whose_computation_fails_costs_no_other(tmp_path, monkeypatch):
    def failing(solution, *rest):
        if solution.zenith["time"].median().day == 12:
            raise np.linalg.LinAlgError("not positive definite")
        return retrieve(solution, *rest)

    monkeypatch.setattr("gnssmet.pipeline.day.retrieve", failing)
    span = {"time.start": "2024-07-11T20:00", "time.end": "2024-07-12T06:00"}
    run = gnssmet.solve(campaign(**DAYS), tmp_path, settings=SETTINGS | span)
    assert run.record["left_out"] == ["2024-07-12"]
    assert run.record["summary"]["end"] == "2024-07-12T00:00:00"
    (saved,) = tmp_path.glob("gnssmet-traceback-*.txt")
    assert any("fault in gnssmet" in text and str(saved) in text for text in run.warnings)
    assert "in failing" in saved.read_text()


def test_hourly_files_update_the_latest_hours(tmp_path):
    hourly = campaign(hourly_files=True)
    first = [path for path in hourly.folder.glob("[!.]*/*") if "20241941300" not in path.name]
    settings = {"map.grid_km": 5}
    run = gnssmet.run(first, tmp_path, settings=settings)
    assert run.record["summary"]["end"] == "2024-07-12T13:00:00"
    earlier = (tmp_path / "latest.png").read_bytes()
    run = gnssmet.run(hourly, tmp_path, settings=settings)
    assert run.record["summary"]["end"] == "2024-07-12T14:00:00"
    assert (tmp_path / "latest.png").read_bytes() != earlier
    assert_same(run, gnssmet.solve(hourly, tmp_path / "at once"))


def test_local_workers_give_the_same_numbers_for_days_and_for_clusters(tmp_path):
    assert_same(
        gnssmet.solve(campaign(**DAYS), tmp_path / "a", settings=SETTINGS, workers=2),
        solved(SETTINGS, **DAYS),
    )
    many, small = {"stations": 12, "hours": 4, "interval_s": 180}, {"estimation.cluster_size": 7}
    assert_same(
        gnssmet.solve(campaign(**many), tmp_path / "b", settings=small, workers=2),
        solved(small, **many),
    )


def test_dask_gives_the_same_numbers_and_survives_the_loss_of_a_worker(tmp_path):
    distributed = pytest.importorskip("distributed")
    contact = [
        "--scheduler-file",
        tmp_path / "scheduler.json",
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
    ]

    def start(*words):
        return subprocess.Popen(
            [sys.executable, "-m", "dask", *words, *contact], stderr=subprocess.DEVNULL
        )

    scheduler = start("scheduler", "--port", "0")
    workers = [
        start(
            "worker",
            "--nthreads",
            "1",
            "--no-nanny",
            "--name",
            f"w{k}",
            "--local-directory",
            tmp_path,
        )
        for k in range(2)
    ]
    try:
        with (
            distributed.Client(scheduler_file=str(contact[1]), timeout=120) as client,
            ThreadPoolExecutor() as pool,
        ):
            client.wait_for_workers(2, timeout=120)
            address = client.scheduler.address
            victim = next(
                a for a, w in client.scheduler_info()["workers"].items() if w["name"] == "w0"
            )
            future = pool.submit(
                gnssmet.solve,
                campaign(**DAYS),
                tmp_path / "out",
                settings=SETTINGS,
                scheduler=address,
            )
            while not client.processing()[victim]:
                assert not future.done()
                time.sleep(0.02)
            workers[0].kill()
            assert_same(future.result(timeout=300), solved(SETTINGS, **DAYS))
    finally:
        for process in (*workers, scheduler):
            process.kill()
            process.wait()


IN_THREADS = f"""
import sys, distributed, gnssmet

local = {{"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": None}}
with distributed.LocalCluster(processes=False, n_workers=1, **local) as cluster:
    gnssmet.solve(*sys.argv[1:], settings={SETTINGS}, scheduler=cluster.scheduler_address)
"""


def test_dask_workers_may_be_threads_of_the_same_process(tmp_path):
    pytest.importorskip("distributed")
    command = [sys.executable, "-c", IN_THREADS, campaign(**DAYS).folder, tmp_path]
    subprocess.run(command, check=True, timeout=300)  # a deadlock would outlast any test
    assert_same(gnssmet.open_run(tmp_path), solved(SETTINGS, **DAYS))


def test_a_span_of_time_keeps_just_that(tmp_path):
    run = gnssmet.solve(
        campaign(),
        tmp_path,
        settings={"time.start": "2024-07-12T12:30", "time.end": "2024-07-12T15:00+02:00"},
    )
    assert run.slants["time_gps"].agg(["min", "max"]).dt.strftime("%H:%M").tolist() == [
        "12:30",
        "12:57",
    ]
    with pytest.raises(gnssmet.InputError, match="nothing of the wanted time"):
        gnssmet.solve(campaign(), tmp_path, settings={"time.start": "2025-01-01"})


@pytest.mark.filterwarnings("ignore")
def test_a_georinex_dataset_serves_as_observations(tmp_path):
    import georinex

    short = {"stations": 1, "hours": 2, "interval_s": 180, "clock_files": True}
    (path,) = (campaign(**short).folder / "observations").iterdir()
    dataset = georinex.load(path, useindicators=True)
    antenna = next(line[20:40] for line in path.read_text().splitlines() if "ANT # / TYPE" in line)
    others = [campaign(**short).folder / name for name in ("products", "weather")]
    run = gnssmet.solve([dataset.assign_attrs(antenna=antenna), *others], tmp_path)
    np.testing.assert_allclose(run.zenith["ztd_m"], solved(**short).zenith["ztd_m"], atol=1e-6)


def test_workers_name_files_as_the_user_did(tmp_path, monkeypatch):
    shutil.copytree(campaign().folder, tmp_path / "in")
    (tmp_path / "in/empty.rnx").touch()
    monkeypatch.chdir(tmp_path)
    run = gnssmet.solve("in", "out", workers=2)
    assert run.record["left_out"] == ["in/empty.rnx"]
    assert run.warnings == gnssmet.solve("in", "here").warnings
    assert_same(run, solved())
