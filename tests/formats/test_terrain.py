import gzip
import pickle
import sys

import numpy as np
import pyproj
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from gnssmet.core.errors import InputError
from gnssmet.formats import terrain
from gnssmet.formats.recognise import recognise
from gnssmet.formats.source import Source
from gnssmet.formats.terrain import write_terrain_netcdf
from gnssmet.geodesy.heights import geoid_undulation_m
from gnssmet.maps.surface import ground_altitude_m
from tests.simulated import campaign, mapped

LAT, LON = np.linspace(47, 49, 21), np.linspace(8, 11, 31)
PLACES = np.array([47.33, 48.5, 48.91]), np.array([8.07, 9.5, 10.77])


def slope_m(lat_deg, lon_deg):
    return 500 + 200 * (lat_deg - 47) + 100 * (lon_deg - 8)


def dataset(lat=LAT, lon=LON, heights=slope_m):
    values = heights(lat[:, None], lon) + np.zeros((len(lat), len(lon)))
    return xr.Dataset({"elevation": (("lat", "lon"), values)}, {"lat": lat, "lon": lon})


def read(path):
    return pickle.loads(pickle.dumps(recognise(Source(path)).read(Source(path))))


def saved(data, path, **options):
    data.to_netcdf(path, **options)
    return read(path)


def write_tiff(path, values, crs="EPSG:4326", corner=(7.95, 49.05), step=0.1, **options):
    rasterio = pytest.importorskip("rasterio")
    place = rasterio.Affine(step, 0, corner[0], 0, -step, corner[1])
    shape = dict(zip(("count", "height", "width"), values.shape, strict=True))
    with rasterio.open(
        path, "w", "GTiff", **shape, dtype=values.dtype, crs=crs, transform=place, **options
    ) as file:
        file.write(values)
    return path


