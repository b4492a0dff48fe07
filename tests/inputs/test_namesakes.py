import re

import pytest

from gnssmet.core.names import StationId, distinct_names
from gnssmet.formats.format import Kind
from gnssmet.formats.settings import ReadingSettings
from gnssmet.inputs.survey import survey
from tests.formats.gnss import samples
from tests.formats.reading import said


def recorded(epochs=range(20), other=False, clock_m=0, version=3.04, **options):
    """A file of the marker 0000 without a position, of one antenna or the other."""

    def moved(found):
        metres = float(found[0])
        return b"%.3f" % (metres + clock_m + other * 0.1 * (metres // 1000 % 100))

    data = samples.rinex(version, epochs, **{"marker": "0000"} | options)
    return re.sub(rb"2\d{7}\.125", moved, re.sub(rb".*APPROX POSITION XYZ\n", b"", data))


@pytest.fixture
def named(tmp_path):
    def call(files):
        for name, data in files.items():
            (tmp_path / name).write_bytes(data)
        with survey([tmp_path], ReadingSettings()) as inputs:
            return [inputs.names[s] for f in inputs.of_kind(Kind.OBSERVATIONS) for s in f.stations]

    return call


def test_records_that_disagree_are_named_after_their_files(named, notices):
    files = {
        "aaaa001a.21o": recorded(),
        "aaaa001b.21o": recorded(range(20, 40)),
        "bbbb001a.21o": recorded(other=True),
        "bbbb001b.21o": recorded(range(40, 60), other=True),
    }
    assert named(files) == ["AAAA", "AAAA", "BBBB", "BBBB"]
    assert "overlap in time and disagree" in said(notices)


def test_two_antennas_in_one_file(named):
    assert named({"a": recorded() + recorded(other=True)}) == ["0000_1", "0000_2"]


def test_records_at_interleaved_epochs_are_of_two_receivers(named):
    assert named({"a": recorded(range(0, 20, 2)), "b": recorded(range(1, 20, 2))}) == [
        "0000_1",
        "0000_2",
    ]


def test_one_receivers_files_stay_one_station(named, notices):
    files = {
        "a": recorded(satellites=["G01", "G12"]),
        "b": recorded(range(5, 30), clock_m=70, version=2.11, satellites=["G01", "G12"]),
        "c": recorded(satellites=["R03"]),
    }
    assert (named(files), notices) == (["0000"] * 3, [])


@pytest.mark.parametrize(
    ("a", "b", "apart"),
    [
        ("STATION1", "STATION10", True),
        ("STAT 14001M004", "STAT 14001M008", True),
        ("STAT 14001M004", "STATION", False),
        ("STATION-1", "STATION 1", False),
    ],
)
def test_markers_that_share_their_first_letters(a, b, apart):
    names = distinct_names([StationId("STAT", a), StationId("STAT", b)])
    assert set(names.values()) == ({a, b} if apart else {"STAT"})
