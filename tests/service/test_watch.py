"""Updates: what waits, what fails, and what is served meanwhile."""

import gzip
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import psutil
import pytest

from benchmarks.service import serving, until
from gnssmet.api.open_run import open_run
from gnssmet.api.serve import arrivals
from gnssmet.api.serve.holdings import Holdings, Plan, _feeds, _run_network
from tests.service.networks import POINT, at, delays, write_network

POINTS = {"points": [POINT | {"time": at(hour)} for hour in (0.2, 0.6, 1.0, 1.4, 1.8)]}


class Folder:
    """Watched by a clock that the test sets."""

    def __init__(self, path):
        self.path, self.now_s = path, 0.0
        self.arrivals = arrivals.Arrivals(lambda: self.now_s)
        self.after(0)

    def after(self, seconds):
        self.now_s += seconds
        whole = self.arrivals.whole([self.path])
        return None if whole is None else sorted(path.name for path in whole)


@pytest.mark.parametrize(
    ("content", "rest_s"),
    [
        (b"a,b\n1,2\n", arrivals.REST_S),
        (b"a,b\n1,", arrivals.MID_LINE_REST_S),
        (gzip.compress(b"a,b\n1,2"), arrivals.REST_S),
        (gzip.compress(b"a,b\n1,2\n")[:-9], arrivals.CUT_OFF_REST_S),
    ],
    ids=["whole", "mid-line", "gzip", "cut-gzip"],
)
def test_a_file_waits_longer_if_it_looks_unfinished(tmp_path, content, rest_s):
    folder = Folder(tmp_path)
    (tmp_path / "new").write_bytes(content)
    (tmp_path / "sent.part").write_bytes(content)
    assert not folder.after(0)
    assert not folder.after(rest_s - 0.5)
    assert folder.after(1) == ["new"]


def test_a_file_that_keeps_growing_holds_up_no_other(tmp_path):
    folder = Folder(tmp_path)
    (tmp_path / "whole").write_text("1\n")
    found = []
    for second in range(int(arrivals.MAX_GATHER_S) + 1):
        (tmp_path / "growing").write_text("1\n" * second)
        found.append(folder.after(1))
    assert found[0] is None
    assert ["whole"] in found


def test_a_file_that_is_being_extended_is_not_dropped(tmp_path):
    folder = Folder(tmp_path)
    (tmp_path / "series").write_text("1\n")
    assert [folder.after(0), folder.after(5)] == [None, ["series"]]
    (tmp_path / "series").write_text("1\n2")
    assert [folder.after(0), folder.after(5), folder.after(60)] == [None, None, ["series"]]


def test_an_update_reads_only_whole_files(tmp_path):
    network = write_network(tmp_path / "network")
    (network / "second.csv").write_text(delays(2.25, 4))
    _run_network([network], tmp_path / "run", Plan(pictures=False), {network / "first.csv"})
    assert open_run(tmp_path / "run").record["summary"]["end"] == at(2)


def test_the_last_days_begin_at_a_midnight():
    yesterday = datetime.now(UTC).date() - timedelta(1)
    assert Plan(last_days=2).overrides() == {"time.start": yesterday.isoformat()}


def state(service):
    return service.get("/health").json()["runs"][0]


def water(service):
    answer = service.post("/v1/sample", json=POINTS)
    assert answer.status_code == 200, answer.text
    return tuple(round(row["ipw_mm"], 6) for row in answer.json()["rows"])


