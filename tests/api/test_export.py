import json
import re
import shutil
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_allclose
from rasterio.warp import transform

import gnssmet
from benchmarks.tomography import errors_pct
from gnssmet.api import export as exporting
from gnssmet.api.export import EXPORTS, export
from gnssmet.api.open_run import open_run
from gnssmet.api.solve import solve
from gnssmet.core.errors import InputError
from gnssmet.formats.format import SIMULATED
from gnssmet.formats.solution_file import read_water, write_water
from gnssmet.inputs.survey import find_sources
from gnssmet.tomography import design_matrix
from tests.simulated import campaign, mapped, solved

pytestmark = pytest.mark.usefixtures("notices")
SWD_COLUMNS = ["mjd", "station", "satellite", "swd_m", "elevation_deg", "azimuth_deg"]


@pytest.fixture
def run():
    return mapped()


def altered(run, folder, change=lambda water: water, **record):
    """A copy of a run, with its tables changed and these entries in run.json."""
    shutil.copytree(run, folder)
    with write_water(folder / "solution.nc") as file:
        file.append(change(read_water(run.folder / "solution.nc")))
    (folder / "run.json").write_text(json.dumps(run.record | record))
    return open_run(folder)


@pytest.fixture(scope="module")
def unmarked(tmp_path_factory):
    """The run as if it had been observed."""
    return altered(mapped(), tmp_path_factory.mktemp("unmarked") / "run", simulated=False)


def read_swd(path):
    return pd.read_csv(path, sep=r"\s+", names=SWD_COLUMNS)


def test_swd_has_atoms_six_columns_and_its_stations_beside_it(run, tmp_path, gnssmet_cli):
    code, out, _ = gnssmet_cli("export", run.folder, "--format", "swd", "--to", tmp_path / "a.SWD")
    assert (code, "a.NEU" in out) == (0, True)
    rows = read_swd(tmp_path / "a.SWD")
    assert_allclose(
        rows["mjd"],
        run.slants["time_gps"].map(pd.Timestamp.to_julian_date) - 2_400_000.5,
        atol=6e-6,
        rtol=0,
    )
    assert_allclose(rows[SWD_COLUMNS[3:]], run.slants[SWD_COLUMNS[3:]], atol=5.1e-5, rtol=0)
    assert (
        rows[SWD_COLUMNS[1:3]].to_numpy().tolist()
        == run.slants[SWD_COLUMNS[1:3]].to_numpy().tolist()
    )
    places = pd.read_csv(tmp_path / "a.NEU", sep=r"\s+", header=None, index_col=0)
    expected = run.stations.set_index("station").loc[places.index]
    assert_allclose(places, expected[["lat_deg", "lon_deg", "height_m"]], atol=5.1e-4, rtol=0)


def test_exports_that_cannot_be_read_back_are_not_taken_for_inputs(run, tmp_path):
    for name, to in ("swd", "a.SWD"), ("rays", "a.nc"), ("geotiff", "frames"), ("cost716", "a"):
        export(run.folder, name, tmp_path / to, end="2024-07-12T12:10")
    assert [source.path.name for source in find_sources([tmp_path])] == ["a"]


def test_filters_keep_exactly_what_they_name(run, tmp_path, gnssmet_cli):
    start, end = "2024-07-12T12:33", "2024-07-12T12:42"  # between two epochs of the series
    filters = "--start", start, "--end", end, "--stations", "karl,STUT", "--min-elevation", 25
    assert (
        gnssmet_cli("export", run.folder, "--format", "swd", "--to", tmp_path / "a", *filters)[0]
        == 0
    )
    expected = run.slants.query(
        "@start <= time_gps <= @end and station in ['KARL', 'STUT'] and elevation_deg >= 25"
    )
    assert expected["time_gps"].nunique() == 4
    assert_allclose(read_swd(tmp_path / "a")["swd_m"], expected["swd_m"], atol=1e-4)


