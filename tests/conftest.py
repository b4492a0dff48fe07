"""Fixtures for all tests."""

import os
from contextlib import suppress
from urllib.parse import urlsplit

import httpx
import pytest
from hypothesis import HealthCheck, settings

from benchmarks.common import DATA
from gnssmet.archives.store import CACHE_VARIABLE
from gnssmet.cli.app import main
from gnssmet.core.notices import collect

# The same examples on every run; set HYPOTHESIS_PROFILE=deep to search further.
_common = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("quick", max_examples=40, derandomize=True, **_common)
settings.register_profile("deep", max_examples=2000, **_common)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


def pytest_addoption(parser):
    parser.addoption("--require-data", action="store_true", help="fail skipped tests of real data")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and not hasattr(report, "wasxfail") and item.config.option.require_data:
        reason = report.longrepr[-1]
        if "shared" in item.fixturenames or "real data" in reason:
            report.outcome, report.longrepr = "failed", f"--require-data forbids this. {reason}"
    return report


def refuse_outside(host):
    if host not in ("127.0.0.1", "localhost", "::1"):
        pytest.fail(f"a test tried to reach {host}; point fetch.mirror at a server of its own")


def _guarded(send):
    def guarded(self, request, *arguments, **options):
        refuse_outside(urlsplit(str(request.url)).hostname)
        return send(self, request, *arguments, **options)

    return guarded


@pytest.fixture(scope="session", autouse=True)
def _offline(tmp_path_factory):
    """No download leaves loopback, and none meets the user's cache or CDS key."""
    with pytest.MonkeyPatch.context() as patch:
        folder = tmp_path_factory.mktemp("user")
        patch.setenv(CACHE_VARIABLE, str(folder))
        patch.setenv("CDSAPI_RC", str(folder / "no-key"))
        for name in ("CDSAPI_URL", "CDSAPI_KEY"):
            patch.delenv(name, raising=False)
        transport = httpx.HTTPTransport
        patch.setattr(transport, "handle_request", _guarded(transport.handle_request))
        with suppress(ImportError):  # cdsapi's way out
            from requests.adapters import HTTPAdapter

            patch.setattr(HTTPAdapter, "send", _guarded(HTTPAdapter.send))
        yield


@pytest.fixture(autouse=True)
def _own_cache(_offline, tmp_path_factory):
    # Not by `monkeypatch`, which some tests undo.
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv(CACHE_VARIABLE, str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def shared():
    """The folder of real data."""
    if not DATA.is_dir():
        pytest.skip(f"needs the real data in {DATA}; GNSSMET_DATA names another folder")
    return DATA


@pytest.fixture
def notices():
    """The notices announced during the test."""
    with collect() as collected:
        yield collected


@pytest.fixture
def gnssmet_cli(capsys):
    """Run the command line in this process; gives the exit code, output and error output."""

    def call(*arguments):
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        return ended.value.code, *capsys.readouterr()

    return call
