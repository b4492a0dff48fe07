import threading
import time
from contextlib import closing
from email.utils import formatdate

import pytest

from gnssmet.archives import client as module
from gnssmet.archives.client import Client, UnavailableError
from gnssmet.archives.settings import FetchSettings


@pytest.fixture
def get(archive, tmp_path):
    """Download a file for which the archive has these answers in turn."""
    with closing(Client(FetchSettings(timeout_s=0.5, **archive.addresses()))) as client:

        def download(*answers):
            archive.files["file"], path = list(answers), tmp_path / "file"
            return client.download(f"{archive.url}/file", path) and path.read_bytes()

        yield download


def broken_off(handler):
    handler.send(200, b"the start of a long file", {"Content-Length": 1000})


def test_a_broken_transfer_starts_afresh(get, archive):
    assert get(broken_off, 503, b"data") == b"data"
    assert archive.pauses_s == [1, 2]


def test_retries_are_bounded(get, archive):
    with pytest.raises(UnavailableError, match="the transfer from"):
        get(broken_off)
    assert len(archive.asked) == 3


def test_a_silent_server_times_out(get):
    released = threading.Event()
    assert get(lambda _: released.wait(30), b"data") == b"data"
    released.set()


def test_a_request_to_wait_is_followed_within_reason(get, archive):
    busy = [lambda h, s=s: h.send(429, headers={"Retry-After": s}) for s in (7, 86_400)]
    assert get(*busy, b"data") == b"data"
    assert archive.pauses_s == [7, 60]


def test_an_absent_file_or_a_refusal_is_asked_for_once(get, archive):
    assert get(404) is False
    for status in (401, 403):
        with pytest.raises(UnavailableError, match=rf"is refused \(HTTP {status}"):
            get(status)
    assert len(archive.asked) == 3


def test_a_request_to_wait_may_name_a_date(get, archive):
    date = formatdate(time.time() + 30, usegmt=True)
    assert get(lambda h: h.send(429, headers={"Retry-After": date}), b"data") == b"data"
    assert archive.pauses_s == [pytest.approx(30, abs=10)]


def test_a_mirror_gets_host_and_path_but_no_password(archive):
    with closing(Client(FetchSettings(mirror=f"{archive.url}/copy/"))) as client:
        located = client.located("https://me:secret@host.invalid/a/b.gz?v=1")
        assert located == client.located(located) == f"{archive.url}/copy/host.invalid/a/b.gz?v=1"


def test_a_server_that_stays_down_is_left_alone(get, archive):
    for _ in range(10):
        with pytest.raises(UnavailableError):
            get(500)
    assert len(archive.asked) == 3 * 3


def test_redirections_are_followed(get, archive):
    assert get(lambda h: h.send(302, headers={"Location": "/igs20.atx"})) == archive.antennas


def test_size_is_limited(get, monkeypatch):
    monkeypatch.setattr(module, "MAX_BYTES", 100)
    with pytest.raises(UnavailableError, match="too large"):
        get(b"x" * 101)
