import contextlib
import gzip
import pickle
import sys

import netCDF4
import numpy as np
import pyproj
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from gnssmet.core.errors import InputError
from gnssmet.core.notices import collect
from gnssmet.formats.grid import Grid
from gnssmet.formats.profiles.model_join import whole_profiles
from gnssmet.formats.recognise import recognise
from gnssmet.formats.source import Source
from tests.raytracing.atmospheres import (
    ERA5_HPA,
    HOUR,
    START,
    Atmosphere,
    model_fields,
    write_model,
)

LEVELS_HPA = [1000, 850, 500, 200]
AXES = (46, 45), (9, 10, 11), (0,)


def read(path):
    return pickle.loads(pickle.dumps(recognise(Source(path)).read(Source(path))))


def grib(edition=2, names=("gh", "t", "q"), hours=(0, 1), surface="isobaricInhPa"):
    """Each value tells its level and node."""
    codes, messages = pytest.importorskip("eccodes"), []
    usual = {"gh": 100.0, "t": 250.0, "q": 0.001}
    for hour, level, name in ((h, p, n) for h in hours for p in LEVELS_HPA for n in names):
        message = codes.codes_grib_new_from_samples(f"regular_ll_pl_grib{edition}")
        keys = {"dataDate": 20240208, "dataTime": 100 * hour, "Ni": 3, "Nj": 2, "bitsPerValue": 16}
        keys |= {"typeOfLevel": surface, "level": level, "shortName": name}
        for end, lat, lon in ("First", 46, 359), ("Last", 45, 1):
            keys[f"latitudeOf{end}GridPointInDegrees"] = lat
            keys[f"longitudeOf{end}GridPointInDegrees"] = lon
        keys |= {"iDirectionIncrementInDegrees": 1, "jDirectionIncrementInDegrees": 1}
        codes.codes_set_key_vals(message, keys)
        codes.codes_set_values(message, usual[name] * (1 + level / 1e4 + np.arange(6) / 100))
        messages.append(codes.codes_get_message(message))
        codes.codes_release(message)
    return b"".join(messages)


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("layout", ["old", "new"])
def test_both_era5_layouts_give_their_levels_upward(tmp_path, layout, packed):
    path = write_model(tmp_path / "m", layout=layout, levels_hpa=ERA5_HPA[::-1])
    if packed:
        path.write_bytes(gzip.compress(path.read_bytes()))
    file = read(path)
    assert list(file.time) == [START, START + HOUR]
    assert_allclose(file.levels_hpa, ERA5_HPA)
    written_k = model_fields(Atmosphere(), [45])["t"][1][0]
    assert_allclose(
        file.load("temperature_k", 1, slice(1, 3)), np.tile(written_k, (2, 3)), rtol=1e-6
    )


@pytest.mark.parametrize("edition", [1, 2])
def test_grib_is_read_without_leaving_an_index(tmp_path, edition):
    (tmp_path / "m").write_bytes(grib(edition))
    file = read(tmp_path / "m")
    assert list(file.time) == [START, START + HOUR]
    expected_k = 250 * (1 + np.array(LEVELS_HPA)[:, None] / 1e4 + np.arange(3, 6) / 100)
    assert_allclose(file.load("temperature_k", 1, slice(1, 2))[:, 0], expected_k, atol=0.01)
    assert_allclose(file.grid.locate(np.array([45.25]), np.array([0.5])), [[0.75], [1.5]])
    assert [path.name for path in tmp_path.iterdir()] == ["m"]


def test_a_cut_off_grib_file_keeps_its_whole_epochs(tmp_path, notices):
    (tmp_path / "m").write_bytes(grib()[:-300])
    assert list(read(tmp_path / "m").time) == [START]
    assert "cut off" in notices[0].message


def test_a_damaged_grib_message_costs_only_its_epoch(tmp_path, notices):
    (tmp_path / "m").write_bytes(grib(hours=(0, 1, 2)).replace(b"7777", b"xxxx", 1))
    assert list(read(tmp_path / "m").time) == [START + HOUR, START + 2 * HOUR]
    assert "byte 0" in notices[0].message


def test_a_zone_in_the_unit_of_time_is_obeyed(tmp_path):
    with netCDF4.Dataset(write_model(tmp_path / "m"), "a") as file:
        file["valid_time"].units = "hours since 2024-02-08 08:00:00 +08:00"
    assert read(tmp_path / "m").time[0] == START


