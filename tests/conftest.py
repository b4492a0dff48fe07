"""Fixtures for all tests."""

import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from gnssmet.cli.app import main
from gnssmet.core.notices import collect

SHARED = Path(__file__).resolve().parents[2] / "shared" / "data"

# The same examples on every run; set HYPOTHESIS_PROFILE=deep to search further.
_common = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("quick", max_examples=40, derandomize=True, **_common)
settings.register_profile("deep", max_examples=2000, **_common)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "quick"))


@pytest.fixture(scope="session")
def shared():
    """The folder of real data."""
    if not SHARED.is_dir():
        pytest.skip("needs the real data in ../shared/data")
    return SHARED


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
