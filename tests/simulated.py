"""Simulated campaigns and their runs, each made once for all tests. Do not change their files."""

import atexit
import json
import shutil
import tempfile
from functools import cache
from pathlib import Path

import gnssmet

# The two hours in which the front crosses the first sites.
SMALL = {"stations": 4, "hours": 2, "start": "2024-07-12T12:00"}


def campaign(**simulation):
    """A Campaign of four stations and two hours, but for these `[simulation]` settings."""
    return _campaign(_key(SMALL | simulation))


def solved(settings=None, **simulation):
    """The Run of `solve` on `campaign(**simulation)`, with overrides by dotted key."""
    return _run("solve", _key(SMALL | simulation), _key(settings))


def mapped(settings=None, **simulation):
    """Like `solved`, with maps but without pictures."""
    return _run("run", _key(SMALL | simulation), _key(settings))


def _key(settings):
    return json.dumps(settings or {}, sort_keys=True)


@cache
def _campaign(simulation):
    settings = {"simulation": json.loads(simulation)}
    return gnssmet.simulate("baden-wuerttemberg", _folder(), settings=settings)


@cache
def _run(job, simulation, settings):
    options = {"pictures": False} if job == "run" else {}
    return getattr(gnssmet, job)(
        _campaign(simulation), _folder(), settings=json.loads(settings), **options
    )


def _folder():
    folder = Path(tempfile.mkdtemp(prefix="gnssmet-test-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder
