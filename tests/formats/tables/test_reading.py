"""The tolerant layer, through the table of zenith delays."""

from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from gnssmet.core.errors import InputError
from gnssmet.core.notices import collect
from gnssmet.formats.tables import reading
from gnssmet.formats.tables.user_tables import ZENITH
from tests.formats.reading import read, said

CLEAN = """station,time,lat_deg,lon_deg,height_m,ztd_m,ztd_sigma_m
0759,2024-02-13T06:00:00,47.5,-19.25,1180.5,2.0412,0.0015
1E10,2024-02-14T18:30:00,-33.25,170.75,12.25,2.4523,0.0025
"""
BODY = CLEAN.split("\n", 1)[1]


def table(content, **hints):
    rows = read(content, reader=lambda source: reading.read_table(source, ZENITH), **hints)
    return rows.reset_index(drop=True)


def column(heading, *cells, **hints):
    """The last column of a table that has these cells, after those that it needs."""
    needed = {"station": "A", "time": "2024-02-13", "ztd_m": "2.4"}
    if heading.lower().startswith(("time", "date", "year", "mjd")):
        del needed["time"]
    if heading.lower().startswith(("ztd", "zwd")):
        del needed["ztd_m"]
    lines = [[*needed, heading], *([*needed.values(), cell] for cell in cells)]
    rows = table("".join(";".join(line) + "\n" for line in lines), **hints)
    return rows.drop(columns=list(needed)).iloc[:, 0].to_numpy()


SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "code page": f"Mérések\n{CLEAN}".encode("cp1250"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").replace("1180", "1.180"),
    "blanks": CLEAN.replace(",", "   ").replace("T0", " 0"),
    "Markdown": "|" + CLEAN.replace(",", "|").replace("\n", "|\n|").replace("|\n", "|\n|-|-|\n", 1),
    "title": f"Delays, station and time\n\nsep=,\n{CLEAN}",
    "empty rows": CLEAN.replace("\n", ",\n,,,\n \n# checked\n"),
    "spliced": CLEAN.replace("1E10", CLEAN.split("\n")[0] + "\n1E10"),
    "other names": "# ID, Date ,Lat,Lon,Hgt_m,ZTD,sigZTD\n" + BODY,
    "bare sigma": "Site,Epoch (UTC),Latitude [°N],Long,Height in m,TROTOT,STDDEV\n" + BODY,
    "millimetres": "Site,Date,Lat,Lon,H,ZTD,sigma\n"
    + BODY.replace("2.0412,0.0015", '"2,041.2",1.5').replace("2.4523,0.0025", "2452.3,2.5"),
    "row of units": "station,time,lat,lon,height,ztd,ztd_sigma\n,UTC,deg,deg,m,m,m\n" + BODY,
    "reversed": "".join(",".join(line.split(",")[::-1]) + "\n" for line in CLEAN.splitlines()),
    "typography": CLEAN.replace("-19.25", "19°15'W")
    .replace("-33", "−33")
    .replace("1180.5", "1 180.5 m"),
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_however_it_is_saved_it_reads_the_same(content, notices):
    pd.testing.assert_frame_equal(table(content), table(CLEAN))
    assert list(read(content).zenith["station"]) == ["0759", "1E10"]
    assert not notices


def test_the_clean_table():
    time = pd.Timestamp("2024-02-13 06:00")
    assert list(table(CLEAN).iloc[0]) == ["0759", time, 47.5, -19.25, 1180.5, 2.0412, 0.0015]


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        *(
            ("time", cell)
            for cell in (
                *("2024-02-13 18:30", "2024-02-13T18:30:00.000Z", "2024-02-13T19:30+01:00"),
                *("2024-02-13 13:30:00 -0500", "2024-02-14 00:00 UTC+5:30", "2024/2/13 18:30 UTC"),
                *(
                    "13/02/2024 18:30",
                    "2/13/2024 6:30:00 PM",
                    "13.02.24 18:30",
                    "13-FEB-2024 18:30",
                ),
                *(
                    "Tue, 13 Feb 2024 18:30:00 GMT",
                    "February 13th, 2024 6:30 p.m.",
                    "2024-044T18:30",
                ),
                *("20240213T183000Z", "202402131830", "24:044:66600", "2024. 02. 13. 18:30"),
                *("45335.7708333", "60353,7708333", "2460354.2708333", "1707849000"),
            )
        ),
        ("Date;Time", "13.02.2024;18:30"),
        ("Date;Time", "2024-02-13 00:00:00;1830"),
        ("Date;Time", "2024-02-13;2024-02-13 18:30"),
        ("Date;Hour;Min", "20240213;18;30"),
        ("year;month;day;hour;minute", "2024;2;13;18;30"),
        ("year;doy;time", "2024;44;18:30:00"),
        ("MJD", "60353.7708333"),
    ],
)
def test_spellings_of_a_time(heading, cell):
    assert column(heading, cell) == [np.datetime64("2024-02-13T18:30")]