def test_days_join_without_loss_or_repetition_across_new_year(tmp_path):
    run = solved(centre=(-33.0, -70.5), start="2023-12-31T23:00", stations=3)
    export(run, "swd", tmp_path / "a.swd")
    assert_allclose(read_swd(tmp_path / "a.swd")["swd_m"], run.slants["swd_m"], atol=1e-4)
    export(run, "sinex-tro", tmp_path / "a.tro")
    zenith = (tmp_path / "a.tro").read_text().split("TROP/SOLUTION")[1].splitlines()[2:-1]
    assert len({row[:25] for row in zenith}) == len(zenith) == len(run.zenith)
    assert {row[11:19] for row in zenith} == {"2023:365", "2024:001"}


def test_the_ray_matrix_times_true_densities_gives_true_slant_water(run, tmp_path, monkeypatch):
    monkeypatch.setattr(design_matrix, "RAYS_AT_ONCE", 500)
    export(run, "rays", tmp_path / "rays.nc", voxel_km=2)
    rays = xr.load_dataset(tmp_path / "rays.nc")
    errors = errors_pct(rays, campaign(), every=6)
    assert len(errors) > 150
    assert np.abs(errors).max() < 2
    assert_allclose(rays["slant_water_sigma_mm"], run.slants["slant_water_sigma_mm"])
    assert 0 < rays["elevation_deg"][rays["leaves_side"]].max() < 14


def test_a_stated_grid_is_kept_and_stations_beyond_it_are_named(run, tmp_path, notices):
    grid = {"bounds_deg": [48.7, 49.3, 8.0, 9.5], "heights_m": [0, 2000, 9000]}
    export(run, "rays", tmp_path / "rays.nc", **grid)
    rays = xr.load_dataset(tmp_path / "rays.nc")
    assert [*rays["lat_edge"][[0, -1]], *rays["lon_edge"][[0, -1]]] == grid["bounds_deg"]
    assert list(rays["height_edge"]) == grid["heights_m"]
    assert set(rays["station"].values) == set(rays["site"].values) == {"KARL", "STUT"}
    assert sum("FREU" in n.message and "TUEB" in n.message for n in notices) == 1


def test_gdal_finds_each_cell_of_a_geotiff_at_its_latitude_and_longitude(run, tmp_path):
    files = export(run, "geotiff", tmp_path, start="2024-07-12T12:30", end="2024-07-12T13:29")
    assert [name[-17:] for name in files["file"]] == ["20240712T1230.tif", "20240712T1300.tif"]
    with run.maps as maps, rasterio.open(files["file"][1]) as image:
        cells = maps.isel(time=2)[["ipw", "ipw_sigma"]].to_dataframe()
        # Points near a cell's corners would fall into its neighbours if it were misplaced.
        for shift in (-0.003, 0.003):
            xy = transform("EPSG:4326", image.crs, *(cells[["lon", "lat"]].to_numpy().T + shift))
            rows, columns = rasterio.transform.rowcol(image.transform, *xy)
            assert_allclose(image.read()[:, rows, columns].T, cells[["ipw", "ipw_sigma"]])
        assert cells["ipw"].nunique() > 100
        assert np.isnan(image.nodata)


def test_slants_csv_can_be_left_to_the_export(tmp_path):
    given = campaign(stations=3, hours=2, start="2024-07-12T23:00", interval_s=180)
    table = solve(given, tmp_path / "run").folder / "slants.csv"
    expected = table.read_bytes()
    assert b"2024-07-12T" in expected
    assert b"2024-07-13T" in expected
    lean = solve(given, tmp_path / "run", settings={"output.slants_csv": False})
    assert not table.exists()
    export(lean, "slants-csv", tmp_path / "all.csv")
    assert (tmp_path / "all.csv").read_bytes() == expected
    export(lean, "slants-csv", tmp_path / "high.csv", min_elevation_deg=40)
    assert len(pd.read_csv(tmp_path / "high.csv")) == (lean.slants["elevation_deg"] >= 40).sum()


def briefly(format):
    """The options of a small export."""
    if format == "gacos":
        return {"at": "2024-07-12T12:15", "bounds_deg": (48.4, 48.8, 8.4, 8.9)}
    return {"end": "2024-07-12T12:15"}