def test_grib_on_model_levels_is_refused_by_name(tmp_path):
    (tmp_path / "m").write_bytes(grib(surface="hybrid"))
    with pytest.raises(InputError, match="model levels"):
        read(tmp_path / "m")


def test_grib_files_of_one_variable_and_time_are_joined(tmp_path):
    parts = [(name, hour) for name in ("q", "gh", "t") for hour in (1, 0)]
    for name, hour in parts:
        (tmp_path / f"{name}{hour}").write_bytes(grib(names=[name], hours=[hour]))
    (tmp_path / "whole").write_bytes(grib())
    (_, later), whole = (
        whole_profiles([read(tmp_path / f"{n}{h}") for n, h in parts]),
        read(tmp_path / "whole"),
    )
    assert list(later.time) == [START + HOUR]
    for name in whole.fields:
        assert_allclose(later.load(name, 0), whole.load(name, 1))


def test_grib_without_the_extra_says_what_to_install(tmp_path, monkeypatch):
    (tmp_path / "m").write_bytes(b"GRIB\0\0\0\x02" + bytes(40))
    monkeypatch.setitem(sys.modules, "eccodes", None)
    with pytest.raises(InputError, match=r"gnssmet\[grib\]"):
        read(tmp_path / "m")


def test_unusable_netcdf_is_refused_by_name(tmp_path):
    with netCDF4.Dataset(write_model(tmp_path / "c", layout="old"), "a") as file:
        file["level"].setncatts({"long_name": "model_level_number", "units": "1"})
    with pytest.raises(InputError, match="model levels"):
        read(tmp_path / "c")
    (tmp_path / "d").write_bytes(write_model(tmp_path / "d", layout="old").read_bytes()[:-2000])
    with pytest.raises(InputError, match="cut off"):
        read(tmp_path / "d")


def test_netcdf_on_a_lambert_grid(tmp_path):
    crs = pyproj.CRS(proj="lcc", lat_0=45, lat_1=40, lat_2=50, lon_0=10, R=6_371_229)
    with netCDF4.Dataset(
        write_model(tmp_path / "m", lat_deg=(-9, 0, 9), lon_deg=(-9, 0, 9), layout="old"), "a"
    ) as file:
        for old, new in ("latitude", "y"), ("longitude", "x"):
            file.renameDimension(old, new)
            file.renameVariable(old, new)
            file[new].units = "km"
        file.createVariable("crs", "i4").setncatts(crs.to_cf())
        file["z"].grid_mapping = "crs"
    found = read(tmp_path / "m").grid.locate(np.array([45.0]), np.array([10.0]))
    assert_allclose(found, 1, atol=1e-6)


@pytest.fixture(scope="module")
def whole_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("models")
    old = write_model(folder / "m", layout="old", levels_hpa=LEVELS_HPA).read_bytes()
    return folder / "m", [old, grib(1, hours=(0,)), grib(2, hours=(0,))]


@given(st.integers(0, 2), st.floats(0, 1), st.binary(max_size=2), st.booleans())
def test_damage_gives_data_or_an_input_error(whole_files, kind, share, noise, cut_off):
    path, data = whole_files[0], whole_files[1][kind]
    start = int(share * len(data))
    path.write_bytes(data[:start] + noise + data[start + len(noise) :] * (not cut_off))
    with collect(), contextlib.suppress(InputError):
        file = read(path)
        for name in file.fields:
            assert file.load(name, 0).shape[1:] == file.grid.shape


@pytest.mark.parametrize(
    ("lon_deg", "place_deg", "column"),
    [
        (np.arange(0.0, 360, 90), -45.0, 3.5),
        (np.arange(-180.0, 180, 90), 180.0, 0.0),
        (np.array([178.0, -180, -178]), -179.0, 1.5),
        (np.array([260.0, 262]), -99.0, 0.5),
        (np.array([260.0, 262]), -97.99, np.nan),
        (np.array([12.0, 10]), 10.5, 0.75),
    ],
)
def test_longitudes_are_found_however_they_are_counted(lon_deg, place_deg, column):
    grid = Grid.of(np.array([10.0, -10]), lon_deg)
    assert_allclose(grid.locate(np.array([5.0]), np.array([place_deg]))[1], column)