def test_the_order_of_a_date_comes_from_other_rows_the_heading_or_the_setting():
    april, march = np.datetime64("2024-04-03"), np.datetime64("2024-03-04")
    assert column("date", "03/04/2024", "13/04/2024")[0] == april
    assert column("date", "03/04/2024", "03/14/2024")[0] == march
    assert column("Date (mm/dd/yyyy)", "03/04/2024") == march
    assert column("date", "03/04/2024", date_order="dmy") == april


def test_a_zone_applies_only_where_none_is_stated(notices):
    cells = "2024-07-01 12:00", "2024-01-01 12:00", "2024-07-01 12:00Z", "2024-10-27 02:30"
    hours = pd.DatetimeIndex(column("time", *cells, time_zone="Europe/Budapest")).hour
    assert list(hours) == [10, 11, 12]
    assert "line 5" in said(notices)  # that hour came twice
    assert column("time_utc", cells[0], time_zone="+02:00") == np.datetime64("2024-07-01T12")


@pytest.mark.parametrize(
    ("heading", "cell", "hints", "value"),
    [
        ("ZTD", "241.2", {}, 2.412),
        ("ZTD", "2,412", {"decimal_mark": ","}, 2.412),
        ("ZWD", "152", {}, 0.152),
        ("ZWD", "0.152", {}, 0.152),
        ("ZWD", "15.2", {"units": {"zwd": "cm"}}, 0.152),
        ("ZTD_m", "2412", {"units": {"ZTD": "mm"}}, 2.412),
        ("wet_delay", "15.2", {}, 0.0152),
        ("Height (ft)", "1000", {}, 304.8),
        ("P", "99900", {}, 999),
        ("pressure", "999.9", {}, 999.9),
        ("Temp", "-9.9", {}, 263.25),
        ("Temp", "263.25", {}, 263.25),
        ("Temp °F", "32", {}, 273.15),
        ("GradN", "-0.45", {}, -0.00045),
        ("lon", "-99.9", {}, -99.9),
        ("lat", "0:30:00 S", {}, -0.5),
    ],
)
@pytest.mark.usefixtures("notices")
def test_units(heading, cell, hints, value):
    if heading == "wet_delay":  # beside a total delay, whose unit settles it
        assert table(f"id,date,ZTD,{heading}\nA,2024-02-13,2400,{cell}")["zwd_m"][0] == value
    else:
        assert_allclose(column(heading, cell, **hints), value)


@pytest.mark.parametrize(
    "mark", ["", "NA", "n/a", "NaN", "null", "-", "--", "#N/A", "-999", "-9999.0"]
)
def test_missing_values_pass_without_a_word(mark, notices):
    assert_allclose(column("pressure", "990", mark), [990, np.nan])
    assert not notices