LAYOUTS = {
    "plain": lambda d: d,
    "north first": lambda d: d.sortby("lat", ascending=False),
    "transposed": lambda d: d.transpose(),
    "GMT": lambda d: d.rename(elevation="z", lat="y", lon="x"),
    "GDAL": lambda d: d.rename(elevation="Band1"),
    "one time": lambda d: d.expand_dims("time"),
    "past 360": lambda d: d.assign_coords(lon=d["lon"] + 360),
    "feet": lambda d: d.assign(elevation=(d["elevation"] / 0.3048).assign_attrs(units="ft")),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_ground(layout, tmp_path):
    found = saved(LAYOUTS[layout](dataset()), tmp_path / "heights")
    assert_allclose(ground_altitude_m([found], *PLACES), slope_m(*PLACES), atol=0.01)


def test_a_compressed_classic_file_is_read(tmp_path):
    dataset().to_netcdf(tmp_path / "a.nc", format="NETCDF3_CLASSIC")
    (tmp_path / "a.nc.gz").write_bytes(gzip.compress((tmp_path / "a.nc").read_bytes()))
    assert_allclose(
        ground_altitude_m([read(tmp_path / "a.nc.gz")], *PLACES), slope_m(*PLACES), atol=0.01
    )


@pytest.mark.parametrize("most", [3000, 7])
def test_both_formats_place_their_cells_alike_also_when_thinned(most, tmp_path, monkeypatch):
    monkeypatch.setattr(terrain, "MAX_WINDOW_NODES", most)
    tiff = write_tiff(tmp_path / "a", dataset()["elevation"].to_numpy()[None, ::-1].astype("i2"))
    for found in (read(tiff), saved(dataset(), tmp_path / "b")):
        places = np.array([47.33, 48.5, 48.55]), np.array([8.07, 9.5, 10.7])
        assert_allclose(ground_altitude_m([found], *places), slope_m(*places), atol=1)


def test_projected_models_are_placed(tmp_path):
    crs, x_m, y_m = pyproj.CRS(25832), np.arange(4e5, 7e5, 5e3), np.arange(55e5, 52e5, -5e3)
    lon_deg, lat_deg = pyproj.Proj(crs)(*np.meshgrid(x_m, y_m), inverse=True)
    heights_m = slope_m(lat_deg, lon_deg)
    write_terrain_netcdf(tmp_path / "a", (x_m, y_m), heights_m, crs.to_wkt(), {})
    write_tiff(tmp_path / "b", heights_m[None], "EPSG:25832", (4e5 - 2500, 55e5 + 2500), 5e3)
    for name in "ab":
        assert_allclose(
            ground_altitude_m([read(tmp_path / name)], *PLACES), slope_m(*PLACES), atol=0.1
        )


@pytest.mark.parametrize("west_deg", [0, -180])
def test_a_global_model_has_no_seam(west_deg, tmp_path):
    def waves_m(_, lon_deg):
        return 2000 + 1000 * np.sin(np.radians(lon_deg))

    data = dataset(np.arange(-89.5, 90), west_deg + np.arange(0.5, 360), waves_m)
    lon_deg = np.array([-180, -179.7, -0.2, 0, 0.3, 179.8])
    heights_m = ground_altitude_m([saved(data, tmp_path / "a")], np.full(6, 66.0), lon_deg)
    assert_allclose(heights_m, waves_m(0, lon_deg), atol=0.1)


def test_the_finer_model_wins_and_the_coarser_fills_its_voids(tmp_path):
    fine = dataset()
    fine["elevation"][:8] = -32768
    coarse = dataset(LAT[::5], LON[::5], lambda *_: 77.0)
    models = [saved(coarse, tmp_path / "a"), saved(fine, tmp_path / "b")]
    assert_allclose(ground_altitude_m(models, *PLACES), [77, *slope_m(*PLACES)[1:]], atol=0.01)


def test_the_sea_is_at_zero_but_the_qattara_depression_is_not(tmp_path):
    found = saved(
        dataset(np.arange(28, 34, 0.1), np.arange(25, 30, 0.1), lambda *_: -90.0), tmp_path / "a"
    )
    assert_allclose(
        ground_altitude_m([found], np.array([33.0, 29.6]), np.array([27.0, 27.0])), [0, -90]
    )


def test_etopo_has_the_alps_a_flat_sea_and_low_land(shared):
    found = read(shared / "weather/terrain/etopo20.cdf")
    places = [(46.5, 8.2), (47.0, 20.2), (43.4, 7.6), (54.0, 3.0), (-20.0, 180.0), (29.5, 26.85)]
    alps, plain, *sea, qattara = ground_altitude_m([found], *np.transpose(places))
    assert 1800 < alps < 2800
    assert 70 < plain < 110
    assert sea == pytest.approx([0, 0, 0], abs=25)
    assert -133 < qattara < -20


def test_weather_models_and_results_are_not_claimed(shared):
    others = [*(shared / "weather/nwp").iterdir(), *mapped().folder.glob("[is]*.nc")]
    for path in [*others, campaign().folder / "truth.nc"]:
        assert not any(each.recognises(Source(path)) for each in terrain.FORMATS), path


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (np.ones((2, 5, 5), "f4"), {}, "not an elevation model"),
        (np.ones((1, 5, 5), "u1"), {}, "not an elevation model"),
        (np.ones((1, 5, 5), "f4"), {"crs": None}, "known, upright grid"),
        (np.full((1, 25, 35), 45_000, "f4"), {}, "in metres"),
    ],
)
def test_other_tiffs_are_refused(values, options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        ground_altitude_m([read(write_tiff(tmp_path / "a.tif", values, **options))], *PLACES)


def test_a_tiff_in_local_coordinates_is_refused(tmp_path):
    local = 'LOCAL_CS["site",UNIT["metre",1]]'
    with pytest.raises(InputError, match="not tied to the Earth"):
        read(write_tiff(tmp_path / "a.tif", np.zeros((1, 3, 3), "i2"), crs=local))


def test_geotiff_without_its_extra_says_what_to_install(tmp_path, monkeypatch):
    (tmp_path / "a.tif").write_bytes(b"II*\0" + bytes(100))
    monkeypatch.setitem(sys.modules, "rasterio", None)
    with pytest.raises(InputError, match=r"gnssmet\[geotiff\]"):
        read(tmp_path / "a.tif")


@pytest.fixture(scope="module")
def whole_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("terrain")
    dataset().to_netcdf(folder / "a", format="NETCDF3_CLASSIC")
    write_tiff(folder / "b", dataset()["elevation"].to_numpy()[None].astype("i2"))
    return folder


@given(name=st.sampled_from("ab"), at=st.integers(0, 1500), byte=st.none() | st.integers(0, 255))
def test_damage_gives_heights_or_our_error(whole_files, name, at, byte):
    data = (whole_files / name).read_bytes()
    path = whole_files / f"damaged-{name}-{at}-{byte}"
    path.write_bytes(data[:at] if byte is None else data[:at] + bytes([byte]) + data[at + 1 :])
    try:
        heights_m = ground_altitude_m([read(path)], *PLACES)
    except InputError:
        return
    assert not (np.abs(heights_m) > 9000).any()


def ellipsoidal_m(lat_deg, lon_deg):
    return slope_m(lat_deg, lon_deg) + geoid_undulation_m(*np.broadcast_arrays(lat_deg, lon_deg))


@pytest.mark.parametrize(
    ("heights", "attributes", "crs"),
    [
        (ellipsoidal_m, {"standard_name": "height_above_reference_ellipsoid"}, None),
        (ellipsoidal_m, {"vertical_datum": "WGS84 ellipsoid"}, None),
        (ellipsoidal_m, {}, "EPSG:4979"),
        (slope_m, {"long_name": "height above the geoid"}, "EPSG:4326"),
        (lambda *place: slope_m(*place) * 3937 / 1200, {}, "EPSG:4326+6360"),
        (lambda *place: -slope_m(*place), {"positive": "down"}, None),
    ],
)
def test_a_netcdfs_vertical_datum_and_unit_are_obeyed(tmp_path, heights, attributes, crs):
    data = dataset(heights=heights)
    data["elevation"].attrs |= attributes | ({"grid_mapping": "crs"} if crs else {})
    data["crs"] = (), 0, pyproj.CRS(crs).to_cf() if crs else {}
    found = saved(data, tmp_path / "heights")
    assert_allclose(ground_altitude_m([found], *PLACES), slope_m(*PLACES), atol=0.1)


@pytest.mark.parametrize(
    ("heights", "crs"),
    [
        (ellipsoidal_m, "EPSG:4979"),
        (slope_m, "EPSG:4326+3855"),
        (lambda *place: slope_m(*place) * 3937 / 1200, "EPSG:4326+6360"),
    ],
)
def test_a_geotiffs_vertical_datum_and_unit_are_obeyed(tmp_path, heights, crs):
    found = read(write_tiff(tmp_path / "heights", heights(LAT[::-1, None], LON)[None], crs))
    assert_allclose(ground_altitude_m([found], *PLACES), slope_m(*PLACES), atol=0.1)


def test_a_region_cut_across_the_seam(tmp_path):
    cut = dataset().assign_coords(lon=(LON - 9.5).round(6) % 360).sortby("lon")
    found = ground_altitude_m([saved(cut, tmp_path / "heights")], PLACES[0], PLACES[1] - 9.5)
    assert_allclose(found, slope_m(*PLACES), atol=0.01)
