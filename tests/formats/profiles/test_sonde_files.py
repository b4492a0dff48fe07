import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from gnssmet.core.errors import InputError
from gnssmet.core.notices import collect
from gnssmet.formats.format import Kind
from gnssmet.formats.profiles.soundings import Soundings, join_soundings
from gnssmet.formats.recognise import recognise
from gnssmet.formats.source import Source
from gnssmet.raytracing.quality import check_soundings
from gnssmet.raytracing.rays import TraceRequest
from gnssmet.raytracing.sondes import trace_checked

# Pressure in hPa, height in m, temperature and dew point in °C.
LEVELS = [
    (
        round(1000 * np.exp(-z / 7800), 1),
        z + 100,
        round(15 - 0.0065 * z, 1),
        round(10 - 0.008 * z, 1),
    )
    for z in range(0, 10_000, 800)
]
STATIONS = "HUM00012843  47.4333   19.1833  138.0    A TOWN\n"
STATIONS += "ZZV0000SHIP -98.8888 -998.8888 -998.8    A SHIP\n"
RADIOMETER = "time,tb_23.8,tb_31.4,tmr,c0,c1,c2\n"
RADIOMETER += "2024-02-08T00:00,30,20,275,0,1.7,-0.9\n2024-02-08T00:05,31,20,,,,\n"


def igra(levels=LEVELS, when="2024 01 01 00 2315"):
    head = f"#XXM00012345 {when} {len(levels):4d} ncdc-gts          -338000  1795000\n"
    return head + "".join(
        f"2{int(n == 0)} -9999 {round(100 * p):6d}B{z:5d}A{round(10 * t):5d}B-9999 "
        f"{round(10 * (t - td)):5d} -9999 -8888 \n"
        for n, (p, z, t, td) in enumerate(levels)
    )


def wyoming(levels=LEVELS):
    rows = "".join(f"{p:7.1f}{z:7d}{t:7.1f}{td:7.1f}     50\n" for p, z, t, td in levels)
    return (
        "<HTML>\n<H2>12345 ABCD A Town Observations at 00Z 01 Jan 2024</H2>\n<PRE>\n-----\n"
        f"   PRES   HGHT   TEMP   DWPT   RELH\n    hPa     m      C      C      %\n-----\n"
        f" 1099.0     -5\n{rows}</PRE><H3>Station information</H3><PRE>\n"
        f"  Station latitude: -33.80\n Station longitude: 179.50\n</PRE>\n"
    )


def table(levels=LEVELS):
    rows = "".join(f"2024-01-01 00:00,-33.8,179.5,{p},{z},{t},{td}\n" for p, z, t, td in levels)
    place = "time,latitude,longitude,pressure_hPa,geopotential height_m"
    return f"{place},temperature_C,dew point temperature_C\n{rows}"


def read(folder, content):
    (folder / "file").write_bytes(
        content if isinstance(content, bytes) else content.encode("latin-1")
    )
    source = Source(folder / "file")
    return recognise(source).read(source)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("sondes")


@pytest.mark.parametrize("write", [igra, wyoming, table])
@settings(max_examples=12)
@given(
    shifts=st.lists(st.integers(-300, 250), min_size=13, max_size=13),
    ending=st.sampled_from(["\n", "\r\n"]),
)
def test_what_is_written_is_read_back(folder, write, shifts, ending):
    levels = [
        (p, z, round(t + n / 10, 1), round(td + n / 10, 1))
        for (p, z, t, td), n in zip(LEVELS, shifts, strict=True)
    ]
    found = read(folder, "".join(line.rstrip() + ending for line in write(levels).splitlines()))
    pressure_hpa, height_m, celsius, dewpoint_c = np.array(levels).T
    assert_allclose(found.levels["pressure_hpa"], pressure_hpa)
    assert_allclose(found.levels["geopotential_m"], height_m)
    assert_allclose(found.levels["temperature_k"], celsius + 273.15)
    magnus_hpa = 6.1121 * np.exp(17.502 * dewpoint_c / (240.97 + dewpoint_c))
    assert_allclose(found.levels["vapour_hpa"], magnus_hpa, rtol=0.008, atol=0.004)
    launch = found.launches.iloc[0]
    assert (str(launch["time"]), launch["lat_deg"], launch["lon_deg"]) == (
        "2024-01-01 00:00:00",
        -33.8,
        179.5,
    )