@pytest.mark.parametrize(
    ("heading", "cell", "words"),
    [
        ("date", "03/04/2024", r"line 2: the date 03/04/2024 .* reading\.date_order"),
        ("date", "13/02/24", r"reading\.date_order"),
        ("time_local", "2024-02-13 06:00", r"reading\.time_zone"),
        ("time", "2024-02-13 06:00 CET", "is not a time"),
        ("time", "2024-02-30", "is not a time"),
        ("time", "06:00", "is not a time"),
        ("ZWD", "15.2", r"may be in cm or mm.* reading\.units"),
        ("zwd_mm", "0.152", "too small to be in mm"),
        ("time_gps", "1391884218", "may count seconds from"),
        ("ZTD", "24", "fit no usual unit"),
        ("ztd_m", "2412.5", "2412.5 m is not a plausible ztd_m"),
        ("ztd_m", "2412 mm", "both m and mm"),
        ("height;height", "1;2", "two different columns"),
        ("height", "1;5", "do not match the headings"),
    ],
)
def test_doubt_is_refused_with_its_cause(heading, cell, words):
    with pytest.raises(InputError, match=words):
        column(heading, cell)


def test_a_comma_that_nothing_settles_is_refused():
    with pytest.raises(InputError, match=r"line 2: the comma in 2,412 .* reading\.decimal_mark"):
        table("id;date;ztd\nA;2024-02-13;2,412\n")


def test_one_bad_row_costs_only_itself(notices):
    rows = (
        "A,2024-02-13,47,19,1,2.4x,0.001\nB,2024-02-13,47,19,1,2412,0.001\nC,2024-02-13,47,19,1,2.3"
    )
    assert len(table(CLEAN + rows)) == 2
    assert all(words in said(notices) for words in ("line 4 (A)", "line 5 (B)", "line 6"))
    assert [notice.left_out for notice in notices if notice.left_out] == ["B"]


def test_numbered_names_are_rows_and_other_rows_behind_a_hash_are_named(notices):
    rows = table(CLEAN.replace("0759", "#1").replace("1E10", "#2") + "#" + BODY.split("\n")[1])
    assert list(rows["station"]) == ["#1", "#2"]
    assert "line 4: a row that starts with #" in said(notices)


def test_a_cell_may_hold_line_breaks_but_an_open_quote_costs_only_its_row(notices):
    rows = 'A,2024-02-13,2.1,"two\nlines"\nB,"2024-02-13,2.2,\n'
    rows += 'C,2024-02-13,2.3,\nD,2024-02-13,2.4,"x"\n'
    assert list(table(f"id,date,ztd,note\n{rows}")["station"]) == ["A", "C", "D"]
    assert "line 4:" in said(notices)


@pytest.mark.parametrize(
    "text",
    [
        "id,Time (UTC+1),ztd\nA,2024-07-13 13:00,2.4",
        "id,Date,Time [GMT-03:30],ztd\nA,2024-07-13,08:30,2.4",
        "id,time (Europe/Vienna),ztd\nA,2024-07-13 14:00,2.4",
        "id,time,ztd\n,UTC+2,m\nA,2024-07-13 14:00,2.4",
        "# Time zone: UTC-5\nid,time,ztd\nA,2024-07-13 07:00,2.4",
        "id,time,timezone,ztd\nA,2024-07-13 21:00,Asia/Tokyo,2.4\nB,2024-07-13 12:00,UTC,2.4",
        "id,time_local,time_utc,ztd\nA,2024-07-13 15:00,2024-07-13 12:00,2.4",
    ],
)
@pytest.mark.parametrize("setting", [None, "+10:00"])
def test_a_declared_zone_is_obeyed_whatever_is_set(text, setting):
    assert set(table(text, time_zone=setting)["time"]) == {pd.Timestamp("2024-07-13 12:00")}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("id,Time (CET),ztd\nA,2024-07-13 13:00,2.4", "times are local"),
        ("id,time,ztd\n,PST,m\nA,2024-07-13 13:00,2.4", "times are local"),
        ("Timezone: Pacific\nid,time,ztd\nA,2024-07-13 13:00,2.4", "times are local"),
        ("id,time,height,ztd\n,UTC,yards,m\nA,2024-07-13,100,2.4", "yards, is not understood"),
    ],
)
def test_a_declaration_that_is_not_understood_is_not_passed_over(text, words):
    with pytest.raises(InputError, match=words):
        table(text)


def test_a_row_of_an_unknown_zone_costs_only_itself(notices):
    rows = "".join(f"A,2024-07-13 13:00,{zone},2.4\n" for zone in ("+1", "??", "+2"))
    assert list(table(f"id,time,tz,ztd\n{rows}")["time"].dt.hour) == [12, 11]
    assert "line 3" in said(notices)


