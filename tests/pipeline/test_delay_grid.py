import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from gnssmet.api.export import export
from gnssmet.api.sample import sample
from gnssmet.core.errors import InputError
from tests.maps.networks import scattered, solved_run

AT, BOUNDS = "2024-07-12T12:20", (47.8, 48.2, 8.7, 9.4)


def slope_m(lat_deg, lon_deg):
    return 600 + 500 * (lat_deg - 48) + 300 * (lon_deg - 9)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("gacos")
    lat, lon = np.arange(47, 49.001, 0.01), np.arange(8, 10.001, 0.01)
    (folder / "in").mkdir()
    model = xr.DataArray(slope_m(lat[:, None], lon), {"lat": lat, "lon": lon}, name="elevation")
    model.to_netcdf(folder / "in/hills.nc")
    solved = solved_run(folder, scattered(10, width_km=100, relief_m=1000))
    (folder / "in/hills.nc").unlink()
    return solved


def test_the_cells_are_the_terrains_and_hold_the_sampled_delays(run, tmp_path, gnssmet_cli):
    options = "--at", AT, "--bounds", ",".join(map(str, BOUNDS)), "--to", tmp_path
    assert gnssmet_cli("export", run.folder, "--format", "gacos", *options)[0] == 0
    keys = dict(line.split() for line in (tmp_path / "20240712.ztd.rsc").read_text().splitlines())
    grid = [float(keys[key]) for key in ("Y_FIRST", "X_FIRST", "Y_STEP", "X_STEP")]
    assert grid == pytest.approx([48.2, 8.7, -0.01, 0.01])
    assert (keys["FILE_LENGTH"], keys["WIDTH"]) == ("40", "70")
    row, column = np.indices((40, 70)).reshape(2, -1) + 0.5
    place = {"lat_deg": 48.2 - 0.01 * row, "lon_deg": 8.7 + 0.01 * column}
    points = pd.DataFrame(place).assign(altitude_m=slope_m(**place), time=AT)
    found_m = np.fromfile(tmp_path / "20240712.ztd", "<f4")
    assert_allclose(found_m, sample(run, points)["ztd_m"], atol=5e-4)


def test_an_area_beyond_the_stations_has_no_holes_but_a_warning(run, tmp_path, notices):
    export(run, "gacos", tmp_path, at=AT, bounds_deg=(47.9, 48.1, 12.5, 14))
    found_m = np.fromfile(tmp_path / "20240712.ztd", "<f4")
    assert ((found_m > 1.8) & (found_m < 2.6)).all()
    assert any("too far from the stations" in notice.message for notice in notices)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"at": None}, "one time and one area"),
        ({"at": "2024-07-13T12:00"}, "no three of its stations"),
        ({"bounds_deg": (8.7, 9.4, 47.8, 48.2)}, "over 500 km"),
        ({"bounds_deg": (48.2, 47.8, 8.7, 9.4)}, "no area"),
    ],
)
def test_what_cannot_be_exported_is_refused(run, tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        export(run, "gacos", tmp_path / "out", **{"at": AT, "bounds_deg": BOUNDS} | options)
    assert not (tmp_path / "out").exists()