@pytest.mark.parametrize("format", EXPORTS)
def test_only_exports_of_simulations_say_so(run, unmarked, tmp_path, format):
    def marked(source, to):
        files = export(source, format, to / "export", **briefly(format))["file"]
        assert len(files)
        return any(
            SIMULATED.encode() in path.read_bytes().replace(b"_", b" ")
            for path in to.rglob("*.*" if format in ("geotiff", "gacos") else "*")
        )

    assert marked(run, tmp_path / "a")
    assert not marked(unmarked, tmp_path / "b")


@pytest.mark.parametrize("format", EXPORTS)
def test_hostile_names_stay_text(run, unmarked, tmp_path, format):
    names = ["<script>", "=1+1", "a\"b' é\n-X", "../../x"]
    renamed = dict(zip(run.stations["station"], names, strict=True))

    def rename(water):
        tables = {name: getattr(water, name) for name in ("stations", "zenith", "slants")}
        return replace(
            water, **{k: t.assign(station=t["station"].map(renamed)) for k, t in tables.items()}
        )

    hostile = altered(
        run, tmp_path / "run", rename, name="../<script>\n%=ENDTRO\n", simulated=False
    )
    ours, plain = (
        export(source, format, tmp_path / to / "deep" / "export", **briefly(format))["file"]
        for source, to in ((hostile, "a"), (unmarked, "b"))
    )
    assert [name.replace(str(tmp_path / "a"), str(tmp_path / "b")) for name in ours] == list(plain)
    if format == "rays":
        assert set(xr.load_dataset(ours[0])["station"].values) == set(names)
    elif format == "slants-csv":
        assert set(pd.read_csv(ours[0])["station"]) == {*names} - {"=1+1"} | {"'=1+1"}
    elif format == "bufr":
        assert set(gnssmet.read(ours[0])["station"]) == {"_SCR", "_1_1", "A_B_", "____"}
    elif format not in ("geotiff", "gacos"):
        with open(ours[0], encoding="ascii") as text, open(plain[0]) as other:  # noqa: PTH123
            rows, expected = list(text), list(other)
        assert len(rows) == len(expected)
        assert not any(re.match(r"\s*[=<.'\"]", row) for row in rows)


@pytest.mark.parametrize(
    "name", ["solution.nc", "run.json", "x/../slants.csv", ".gnssmet/lock", "link"]
)
def test_a_runs_own_files_are_not_replaced(run, tmp_path, name):
    own = open_run(shutil.copytree(run, tmp_path / "run"))
    (own.folder / "link").symlink_to("zenith.csv")
    before = {path: path.read_bytes() for path in own.folder.iterdir() if path.is_file()}
    for source in (own, run):
        with pytest.raises(InputError, match="belongs to a run"):
            export(source, "sinex-tro", own.folder / name)
    assert before == {path: path.read_bytes() for path in own.folder.iterdir() if path.is_file()}


def test_a_full_disk_leaves_the_earlier_export(run, tmp_path, monkeypatch):
    def fail(_, delays, stations):
        delays.write_text("half")
        raise OSError(28, "No space left on device")

    (tmp_path / "a.swd").write_text("earlier")
    monkeypatch.setattr(exporting, "write_swd", fail)
    with pytest.raises(InputError, match="No space left"):
        export(run, "swd", tmp_path / "a.swd")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a.swd": "earlier"}


def test_a_missing_extra_is_named(run, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "rasterio.io", None)
    with pytest.raises(InputError, match=r"gnssmet\[geotiff\]"):
        export(run, "geotiff", tmp_path)