def test_a_code_page_is_named_or_warned_of(notices):
    content = CLEAN.replace("0759", "Győr").encode("cp1250")
    assert table(content, encoding="cp1250")["station"][0] == "Győr"
    assert not notices
    table(content)
    assert "reading.encoding" in said(notices)


@pytest.mark.parametrize(
    ("headings", "cells"),
    [
        ("Date;times", "2024-02-13;66600"),
        ("Date;times", "2024-02-13 18:30;66600.0"),
        ("year;doy;sec", "2024;44;66600"),
        ("year;MM;DD;HH;MM", "2024;02;13;18;30"),
        ("Date;hour;sod", "2024-02-13;18;66600"),
        ("Date;hour;minute;time_s", "2024-02-13;18;30;12"),
        ("MJD;SOD", "60353;66600"),
        ("MJD;time", "60353.7708333;18:30"),
        ("time;hour;minute", "2024-02-13;18;30"),
        ("time;hour", "2024-02-13T18:30;18"),
    ],
)
def test_the_time_of_day_counts_once_whichever_column_holds_it(headings, cells):
    assert column(headings, cells)[0] == np.datetime64("2024-02-13T18:30")


def test_a_clock_that_is_not_understood_is_named(notices):
    column("Date;Uhrzeit", "2024-02-13;18:30")
    assert "Uhrzeit is not understood" in said(notices)


def test_an_empty_time_column_is_named():
    with pytest.raises(InputError, match="no row has a value of Date"):
        column("Date", "", "")


def test_a_missing_column_is_named():
    with pytest.raises(InputError, match=r"lacks the column ztd_m or zwd_m; it has station, time"):
        read(CLEAN.replace("ztd_m", "delay"))


def test_the_size_limit(monkeypatch):
    monkeypatch.setattr(reading, "MAX_TABLE_BYTES", 100)
    with pytest.raises(InputError, match="the limit for a table"):
        table(CLEAN)


@given(
    st.lists(st.tuples(st.integers(0, 10**9), st.integers(-4000, 80_000)), min_size=1, max_size=4),
    st.sampled_from(["%Y-%m-%dT%H:%M:%S", "%d.%m.%Y %H:%M:%S", "%d %b %Y %I:%M:%S %p"]),
    st.sampled_from([(",", "."), (";", ","), ("\t", ","), ("|", ".")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"]),
)
def test_what_pandas_writes_is_read_back(values, date_format, marks, encoding):
    seconds, decimetres = np.array(values).T
    time = np.datetime64("2000", "ns") + seconds.astype("timedelta64[s]")
    rows = pd.DataFrame({"station": "A", "time": time, "height_m": decimetres / 10, "ztd_m": 2.25})
    text = rows.to_csv(sep=marks[0], decimal=marks[1], date_format=date_format, index=False)
    pd.testing.assert_frame_equal(table(text.encode(encoding)), rows)


@given(st.sampled_from(list(SAVED.values())), st.data())
def test_damage_gives_data_or_our_own_error(content, data):
    content = content if isinstance(content, bytes) else content.encode()
    start = data.draw(st.integers(0, len(content)))
    words = st.sampled_from([b'"', b",", b";", b"\n", b"\0", b" ", b"e999", b"9" * 20, b".", b":"])
    damaged = content[:start] + data.draw(words | st.binary(max_size=3))
    damaged += content[start + data.draw(st.sampled_from([0, 1, 9, 999])) :]
    with collect(), suppress(InputError):
        zenith = getattr(read(damaged), "zenith", None)
        assert zenith is None or not (zenith["ztd_m"] > 3.5).any()


@pytest.mark.parametrize("order", [None, "dmy", "mdy"])
@pytest.mark.parametrize(("headings", "cells"), [("year,month,day", "12,2,3"), ("yr,doy", "12,34")])
def test_a_column_of_two_digit_years_is_the_year_whatever_order_is_set(headings, cells, order):
    rows = table(f"id,{headings},hour,ztd\nA,{cells},6,2.4", date_order=order)
    assert list(rows["time"]) == [pd.Timestamp("2012-02-03 06:00")]
