"""The building blocks that `gnssmet.atmosphere` and `gnssmet.geodesy` promise."""

import inspect
import runpy
from dataclasses import astuple, is_dataclass
from datetime import date, datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gnssmet import InputError, atmosphere, geodesy
from gnssmet.atmosphere import gmf_mapping, saastamoinen_zhd, settings
from gnssmet.atmosphere.delay_models import MAPPING_FUNCTIONS
from gnssmet.atmosphere.mapping import niell

# Five values each, as many as VMF3 has seasonal terms, so that a mix-up of axes cannot hide.
ARGUMENTS = {
    "lat_deg": [48, -33, 0, 70, 10],
    "lon_deg": [8, 151, -80, 359, 180],
    "altitude_m": [0, 300, 2000, -20, 50],
    "height_m": [50, 320, 2000, 0, 70],
    "rise_m": [0, 300, 2000, -20, 50],
    "geopotential_m": [0, 1500, 5500, 12_000, 30_000],
    "pressure_hpa": [1013, 980, 800, 1020, 1000],
    "temperature_k": [288, 300, 275, 250, 303],
    "surface_temperature_k": [288, 300, 275, 250, 303],
    "tm_k": [275, 285, 265, 250, 290],
    "vapour_hpa": [10, 25, 5, 1, 30],
    "humidity_pct": [50, 70, 100, 0, 85],
    "vapour_decrease": [3, 2, 4, 1, 3],
    "elevation_deg": [3, 10, 30, 60, 90],
    "day_of_year": [1, 28, 100, 200, 366],
    "time": ["2009-08-12", "2024-02-08T06:00", "1999-12-31", "2021-01-01", "2018-11-25"],
    "a_hydrostatic": [0.00127, 0.00123, 0.00125, 0.00116, 0.00128],
    "a_wet": [0.0006, 0.0005, 0.0004, 0.0005, 0.0007],
}
BLOCKS = [getattr(package, name) for package in (atmosphere, geodesy) for name in package.__all__]
ELEMENTWISE = [block for block in BLOCKS if "ecef" not in block.__name__]


def call(block, arguments):
    result = block(**arguments)
    return np.array(astuple(result) if is_dataclass(result) else result)


def arguments_of(block):
    names = inspect.signature(block).parameters
    return {name: ARGUMENTS[name] for name in names if name != "c"}


@pytest.mark.parametrize("container", [list, np.array, pd.Series])
@pytest.mark.parametrize("block", ELEMENTWISE)
def test_sequences_give_what_their_elements_give(block, container):
    given = arguments_of(block)
    singly = [call(block, {name: v[i] for name, v in given.items()}) for i in range(5)]
    together = call(block, {name: container(values) for name, values in given.items()})
    assert np.isfinite(together).all()
    assert_allclose(together, np.stack(singly, axis=-1), rtol=1e-13)


@pytest.mark.parametrize("block", ELEMENTWISE)
def test_any_one_argument_may_be_a_list_among_numbers(block):
    given = arguments_of(block)
    first = {name: values[0] for name, values in given.items()}
    for name, values in given.items():
        singly = [call(block, first | {name: value}) for value in values]
        assert_allclose(call(block, first | {name: values}), np.stack(singly, axis=-1), rtol=1e-13)


def test_cartesian_coordinates_of_lists_come_back():
    place = [ARGUMENTS["lat_deg"], [8, 151, -80, -1, 179], ARGUMENTS["height_m"]]
    xyz_m = geodesy.geodetic_to_ecef(*place).tolist()
    assert_allclose(geodesy.ecef_to_geodetic(xyz_m), place, atol=1e-6)


def test_a_masked_value_gives_nan_and_not_the_delay_of_its_fill_value():
    pressure_hpa = np.ma.masked_equal([1000, -9999], -9999)
    assert_allclose(saastamoinen_zhd(pressure_hpa, 45, 0), [2.2768, np.nan])


def test_swapped_coordinates_give_no_geoid_height():
    assert np.isnan(geodesy.geoid_undulation_m([np.nan, 0], [0, np.nan])).all()
    with pytest.raises(InputError, match="latitude before longitude"):
        geodesy.geoid_undulation_m(133.9, -23.6)


@pytest.mark.parametrize(
    "time",
    [
        date(2009, 8, 12),
        datetime(2009, 8, 12),
        pd.Timestamp(2009, 8, 12),
        np.datetime64("2009-08-12"),
    ],
)
def test_every_usual_kind_of_time_is_taken(time):
    assert gmf_mapping(38, -80, 845, time, 5) == gmf_mapping(38, -80, 845, "2009-08-12", 5)


def test_a_julian_date_is_not_taken_for_nanoseconds():
    with pytest.raises(TypeError, match="not a number"):
        gmf_mapping(38, -80, 845, 55_055, 5)


@pytest.mark.parametrize("block", BLOCKS)
def test_each_has_an_example(block):
    assert ">>>" in block.__doc__


def test_a_line_in_the_table_makes_a_mapping_function_a_setting(monkeypatch):
    with pytest.raises(ValueError, match="'gmf' or 'niell'"):
        settings.WeatherSettings(mapping="mine")
    monkeypatch.setitem(MAPPING_FUNCTIONS, "mine", niell)
    assert runpy.run_path(settings.__file__)["WeatherSettings"](mapping="mine").mapping == "mine"