def test_a_run_without_slants_gives_zenith_formats_only(run, tmp_path):
    summary = run.record["summary"] | {"slants": 0}
    bare = altered(
        run, tmp_path / "run", lambda w: replace(w, slants=w.slants[:0]), summary=summary
    )
    for format in ("sinex-tro", "cost716"):
        export(bare, format, tmp_path / format)
        text = (tmp_path / format).read_text()
        assert "KARL" in text
        assert not re.search(r"SLANT|G\d\d", text)
    with pytest.raises(InputError, match="holds no slants"):
        export(bare, "rays", tmp_path / "rays.nc")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--format csv", "Choose swd, sinex-tro"),
        ("--format swd --stations NONE", "no station NONE. Choose among FREU"),
        ("--format swd --start 2030-01-01", "The run spans 2024-07-12T12:00"),
        ("--format cost716 --start 2024-07-12T15:00", "passes the filters"),
        ("--format geotiff --end 2024-07-12", "no frame passes"),
        ("--format swd --start noon", "write a time as"),
        ("--format swd --start 2024-07-13 --end 2024-07-12", "before the start"),
        ("--format swd --min-elevation 90", "no slant passes"),
        ("--format swd --min-elevation nan", "no elevation"),
        ("--format geotiff --stations KARL", "does not apply to geotiff"),
        ("--format rays --heights 500,9000", "do not enclose KARL at"),
        ("--format rays --heights 0;500", "not a list of numbers"),
        ("--format rays --bounds 10,11,10,11", "No station lies within"),
    ],
)
def test_bad_options_get_one_message_and_no_file(run, tmp_path, gnssmet_cli, options, message):
    code, _, error = gnssmet_cli("export", run.folder, "--to", tmp_path / "x", *options.split())
    assert code == 2
    assert message in error
    assert not list(tmp_path.iterdir())


def test_a_guessed_pressure_is_never_passed_off_as_measured(run, tmp_path):
    def guess_once(water):
        sources = water.zenith["met_source"].mask(water.zenith.index == 0, "gpt")
        return replace(water, zenith=water.zenith.assign(met_source=sources))

    mixed = altered(run, tmp_path / "run", guess_once)
    for format, words in (("sinex-tro", ["NONE"]), ("cost716", ["NONE", *["OBS/LOCAL"] * 3])):
        export(mixed, format, tmp_path / format)
        sources = r"(?m)^(?: SOURCE OF MET/DATA|XXXX +GNSSMET).* (NONE|NWP|OBS/LOCAL)"
        assert re.findall(sources, (tmp_path / format).read_text()) == words


def without_residuals(water, rows):
    slants = water.slants
    return replace(water, slants=slants.assign(residual_m=slants["residual_m"].mask(rows(slants))))


def test_every_export_marks_the_slants_that_are_only_modelled(run, tmp_path, notices):
    low = altered(
        run, tmp_path / "low", lambda w: without_residuals(w, lambda s: s["elevation_deg"] < 20)
    )
    modelled = low.slants["residual_m"].isna()
    for name in ("swd", "rays", "sinex-tro", "cost716"):
        notices.clear()
        export(low, name, tmp_path / name)
        assert sum("only modelled" in notice.message for notice in notices) == 1

    ranges = re.findall(r"(\d+)-(\d+)", (tmp_path / "swd.MODELLED.txt").read_text())
    lines = [line - 1 for first, last in ranges for line in range(int(first), int(last) + 1)]
    assert lines == np.flatnonzero(modelled).tolist()
    assert xr.load_dataset(tmp_path / "rays")["modelled"].to_numpy().tolist() == modelled.tolist()
    counted = f"{modelled.sum():,} of {len(modelled):,} slants are only modelled"
    assert counted in (tmp_path / "sinex-tro").read_text()
    assert (tmp_path / "cost716").read_text().count("SLANTS ONLY MODELLED") == len(run.stations)


@pytest.mark.parametrize("name", ["sinex-tro", "cost716"])
def test_modelled_slants_do_not_come_back_as_measured(run, tmp_path, name, gnssmet_cli):
    bare = altered(run, tmp_path / "bare", lambda w: without_residuals(w, lambda s: s["swd_m"] > 0))
    export(bare, name, tmp_path / "exported")
    _, out, _ = gnssmet_cli("solve", tmp_path / "exported", "--out", tmp_path / "again")
    summary = open_run(tmp_path / "again").record["summary"]
    assert summary["modelled_slants"] == summary["slants"] > 0
    assert "all only modelled" in out