def test_only_whole_good_runs_are_ever_served(tmp_path):
    network = write_network(tmp_path / "network")
    command = network, "--watch", "--out", tmp_path / "run", "--no-pictures"
    with serving(*command) as service:
        first = until(lambda: state(service)["version"])
        old = water(service)

        (network / "first.csv").write_text("no delays\n")
        error = until(lambda: state(service)["error"])
        assert "first.csv" in error
        assert str(tmp_path) not in error
        assert service.get("/health").json()["status"] == "degraded"
        assert water(service) == old

        (network / "first.csv").write_text(delays(0, 2, zwd_m=0.2))
        seen = set()
        with ThreadPoolExecutor(3) as pool:
            until(lambda: seen.update(pool.map(water, [service] * 3)) or len(seen) > 1)
        new = water(service)
        assert seen == {old, new}
        assert min(new) > max(old) + 10  # 0.1 m of wet delay is 15 mm
        assert state(service)["version"] != first
        assert state(service)["error"] is None

        (network / "first.csv").write_text(delays(0, 200, zwd_m=0.05))
        until((tmp_path / "run/.gnssmet/staging").exists)
        workers = psutil.Process(service.process.pid).children()
        service.process.kill()
        until(lambda: not any(map(is_working, workers)))
    with serving(*command) as service:
        assert water(service) == new


def is_working(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_a_run_whose_worker_has_died_is_opened_again(tmp_path):
    plan = Plan(out=tmp_path / "run", pictures=False)
    with Holdings([write_network(tmp_path / "network")], plan) as holdings:

        def served():
            with holdings.run(None) as run:
                return run

        (first := served()).worker.close()
        until(lambda: served() is not first)
        assert served().sample(POINTS["points"][:1]).result()[0][0]["ipw_mm"] > 10


def test_with_fetch_the_archives_are_asked_again_though_no_file_arrives(tmp_path):
    asked = []

    class Empty(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_error(404)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Empty) as mirror:
        threading.Thread(target=mirror.serve_forever, daemon=True).start()
        settings = {"fetch.mirror": f"http://127.0.0.1:{mirror.server_port}"}
        settings |= {"fetch.recheck_min": 0}
        plan = Plan(True, True, tmp_path / "run", settings=settings, pictures=False)
        try:
            with Holdings([write_network(tmp_path / "network")], plan) as holdings:
                until(lambda: asked and asked.count(asked[0]) > 1)
                assert holdings.health()["status"] == "ok"
        finally:
            mirror.shutdown()


def test_without_a_path_the_demo_is_served(tmp_path):
    small = "--set", "simulation.stations=4", "--set", "simulation.hours=1"
    with serving("--out", tmp_path / "demo", "--no-pictures", *small) as service:
        assert (state(service)["name"], state(service)["stations"]) == ("demo", 4)


def test_loose_files_that_share_a_name_displace_no_run_or_network(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    network = write_network(tmp_path / "alps")
    (network / "network.toml").write_text("map.grid_km = 10\n")
    (loose := tmp_path / "sondes/alps").mkdir(parents=True)
    assert [feed.name for feed in _feeds([network, loose], Plan())] == ["alps", "alps-files"]
    _run_network([network], tmp_path / "outputs/alps", Plan(pictures=False), None)
    (feed,) = _feeds([tmp_path / "outputs/alps", loose], Plan())
    assert feed.asked_for


def test_a_growing_log_neither_starts_an_update_nor_holds_one_up(tmp_path):
    network, now_s = write_network(tmp_path / "network"), [0.0]
    holdings = Holdings([network], Plan(watch=True, out=tmp_path / "run"))
    (feed,) = holdings._feeds
    feed.arrivals = arrivals.Arrivals(lambda: now_s[0])

    def updates(seconds, logging=False):
        count = 0
        for _ in range(seconds):
            now_s[0] += 1
            if logging:
                (network / "nohup.out").write_text("Running ...\n" * int(now_s[0]))
            count += holdings._look(feed)
        return count

    assert updates(5) == 1
    assert updates(1, logging=True) + updates(5) == 1  # which warns of the file
    assert updates(70, logging=True) + updates(5) == 0
    (network / "second.csv").write_text(delays(2.25, 4))
    assert updates(5, logging=True) == 1
    (network / "nohup.out").write_text(delays(4.25, 6))
    assert updates(5) == 1
