"""However a model is split, cut, packed or labelled, it is the same air."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import gnssmet
from gnssmet.core.errors import InputError
from tests.formats.reading import said
from tests.raytracing.atmospheres import Atmosphere, write_model

POINT = {"lat_deg": [45.2], "lon_deg": 10.4, "height_m": 150.0, "time": "2024-02-08T01:00"}
VALUES = ["zhd_m", "zwd_m", "ipw_mm", "tm_k"]


@pytest.fixture
def model(tmp_path_factory):
    """Moister to the east, and in its second hour."""
    path = write_model(tmp_path_factory.mktemp("whole") / "m.nc", lon_deg=(8, 9, 10, 11, 12))
    model = xr.load_dataset(path).drop_encoding()
    model["q"].values *= np.linspace(0.9, 1.1, 5) * np.reshape([0.7, 1], (2, 1, 1, 1))
    return model


def traced(folder, *parts, **point):
    folder.mkdir()
    for number, part in enumerate(parts):
        with warnings.catch_warnings(action="ignore"):  # of the overflow that a test wants
            part.to_netcdf(folder / f"{number}.nc")
    return gnssmet.trace(folder, pd.DataFrame(POINT | point)).iloc[0]


def packed(model, like):
    for name, values in like.items():
        low, high = float(values.min()), float(values.max())
        scale = {"scale_factor": (high - low) / 65_530, "add_offset": (high + low) / 2}
        model[name].encoding = {"dtype": "int16", "_FillValue": -32_768, **scale}
    return model


def relabelled(model):
    """As NCEP's reanalysis names them, in other units."""
    level = ("pressure_level", 100 * model.pressure_level.values, {"units": "Pa"})
    return xr.Dataset(
        {
            "hgt": (model.z / 98.0665).assign_attrs(units="dam"),
            "air": (model.t - 273.15).assign_attrs(units="degC"),
            "shum": (1000 * model.q).assign_attrs(units="g/kg"),
        }
    ).assign_coords(pressure_level=level)


SPLITS = {
    "variable": lambda m: [m[[name]] for name in "qzt"],
    "level": lambda m: [m.isel(pressure_level=slice(n, None, 2)) for n in (1, 0)],
    "single level": lambda m: [m.isel(pressure_level=slice(1, None)), m.isel(pressure_level=0)],
    "time": lambda m: [m[["z", "t"]], m[["q"]].isel(valid_time=1), m[["q"]].isel(valid_time=[0])],
    "units": lambda m: [relabelled(m)],
}


@pytest.mark.parametrize("split", SPLITS)
def test_the_parts_give_what_the_whole_does(tmp_path, model, split, notices):
    whole, parts = traced(tmp_path / "a", model), traced(tmp_path / "b", *SPLITS[split](model))
    assert_allclose(list(parts[VALUES]), list(whole[VALUES]), rtol=1e-5)
    assert not notices


def test_humidity_may_end_at_300_hpa_below_the_other_fields(tmp_path, model, notices):
    whole = traced(tmp_path / "a", model)
    humid = model[["q"]].sel(pressure_level=slice(1000, 300))
    parts = traced(tmp_path / "b", model[["z", "t"]], humid)
    assert_allclose(list(parts[VALUES]), list(whole[VALUES]), rtol=0.01)
    assert np.isfinite(parts["hydrostatic_gradient_north_m"])


def test_what_the_parts_lack_is_named(tmp_path, model, notices):
    with pytest.raises(InputError, match=r"0\.nc.* no humidity"):
        traced(tmp_path / "a", model[["z"]], model[["t"]])
    with pytest.raises(InputError, match="too few levels"):
        traced(tmp_path / "b", model.sel(pressure_level=slice(1000, 850)))
    traced(tmp_path / "c", model[["z", "t"]], model[["q"]].isel(valid_time=[1]))
    assert "1 epochs of" in said(notices)


@pytest.mark.parametrize("step_deg", [1, 50])
def test_a_region_cut_across_the_seam(tmp_path, model, step_deg):
    lon_deg = ("longitude", step_deg * np.arange(-2.0, 3) % 360, {"units": "degrees_east"})
    cut = model.assign_coords(longitude=lon_deg).sortby("longitude")
    whole = traced(tmp_path / "a", model, lon_deg=9.6, height_m=48.0 + 100)
    found = traced(tmp_path / "b", cut, lon_deg=-0.4 * step_deg, height_m=48.0 + 100)
    fall = np.exp((whole["altitude_m"] - found["altitude_m"]) / 1600)
    assert_allclose(found["ipw_mm"], whole["ipw_mm"] * fall, rtol=2e-3)
    with pytest.raises(InputError, match="outside"):
        traced(tmp_path / "c", cut, lon_deg=180.0)


@pytest.mark.parametrize("name", "qtz")
def test_overflowed_packing_is_restored_and_announced(tmp_path, model, name, notices):
    whole = traced(tmp_path / "a", packed(model.copy(), model))
    assert not notices
    narrow = model.assign({name: model[name].clip(max=0.97 * float(model[name].quantile(0.99)))})
    found = traced(tmp_path / "b", packed(model.copy(), narrow), lon_deg=10.4)
    assert_allclose(list(found[VALUES]), list(whole[VALUES]), rtol=1e-3)
    assert f"{name} have overflowed" in said(notices)


def test_overflowed_surface_pressure_is_not_used(tmp_path, model, notices):
    time = pd.date_range("2024-02-08", periods=30, freq="h")
    pressure_pa = np.linspace(99_000, 102_000, 30)[:, None, None] + np.zeros((3, 5))
    axes = {"time": time, "latitude": model.latitude, "longitude": model.longitude}
    single = xr.Dataset({"msl": (tuple(axes), pressure_pa, {"units": "Pa"})}, axes)
    with warnings.catch_warnings(action="ignore"):
        packed(single, single.isel(time=slice(20))).to_netcdf(tmp_path / "m.nc")
    assert not gnssmet.read(tmp_path / "m.nc").data_vars
    assert "msl has overflowed" in said(notices)


def test_a_model_that_ends_at_600_hpa_has_the_rest_in_its_sigma(tmp_path, model, notices):
    whole = traced(tmp_path / "a", model, lon_deg=10.0)
    low = traced(tmp_path / "b", model.sel(pressure_level=slice(1000, 600)), lon_deg=10.0)
    truth = Atmosphere().zenith(low["altitude_m"])
    assert_allclose(low["zhd_m"], truth["zhd_m"], atol=5e-4)
    for name, sigma in ("ipw_mm", "ipw_sigma_mm"), ("zwd_m", "zwd_sigma_m"), ("tm_k", "tm_sigma_k"):
        assert abs(low[name] - truth[name]) < 2 * np.sqrt(low[sigma] ** 2 - whole[sigma] ** 2)
    assert "end at 600 hPa" in said(notices)
