"""Stations that share a name in solutions, tables and weather files are never made one."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gnssmet
from gnssmet.geodesy.frames import ecef_to_geodetic
from tests.formats.reading import read, said
from tests.formats.solutions import writers as w

HERE = w.delays(start="2024-01-01 03:00", ztd_m=np.linspace(2.34, 2.35, 5))
THERE = HERE.assign(lat_deg=-47.2, ztd_m=HERE["ztd_m"] + 0.05)


def csv(*tables):
    return pd.concat(tables).to_csv(index=False)


def solved(folder, **files):
    (folder / "in").mkdir()
    for name, text in files.items():
        (folder / "in" / name).write_text(text)
    run = gnssmet.solve(folder / "in", out=folder / "out")
    return run.zenith, (folder / "out" / "run.json").read_text()


@pytest.mark.parametrize(
    "text",
    [
        csv(HERE, THERE),
        csv(HERE, THERE.assign(lat_deg=-47.4995)),
        csv(
            HERE,
            THERE.assign(lat_deg=-47.5, height_m=230.0, time=HERE["time"] + pd.Timedelta("5h")),
        ),
        w.cost716(HERE) + w.cost716(THERE),
    ],
    ids=["far apart", "near and at once", "moved", "COST-716"],
)
def test_each_place_of_a_file_is_a_station(text, notices):
    part = read(text)
    means_m = part.zenith.groupby("station")["ztd_m"].mean()
    for marker in part.markers:
        lat_deg, _, height_m = ecef_to_geodetic(np.array(marker.xyz_m))
        here = abs(lat_deg + 47.5) < 1e-6 and height_m < 200
        assert means_m[marker.name] == pytest.approx(2.345 if here else 2.395)
    assert list(means_m.index) == ["BUTE_1", "BUTE_2"]
    assert "several places" in said(notices)


def test_two_files_of_one_name_a_few_steps_apart_are_two_stations(tmp_path):
    near = HERE.assign(lat_deg=-47.499, ztd_m=HERE["ztd_m"] + 0.002)
    zenith, record = solved(tmp_path, a=w.sinex_tro(HERE), b=w.sinex_tro(near))
    means = zenith.groupby("station")[["lat_deg", "ztd_m"]].mean()
    assert_allclose(means.loc[["BUTE_1", "BUTE_2"]], [[-47.5, 2.345], [-47.499, 2.347]])
    assert "several places at once" in record


def test_a_slip_in_one_position_costs_only_its_row(notices):
    part = read(csv(HERE.assign(lat_deg=[-47.5, -47.5, -74.5, -47.5, -47.5])))
    assert list(part.zenith["station"]) == ["BUTE"] * 4
    assert "line 4: the position" in said(notices)


def test_delays_without_positions_that_disagree_are_not_merged(tmp_path):
    other = HERE.assign(station="PENC", lat_deg=-47.3)
    files = {"a": w.pride_ztd(HERE), "b": w.pride_ztd(THERE), "c": w.crd(HERE), "d": csv(other)}
    files["e"] = csv(
        other.assign(ztd_m=other["ztd_m"] + [0.003, 0.003, 0.08, 0.003, 0.003], ztd_sigma_m=0.002)
    )
    zenith, record = solved(tmp_path, **files)
    assert set(zenith["station"]) == {"PENC"}
    assert_allclose(zenith["ztd_m"], np.interp(zenith["time"].dt.hour, range(3, 8), HERE["ztd_m"]))
    assert "BUTE is left out: delays of one name" in record
    assert "1 epochs of PENC" in record


def weather(rows, pressure_hpa, columns=("station", "time")):
    return rows[list(columns)].assign(pressure_hpa=pressure_hpa)


def test_each_barometer_goes_to_its_own_namesake(tmp_path):
    one, other = HERE.assign(station="BUTE00HUN"), THERE.assign(station="BUTE00USA", lat_deg=-40)
    zenith, _ = solved(tmp_path, a=csv(one, other), b=csv(weather(one, 990), weather(other, 996)))
    assert_allclose(zenith.groupby("station")["pressure_hpa"].mean(), [990, 996], atol=0.01)


def test_a_namesakes_barometer_is_not_borrowed(tmp_path):
    files = {
        "a": csv(HERE.assign(station="BUTE00HUN")),
        "b": csv(weather(HERE.assign(station="BUTE00USA"), 996)),
    }
    zenith, record = solved(tmp_path, **files)
    assert not zenith["met_source"].str.contains("barometer").any()
    assert "weather of BUTE00USA is left out" in record


def test_barometers_of_one_name_are_told_apart_by_place_or_not_used(tmp_path, notices):
    placed = ("station", "time", "lat_deg", "lon_deg")
    records = read(csv(weather(HERE, 990, placed), weather(THERE, 996, placed)))
    assert {(r.lat_deg, *set(r.pressure_hpa)) for r in records} == {(-47.5, 990), (-47.2, 996)}
    (record,) = read(csv(weather(HERE, 990), weather(HERE[:1], 996)))
    assert_allclose(record.pressure_hpa, [np.nan, 990, 990, 990, 990])
    assert "line 2, 7" in said(notices)
    zenith, record = solved(
        tmp_path, a=csv(HERE), b=csv(weather(HERE, 990)), c=csv(weather(HERE, 996))
    )
    assert not zenith["met_source"].str.contains("barometer").any()
    assert "different pressures" in record
