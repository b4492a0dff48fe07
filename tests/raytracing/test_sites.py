import numpy as np
import pytest
from numpy.testing import assert_allclose

from gnssmet.formats.profiles.model_netcdf import read_model_netcdf
from gnssmet.formats.source import Source
from gnssmet.geodesy.heights import Site, geopotential_height_m
from gnssmet.raytracing.sites import model_at_sites
from tests.raytracing.atmospheres import (
    HOUR,
    START,
    Atmosphere,
    model_fields,
    write_grid,
    write_model,
)

ATMOSPHERE = Atmosphere()
INSIDE, OUTSIDE = Site("IN", 45.3, 9.6, 0, 700.0), Site("OUT", 46.01, 10, 0, 0.0)
AXES = (46, 45), (9, 10), (0, 1)
GROUND_M = np.array([[[100.0, 1900.0], [1500.0, 300.0]]])


def at_sites(*paths, **span):
    files = [read_model_netcdf(Source(path)) for path in paths]
    return model_at_sites(files, [INSIDE, OUTSIDE], **span)


def surface(*names):
    fields = {
        "z": ("m**2 s**-2", 9.80665 * geopotential_height_m(GROUND_M, 45.5)),
        "sp": ("Pa", 100 * ATMOSPHERE.pressure_hpa(GROUND_M)),
        "msl": ("Pa", 101_300.0),
        "t2m": ("K", ATMOSPHERE.temperature_k(GROUND_M)),
        "d2m": ("K", ATMOSPHERE.temperature_k(GROUND_M) - 6),
    }
    return {name: fields[name] for name in names}


def test_pressure_levels_give_the_air_at_a_site_and_nothing_outside(tmp_path):
    path = write_model(tmp_path / "m.nc", hours=(0, 1, 2, 3))
    epochs, values = at_sites(path, start=START + HOUR, end=START + 2 * HOUR)
    assert list(epochs) == [START + HOUR, START + 2 * HOUR]
    for name, true in (ATMOSPHERE.air(700.0)._asdict() | ATMOSPHERE.zenith(700.0)).items():
        if name != "ipw_mm":
            assert_allclose(values[name][0], true, rtol=1e-3 if name == "zwd_m" else 2e-4)
    assert_allclose(values["a_hydrostatic"][0], 0.00123, atol=3e-5)
    assert all(np.isnan(array[1]).all() for array in values.values())


def test_levels_masked_under_the_ground_are_bridged_but_a_hole_is_not(tmp_path, notices):
    fields = model_fields(ATMOSPHERE, AXES[0])
    temperature_k = np.broadcast_to(fields["t"][1], (2, *fields["t"][1].shape[1:])).copy()
    temperature_k[0, :5], temperature_k[1, 12] = np.nan, np.nan
    _, values = at_sites(write_grid(tmp_path / "m.nc", *AXES, fields | {"t": ("K", temperature_k)}))
    assert_allclose(values["pressure_hpa"][0], [ATMOSPHERE.pressure_hpa(700), np.nan], atol=0.1)
    assert "missing or impossible" in notices[0].message


def test_levels_that_end_in_the_troposphere_give_no_gradient_or_mapping(tmp_path):
    _, values = at_sites(write_model(tmp_path / "m.nc", levels_hpa=[1000, 850, 700, 500, 300]))
    assert np.isfinite(values["tm_k"][0]).all()
    assert np.isnan([values["a_wet"], values["hydrostatic_gradient_north_m"]]).all()


@pytest.mark.parametrize("pressure", ["sp", "msl"])
def test_single_levels_are_brought_from_rough_terrain_to_the_antenna(tmp_path, pressure):
    terrain = write_grid(tmp_path / "z.nc", *AXES[:2], (-9999,), surface("z"))
    epochs, values = at_sites(
        write_grid(tmp_path / "s.nc", *AXES, surface(pressure, "t2m", "d2m")), terrain
    )
    assert list(epochs) == [START, START + HOUR]
    assert_allclose(values["pressure_hpa"][0], ATMOSPHERE.pressure_hpa(700), atol=0.1)
    assert_allclose(values["temperature_k"][0], ATMOSPHERE.temperature_k(700), atol=0.01)
    assert_allclose(values["vapour_hpa"][0], 8.3, atol=0.1)  # saturation at 4.3 °C
    assert np.isnan(values["a_hydrostatic"]).all()


def test_surface_pressure_is_not_used_without_the_models_terrain(tmp_path, notices):
    _, values = at_sites(write_grid(tmp_path / "s.nc", *AXES, surface("sp", "t2m")))
    assert np.isnan([values["pressure_hpa"], values["vapour_hpa"]]).all()
    assert "gives no pressure" in notices[-1].message
