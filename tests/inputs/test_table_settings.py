"""A setting that names no file reaches only the tables that it was meant for."""

import pandas as pd
import pytest

import gnssmet
from gnssmet.core.errors import InputError
from gnssmet.formats.csv_writer import csv_blocks
from gnssmet.formats.recognise import recognise
from gnssmet.formats.settings import ReadingSettings
from gnssmet.formats.source import Source
from gnssmet.inputs.table_settings import with_settings
from tests.formats.reading import read, said
from tests.formats.solutions import writers as w

DELAYS = (
    "station,time,lat_deg,lon_deg,height_m,ztd_m\nGYŐR,2024-02-03 12:00,47.7,17.6,180.125,2.412\n"
)
WEATHER = "station,time,height_m,pressure_hpa\nGYŐR,2024-02-03 12:00,152.4,990.125\n"


def contents(folder, delays, weather, **hints):
    for name, text in ("delays.csv", delays), ("weather.csv", weather):
        (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    sources = with_settings(
        [Source(path) for path in sorted(folder.iterdir())], ReadingSettings(**hints)
    )
    solution, (record,) = (recognise(source).read(source) for source in sources)
    return solution.zenith.to_csv(), solution.markers, repr(record)


LOCAL = WEATHER.replace("12:00", "04:00")
CASES = {
    "local time": (DELAYS, LOCAL.replace("time", "time (LST)"), {"time_zone": "-08:00"}),
    "local delays": (
        DELAYS.replace("12:00", "13:00").replace("time", "Local time"),
        WEATHER,
        {"time_zone": "Europe/Budapest"},
    ),
    "stated zone": (DELAYS.replace("12:00", "12:00Z"), LOCAL, {"time_zone": "-08:00"}),
    "zone by file": (DELAYS, LOCAL, {"time_zone": {"Weather.*": "-08:00"}}),
    "unit": (
        DELAYS,
        WEATHER.replace("height_m", "height").replace("152.4", "500"),
        {"units": {"height": "ft"}},
    ),
    "unit by file": (
        DELAYS.replace("height_m", "height"),
        WEATHER.replace("height_m", "height").replace("152.4", "500"),
        {"units": {"weather.csv": {"height": "ft"}}},
    ),
    "decimal mark": (
        DELAYS,
        "station;time;height_m;pressure_hpa\nGYŐR;2024-02-03 12:00;152,400;990,125\n",
        {"decimal_mark": ","},
    ),
    "date order": (
        DELAYS.replace("2024-02-03", "03.02.2024"),
        WEATHER.replace("2024-02-03", "02/03/2024"),
        {"date_order": "mdy"},
    ),
    "encoding": (DELAYS, WEATHER.encode("cp1250"), {"encoding": "cp1250"}),
}


@pytest.mark.parametrize("case", CASES)
def test_both_tables_are_read_rightly(tmp_path, case, notices):
    delays, weather, hints = CASES[case]
    assert contents(tmp_path, delays, weather, **hints) == contents(tmp_path, DELAYS, WEATHER)
    assert not notices


def test_in_doubt_it_goes_to_the_weather_and_says_so(tmp_path, notices):
    assert contents(tmp_path, DELAYS, LOCAL, time_zone="-08:00") == contents(
        tmp_path, DELAYS, WEATHER
    )
    assert "weather.csv, but not to" in said(notices)


def test_a_table_that_no_pattern_names_is_asked_about(tmp_path):
    with pytest.raises(InputError, match="its times are local"):
        contents(tmp_path, DELAYS, LOCAL.replace("time", "time_local"), time_zone={"x": "+01:00"})


def test_our_own_tables_are_in_utc_whatever_is_set():
    rows = w.delays().assign(met_source="gpt")
    hints = {"time_zone": {"*": "-08:00"}, "decimal_mark": ",", "units": {"ztd": "mm"}}
    zenith = read(b"".join(csv_blocks(rows)), **hints).zenith
    pd.testing.assert_frame_equal(zenith[["time", "ztd_m"]], rows[["time", "ztd_m"]])


def test_a_zone_that_reaches_only_one_of_two_logs_is_announced(tmp_path, notices):
    (tmp_path / "a.csv").write_text(LOCAL.replace("time", "time (LST)"), "utf-8")
    (tmp_path / "b.csv").write_text(LOCAL, "utf-8")
    with_settings(
        list(map(Source, sorted(tmp_path.iterdir()))), ReadingSettings(time_zone="-08:00")
    )
    assert "a.csv, but not to" in said(notices)


def test_a_users_table_called_zenith_csv_can_be_given_its_zone_and_units(tmp_path, notices):
    (path := tmp_path / "zenith.csv").write_text("station,time,ZWD\nBUTE,2024-02-03T12:00:00,15\n")

    def row(zone):
        settings = {"reading.time_zone": zone, "reading.units": {"zwd": "cm"}}
        return gnssmet.read(path, settings=settings).iloc[0]

    named = row({"zenith.csv": "+01:00"})
    assert (named["time"].hour, named["zwd_m"]) == (11, pytest.approx(0.15))
    assert not notices
    assert row("+01:00")["time"].hour == 12
    assert '{ "zenith.csv" = "+01:00" }' in said(notices)


def test_an_extract_of_zenith_csv_beside_a_local_log_needs_no_warning(tmp_path, notices):
    (tmp_path / "zenith.csv").write_text(DELAYS.replace(" 12:00", "T12:00:00"), "utf-8")
    (tmp_path / "log.csv").write_text(LOCAL, "utf-8")
    sources = list(map(Source, sorted(tmp_path.iterdir())))
    log, delays = with_settings(sources, ReadingSettings(time_zone="-08:00"))
    assert recognise(delays).read(delays).zenith["time"][0] == recognise(log).read(log)[0].time[0]
    assert not notices