@pytest.mark.parametrize(
    "text", [igra() * 2, wyoming() * 2, table(), STATIONS, RADIOMETER], ids=range(5)
)
@settings(max_examples=20)
@given(data=st.data())
def test_damage_gives_data_or_an_input_error(folder, text, data):
    start, length = (
        data.draw(st.integers(0, len(text))),
        data.draw(st.sampled_from([0, 1, 9, 9999])),
    )
    noise = data.draw(
        st.binary(max_size=4) | st.sampled_from([b"-", b"9", b"\n", b"#", b"e99", b" "])
    )
    with collect(), contextlib.suppress(InputError):
        found = read(folder, text[:start].encode() + noise + text[start + length :].encode())
        if isinstance(found, Soundings) and (checked := check_soundings(found)).batches:
            traced = trace_checked(found.launches, checked, TraceRequest(True, 5.0))
            assert traced["zhd_m"].between(1.5, 2.5).all()
            assert traced["ipw_mm"].between(0, 60).all()


def test_igra_release_may_be_in_the_year_before_or_stand_for_the_hour(folder):
    launches = read(
        folder, igra() + igra(when="2024 01 02 99 1130") + igra(when="2024 01 03 12 9999")
    ).launches
    assert list(map(str, launches["release_time"])) == [
        "2023-12-31 23:15:00",
        "2024-01-02 11:30:00",
        "NaT",
    ]
    assert str(launches["time"][1]) == "2024-01-02 11:30:00"


def test_a_cut_off_igra_sounding_keeps_its_whole_levels(folder, notices):
    assert len(read(folder, igra() + igra(when="2024 01 02 00 2315")[:-30]).levels) == 25
    assert "line 28" in notices[0].message


def test_igra_stations_go_by_name_and_by_wmo_number(folder):
    assert read(folder, STATIONS)["altitude_m"].to_dict() == {"HUM00012843": 138, "12843": 138}


def test_a_table_may_hold_tenths_of_hpa_and_kelvins_from_the_top_down(folder):
    rows = [
        f"12843,{z},2024-02-08,11:00:00,{z},{t + 273.15},{10 * p},{td + 273.15}"
        for p, z, t, td in LEVELS
    ]
    found = read(
        folder,
        "\n".join(["WMOID,HEIGHT,DATE,TIME,HEIGHT,TEMPERATURE,PRESSURE,DEWPOINT", *rows[::-1]]),
    )
    assert_allclose(found.levels, read(folder, table()).levels)
    assert list(found.launches["station"]) == ["12843"]


def test_unnamed_stations_of_one_time_are_told_apart_by_place(folder):
    elsewhere = table().split("\n", 1)[1].replace("179.5", "170.0")
    assert list(read(folder, table() + elsewhere).launches["lon_deg"]) == [179.5, 170.0]


def test_levels_with_their_own_times_form_one_ascent(folder):
    rows = [
        f"2024-01-01 {h}:{n:02d},{p},{z},{t},{td}"
        for h in (11, 23)
        for n, (p, z, t, td) in enumerate(LEVELS)
    ]
    found = read(folder, "\n".join(["time,pressure,height,temperature,dewpoint", *rows]))
    assert list(found.launches["time"].dt.strftime("%H:%M")) == ["11:00", "23:00"]


@pytest.mark.parametrize(
    "row", ["AAAA,2024-01-01T0{n}:00,100{n},5,80,100", "AAA{n},2024-01-01T00:00,100{n},5,80,{n}0"]
)
def test_surface_weather_is_not_taken_for_a_sounding(folder, row):
    lines = ["station,time,pressure_hpa,temperature_c,humidity_pct,height_m"]
    (folder / "w.csv").write_text("\n".join(lines + [row.format(n=n) for n in range(9)]))
    assert recognise(Source(folder / "w.csv")).kind is Kind.SURFACE_WEATHER


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (table().replace("dew point", "other"), "no humidity"),
        (table([(p * 10, *rest) for p, *rest in LEVELS]), "not a surface one"),
        (RADIOMETER.replace("c1", "k1"), "without c1_m"),
    ],
)
def test_a_table_that_cannot_be_used_says_why(folder, text, cause):
    with pytest.raises(InputError, match=cause):
        read(folder, text)


def test_of_a_repeated_ascent_the_fuller_copy_is_kept(folder):
    parts = [read(folder, igra(LEVELS[:9])), read(folder, igra())]
    for order in parts, parts[::-1]:
        joined = join_soundings(order)
        assert (len(joined.launches), len(joined.levels)) == (1, len(LEVELS))
