import numpy as np
import pytest

import gnssmet
from gnssmet.config.settings import StationSettings
from gnssmet.core.observations import join_observations
from gnssmet.formats.settings import ReadingSettings
from gnssmet.inputs.equipment import station_records
from gnssmet.inputs.survey import survey
from tests.formats.gnss import samples
from tests.formats.reading import said

HISTORIES = pytest.mark.parametrize(
    "history", [samples.site_log(), samples.station_info()], ids=["log", "info"]
)
HEADER = ("00:00:00", "TRM29659.00     NONE", 0.3)
CHANGED = [HEADER, ("00:01:00", "LEIAR25.R4      LEIT", 0.05)]


@pytest.fixture
def equipped(tmp_path):
    def call(*files, marker="TEST", **entry):
        for number, data in enumerate([samples.rinex(marker=marker), *files]):
            (tmp_path / str(number)).write_bytes(data)
        settings = StationSettings(equipment=[{"station": "test", **entry}] if entry else [])
        with survey([tmp_path], ReadingSettings()) as inputs:
            (station,) = station_records(inputs, settings)
        return station

    return call


def setups(station):
    return [(str(s.start)[11:19], s.antenna, s.eccentricity_enu_m[2]) for s in station.setups]


@HISTORIES
@pytest.mark.parametrize(
    "respell",
    [
        bytes,
        bytes.lower,
        bytes.upper,
        lambda data: data.decode().replace("\n", "\r\n").encode("utf-16"),
    ],
)
def test_a_history_overrules_the_header_from_its_date(equipped, history, respell, notices):
    station = equipped(respell(history))
    assert (setups(station), station.receiver) == (CHANGED, "SEPT POLARX5")
    assert station.setups[1].eccentricity_enu_m == (0.1, 0.2, 0.05)
    (notice,) = notices
    assert "header says TRM29659.00 NONE" in notice.message


def test_the_settings_overrule_a_site_log_in_what_they_state(equipped):
    station = equipped(samples.site_log(), radome="scis", end="2021-01-01T00:00:30")
    assert setups(station) == [
        ("00:00:00", "TRM29659.00     SCIS", 0.3),
        ("00:00:30", *HEADER[1:]),
        CHANGED[1],
    ]
    assert station.domes == "14201M010"


def test_a_start_alone_announces_a_new_setup(equipped, notices):
    assert setups(equipped(start="2021-01-01T00:00:45")) == [HEADER, ("00:00:45", *HEADER[1:])]
    assert not notices


def test_a_setup_between_two_files_is_kept(tmp_path):
    for name, epochs in (("a", [0, 1]), ("b", [4, 5]), ("c", [6, 7])):
        (tmp_path / name).write_bytes(samples.rinex(epochs=epochs))
    settings = StationSettings(equipment=[{"station": "TEST", "start": "2021-01-01T00:01"}])
    with survey([tmp_path], ReadingSettings()) as inputs:
        station = join_observations(list(station_records(inputs, settings)))
    assert setups(station) == [HEADER, ("00:01:00", *HEADER[1:])]


def test_the_log_of_a_namesake_is_not_used(equipped, notices):
    assert setups(equipped(samples.site_log("TEST00USA"), marker="TEST00DEU")) == [HEADER]
    assert "is not used for TEST" in said(notices)


def test_an_entry_for_no_station_is_announced(equipped, notices):
    equipped(station="tset", radome="SCIS")
    assert "stations.equipment names TSET" in said(notices)


@HISTORIES
def test_a_damaged_entry_costs_itself(equipped, history, notices):
    assert setups(equipped(history.replace(b"2008", b"20#8"))) == CHANGED
    assert "line" in said(notices)


def test_a_slant_height_is_no_eccentricity(tmp_path):
    (tmp_path / "station.info").write_bytes(samples.station_info())
    rows = gnssmet.read(tmp_path / "station.info")
    np.testing.assert_equal(rows["up_m"].tolist(), [0.3, 0.05, np.nan])
    assert rows["end"].isna().tolist() == [False, True, False]
