"""Each kind of table."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gnssmet.core.errors import InputError
from gnssmet.formats.csv_writer import csv_blocks
from gnssmet.formats.tables.user_tables import read_points
from gnssmet.geodesy.frames import ecef_to_geodetic
from tests.formats.reading import read, said
from tests.formats.solutions import writers as w


def test_our_own_zenith_csv_reads_back_without_its_guessed_weather():
    rows = w.delays("=A+1").assign(
        zwd_m=0.1, pressure_hpa=990.0, met_source=["gpt", "gpt3", "barometer"]
    )
    zenith = read(b"".join(csv_blocks(rows))).zenith
    assert set(zenith["station"]) == {"=A+1"}
    assert_allclose(zenith["ztd_m"], rows["ztd_m"])
    assert_allclose(zenith[["zwd_m", "pressure_hpa"]], [[np.nan] * 2] * 2 + [[0.1, 990]])


def test_only_standard_names_are_shortened():
    names = ["zimm00che", "GRAZ 11001M002", "Station1", "Station2"]
    part = read("site,date,ztd\n" + "".join(f"{name},2024-02-13,2.4\n" for name in names))
    assert [i.name for i in part.identities] == ["GRAZ", "STATION1", "STATION2", "ZIMM"]


def test_a_listed_station_in_two_places_is_left_out(notices):
    markers = read("id,lat,lon,height\nA,47,19,100\nA,48,19,100\nB,47,20,100\n")
    assert [marker.name for marker in markers] == ["B"]
    assert [notice.left_out for notice in notices] == ["A"]


@pytest.mark.parametrize(
    ("headings", "cells"),
    [
        (
            "Station Name,Date/Time (LST),Time (LST),Temp (°C),Rel Hum (%),Stn Press (kPa)",
            "A,2024-02-13 04:00,04:00,5,80,99",
        ),
        (
            "site,time,temperature_2m (°C),relative_humidity_2m (%),surface_pressure (hPa)",
            "A,2024-02-13T12:00Z,5,80,990",
        ),
        ("Station,TIMESTAMP,AirT_C_Avg,RH,BP_mbar_Avg", "A,2024-02-13 04:00,5,80,990"),
        ("station,valid,tmpf,relh,P,Po", "A,2024-02-13 04:00,41,80,1013,990"),
    ],
)
def test_the_headings_of_weather_services_and_loggers(headings, cells, notices):
    (record,) = read(f"{headings}\n{cells}\n", time_zone="-08:00")
    assert record.time == np.datetime64("2024-02-13T12:00")
    assert_allclose(
        [record.pressure_hpa, record.temperature_k, record.humidity_pct], [[990], [278.15], [80]]
    )
    assert not notices


def test_a_pressure_that_is_not_understood_is_named(notices):
    (record,) = read("station,time,temp,Sea level pressure\nA,2024-02-13,5,1013\n")
    assert np.isnan(record.pressure_hpa).all()
    assert "Sea level pressure is not understood" in said(notices)


@pytest.mark.parametrize(
    ("heading", "height_m"),
    [
        ("Height (m a.s.l.)", 619.189),
        ("Height above sea level [ft]", 619.189 / 0.3048),
        ("H_EGM96", 619.189),
        ("Elevation (WGS84 ellipsoid)", 666.022),
        ("Altitude, ellipsoidal", 666.022),
    ],
)
def test_a_heading_decides_the_vertical_datum(heading, height_m):
    (marker,) = read(f"id;lat;lon;{heading}\nWTZR;49.144199;12.878914;{height_m}\n")
    assert ecef_to_geodetic(np.array(marker.xyz_m))[2] == pytest.approx(666.022, abs=0.5)


def test_an_epoch_with_two_delays_is_announced(notices):
    read("site,date,ztd\nA,2024-02-13,2.4\nA,2024-02-13,2.4\nA,2024-02-13,2.5\n")
    assert "line 4: a station and time recur" in said(notices)


def test_stations_by_angles_cartesian_coordinates_or_altitude():
    (by_angles,) = read("Name;Lat;Lon;Height\nzimm;46,8771;7,46528;956,3\n")
    (by_xyz,) = read("site X Y Z\nZIMM 4331296.802 567556.222 4633134.155\n")
    assert by_angles.name == by_xyz.name == "ZIMM"
    assert_allclose(by_angles.xyz_m, by_xyz.xyz_m, atol=0.5, rtol=0)
    # EUREF gives Wettzell 666.022 m above the ellipsoid and 619.189 m above the geoid.
    (by_altitude,) = read("id,lat,lon,altitude\nWTZR,49.144199,12.878914,619.189\n")
    assert ecef_to_geodetic(np.array(by_altitude.xyz_m))[2] == pytest.approx(666.022, abs=0.5)


def test_weather_is_sorted_and_in_our_units():
    text = (
        "station,time,pressure_hpa,temperature_c,RH,sensor_height_m\n"
        "bute00hun,2024-02-13 01:00,991,-2.5,0.5,178\nbute00hun,2024-02-13 00:00,990,,1.0,\n"
    )
    (record,) = read(text)
    assert (record.station, record.height_m, list(record.pressure_hpa)) == ("BUTE", 178, [990, 991])
    assert_allclose([record.temperature_k, record.humidity_pct], [[np.nan, 270.65], [100, 50]])


def test_double_differences():
    assert read(w.pairs().to_csv(index=False)).double_differences.equals(
        read(w.frs(w.pairs()), bernese_residuals="c-o").double_differences
    )
    text = "time_utc;sta1;sta2;prn1;prn2;res_mm\n2016-12-31 23:59:00;a;b;5;g7;-12,5\n"
    time = np.datetime64("2016-12-31T23:59:17")
    assert list(read(text).double_differences.iloc[0]) == [time, "A", "B", "G05", "G07", -0.0125]
    with pytest.raises(InputError, match="moon is not a satellite"):
        read(text.replace("g7", "moon"))


def test_points_keep_every_row_in_order(notices):
    text = (
        "lat,lon,height,time\n47,19,100,2024-02-13\n95,19,,2024-02-13\n47,19\n46,20,0,2024-02-12\n"
    )
    points = read(text)
    assert_allclose(points["lat_deg"], [47, np.nan, np.nan, 46])
    assert "line 3" in said(notices)
    with pytest.raises(InputError, match="lacks the column time"):
        read("lat,lon,height\n47,19,100\n", reader=read_points)
