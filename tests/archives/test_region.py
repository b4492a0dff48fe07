"""Stations by region, and weather, with the default addresses on a mirror."""

import gzip
import io
import json
import logging
import os
import zipfile
from datetime import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gnssmet
from gnssmet.archives import era5
from gnssmet.archives.region import stations_within, thinned
from gnssmet.archives.store import cache_folder
from gnssmet.geodesy.frames import geodetic_to_ecef
from tests.archives.test_station_lists import CORS, EPN, IGS, NGL, NGL_HEADING

pytestmark = pytest.mark.usefixtures("notices")
PLACES = {"AAAA": (50.2, -1.0), "BBBB": (51.0, -0.8), "CCCC": (50.5, 0.6), "DDDD": (50.6, -0.3)}
HOLDINGS = "geodesy.unr.edu/NGLStationPages/DataHoldings.txt"
IGRA = "www.ncei.noaa.gov/data/integrated-global-radiosonde-archive"
CDS = "cds.climate.copernicus.eu"
ERA5 = f"{CDS}/reanalysis-era5-pressure-levels/2024/era5_20240712_53_-3_48_3.nc"


def zipped(members):
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def ngl_year(name, days):
    """In NGL's layout, with its wrong list of fields."""
    xyz = " ".join(f"{m:12.3f}" for m in geodetic_to_ecef(*PLACES[name], 100.0))

    def text(day):
        rows = "".join(
            f" {name} 24:{day}:{s:05d} 2450.0  2.4 170.0 0.57 0.37  -0.45 0.58  27.00 0.55 280.0\n"
            for s in range(0, 86_400, 1800)
        )
        return (
            f"%=TRO 1.00 NGL 25:198:20675 NGL 24:{day}:00000 24:{day}:86100 P {name}\n"
            "+TROP/DESCRIPTION\n"
            " SOLUTION_FIELDS_1             TRODRY TROWET STDDEV TGETOT STDDEV TGNTOT STDDEV\n"
            " SOLUTION_FIELDS_2             PWV    STDDEV WMTEMP\n-TROP/DESCRIPTION\n"
            f"+TROP/STA_COORDINATES\n {name}  A    1 P {xyz} IGS20_ NGL\n-TROP/STA_COORDINATES\n"
            "+TROP/SOLUTION\n"
            "*SITE ___EPOCH____ TROTOT _SIG TRWET TGETOT _SIG TGNTOT _SIG WVAPOR _SIG MTEMP\n"
            f"{rows}-TROP/SOLUTION\n%=ENDTRO\n"
        )

    return zipped({f"{name}.2024.{d}.trop.gz": gzip.compress(text(d).encode()) for d in days})


def ngl_address(name):
    return f"geodesy.unr.edu/gps_timeseries/IGS20/trop/{name}/{name}.2024.trop.zip"


@pytest.fixture
def region(archive):
    """A network.toml for a box across the prime meridian, whose delays the mirror has."""
    rows = [
        f"{name} {lat} {lon % 360} 100.0 1 2 3 2010-01-01 2024-07-20 2024-07-30 5000\n"
        for name, (lat, lon) in (PLACES | {"AWAY": (40.0, 0.0)}).items()
    ]
    archive.files = {ngl_address(name): ngl_year(name, (193, 194, 195)) for name in PLACES}
    archive.files[HOLDINGS] = "".join([NGL_HEADING, *rows]).encode()
    return gnssmet.init(out="box", bounds=(50, 52, -2, 1), start="2024-07-12", source="ngl")


def test_a_box_and_a_date_give_a_map(archive, region, gnssmet_cli):
    options = ["--bounds", "50,52,-2,1", "--start", "2024-07-12", "--source", "ngl"]
    assert "gnssmet run network.toml --fetch" in gnssmet_cli("init", *options)[1]
    command = ["run", "network.toml", "--out", "out", "--no-pictures", "--set", "map.grid_km=10"]
    command += ["--set", f"fetch.mirror={archive.url}"]
    assert "gnssmet run network.toml --fetch" in " ".join(gnssmet_cli(*command)[2].split())
    assert gnssmet_cli(*command, "--fetch")[0] == 0
    run = gnssmet.open_run("out")
    assert run.record["summary"]["stations"] == sorted(PLACES)
    assert len(run.record["inputs"]) == len(PLACES)  # the wanted day of each year
    assert float(run.maps["ipw"].mean()) == pytest.approx(run.zenith["ipw_mm"].mean(), abs=2)
    archive.asked.clear()
    gnssmet.fetch("network.toml", settings=archive.mirror)
    assert not set(archive.asked) & set(archive.files)


def test_a_year_that_lacked_a_day_is_fetched_again_and_another_stations_is_refused(
    archive, region, notices
):
    def status():
        files = gnssmet.fetch(region, settings=archive.mirror)
        return list(files[files["kind"] == "solution"]["status"])

    archive.files[ngl_address("AAAA")] = [ngl_year("AAAA", [193]), ngl_year("AAAA", [193, 194])]
    archive.files[ngl_address("BBBB")] = ngl_year("CCCC", [194])
    assert status() == ["missing", "missing", "fetched", "fetched"]
    assert any("CCCC lies" in notice.message for notice in notices)
    for path in cache_folder().rglob("*.zip"):
        os.utime(path, (datetime(2024, 7, 13).timestamp(),) * 2)
    assert status() == ["fetched", "missing", "kept", "kept"]


def test_a_blocked_list_is_named_as_the_cause(archive, region):
    archive.files[HOLDINGS] = 403
    with pytest.raises(gnssmet.InputError, match=r"No delays could be fetched: .*HTTP 403"):
        gnssmet.run(region, settings=archive.mirror, fetch=True)


def test_listed_stations_are_fetched_under_their_long_names(archive):
    row = "STUT00SIM,1,2,3,48.780,9.170,340.0,RECEIVER\n"
    path = "igs.bkg.bund.de/root_ftp/IGS/obs/2024/194/STUT00SIM_R_20241940000_01D_30S_MO.crx.gz"
    archive.files = {
        "files.igs.org/pub/station/general/IGSNetwork.csv": (IGS + row).encode(),
        "epncb.oma.be/_networkdata/stationlist.php": EPN.encode(),
        "geodesy.noaa.gov/corsdata/coord/coord_20/itrf2020_geo.comp.txt": CORS.encode(),
        path: archive.files["daily/STUT00SIM_2024194.rnx.gz"],
    }
    network = gnssmet.init(out="box", bounds="48,49,9,10", start="2024-07-12")
    files = gnssmet.fetch(network, settings=archive.mirror).set_index("kind")
    assert list(files.loc["station list", "status"]) == ["fetched"] * 3
    assert list(files.loc["observations", ["station", "status"]]) == ["STUT00SIM", "fetched"]


def test_lists_are_merged_and_cut_in_space_and_time(tmp_path):
    def within(bounds_deg, year, *texts):
        for number, text in enumerate(texts):
            (tmp_path / str(number)).write_text(text)
        lists = [gnssmet.read(tmp_path / str(number)) for number in range(len(texts))]
        span = datetime(year, 1, 1), datetime(year, 1, 2)
        return list(stations_within(lists, bounds_deg, *span)["station"])

    everywhere = (-90, 90, -180, 180)
    merged = ["AB02", "BRUS00BEL", "BRUX00BEL", "GODE00USA"]
    assert within(everywhere, 2020, IGS, EPN, CORS) == merged
    assert within((50, 55, 170, -160), 2020, IGS, CORS) == ["AB02"]
    assert [within(everywhere, year, NGL) for year in (2000, 2010, 2020)] == [
        [],
        ["00NA", "P090"],
        ["P090"],
    ]


def test_thinning_keeps_the_spread_and_the_active():
    lon_deg = [0.0, 0.1, 0.2, 5.0, 9.9, 10.0, 20.0]
    rows = pd.DataFrame({"lat_deg": 50.0, "lon_deg": lon_deg, "active": np.less(lon_deg, 15)})
    assert list(thinned(rows, 3)["lon_deg"]) == [0.0, 5.0, 10.0]


def test_soundings_of_the_days_come_from_working_stations_nearby(archive, region):
    def listed(name, lat_deg, last):
        return f"{name} {lat_deg:8.4f} {-0.3:9.4f}   50.0    {'SOMEWHERE':30} 1950 {last}  10000\n"

    def sounding(day):
        return (
            f"#UKM00003882 2024 07 {day} 00 2315    2 ncdc-gts ncdc-gts  506000    -3000\n"
            "21     0 101000B   50   150B  800    30   200    30 \n"
            "10   300  85000  1500B   60B  700    50   220    90 \n"
        )

    stations = [("UKM00003882", 50.6, 2024), ("UKM00003001", 50.6, 1990), ("UKM00003002", 58, 2024)]
    archive.files |= {
        f"{IGRA}/doc/igra2-station-list.txt": "".join(listed(*s) for s in stations).encode(),
        f"{IGRA}/access/data-por/UKM00003882-data.txt.zip": zipped(
            {"UKM00003882-data.txt": "".join(map(sounding, (11, 12, 13, 14)))}
        ),
    }
    gnssmet.fetch(region, settings=archive.mirror | {"fetch.sondes": True})
    files = sorted(region.parent.glob("files/fetched/sondes/*/*/*"))
    assert [file.read_text() for file in files] == [sounding(12), sounding(13)]
    assert not [name for name in archive.asked if "UKM0000300" in name]


@pytest.fixture
def model(tmp_path):
    """A day of ERA5 as the CDS lays it out."""
    hpa = np.array([1000.0, 850, 700, 500, 300, 100])
    axes = {
        "valid_time": pd.date_range("2024-07-12", periods=4, freq="6h"),
        "pressure_level": ("pressure_level", hpa, {"units": "hPa"}),
        "latitude": ("latitude", [53.0, 48.0], {"units": "degrees_north"}),
        "longitude": ("longitude", [-3.0, 3.0], {"units": "degrees_east"}),
    }
    profiles = {
        "z": (287.05 * 260 * np.log(1013 / hpa), "m**2 s**-2"),
        "t": (np.full(6, 260.0), "K"),
        "q": (1e-3 * (hpa / 1000) ** 3, "kg kg**-1"),
    }
    fields = {
        name: (list(axes), np.ones((4, 6, 2, 2)) * values[:, None, None], {"units": units})
        for name, (values, units) in profiles.items()
    }
    xr.Dataset(fields, axes).to_netcdf(tmp_path / "model.nc")
    return (tmp_path / "model.nc").read_bytes()


@pytest.mark.parametrize("name", [ERA5, ERA5.replace("_53_-3_48_3", "")])
def test_a_static_mirror_gives_era5_without_a_key(archive, region, model, name):
    archive.files[name] = model
    run = gnssmet.solve(region, settings=archive.mirror | {"fetch.era5": True}, fetch=True)
    assert "weather model" in set(run.zenith["met_source"])


def test_without_a_key_the_warning_names_the_mirrors_file(archive, region, notices):
    gnssmet.fetch(region, settings=archive.mirror | {"fetch.era5": True})
    assert any(ERA5 in notice.message for notice in notices)


@pytest.mark.parametrize("accepted", [True, False])
def test_the_cds_is_asked_through_the_mirror_and_the_key_is_never_told(
    archive, region, model, monkeypatch, caplog, capfd, accepted
):
    pytest.importorskip("cdsapi")
    key, api = "0123-secret-key", f"{CDS}/api/retrieve/v1"
    monkeypatch.setenv("CDSAPI_URL", f"{archive.url}/{CDS}/api")
    monkeypatch.setenv("CDSAPI_KEY", key)
    monkeypatch.setattr(era5, "sleep", archive.pauses_s.append)
    caplog.set_level(logging.DEBUG)

    def reply(**content):
        return json.dumps(content).encode()

    monitor = [{"rel": "monitor", "href": "https://cds.invalid/jobs/1"}]
    archive.files |= {
        f"{api}/processes/{era5.DATASET}": reply(id=era5.DATASET),
        f"{api}/processes/{era5.DATASET}/execution": reply(links=monitor)
        if accepted
        else lambda h: h.send(401, reply(title=f"Unknown key {key}")),
        "cds.invalid/jobs/1": [reply(status="running"), reply(status="successful")],
        "cds.invalid/jobs/1/results": reply(asset={"value": {"href": "https://s.invalid/1.nc"}}),
        "s.invalid/1.nc": model,
    }
    run = gnssmet.solve(region, settings=archive.mirror | {"fetch.era5": True}, fetch=True)
    assert ("weather model" in set(run.zenith["met_source"])) == accepted
    assert ("Unknown key" in " ".join(run.warnings)) != accepted
    (request,) = (posted["inputs"] for posted in archive.posted)
    assert (request["area"], len(request["pressure_level"])) == ([53, -3, 48, 3], 37)
    assert key in [headers["PRIVATE-TOKEN"] for headers in archive.headers]
    assert key not in json.dumps([run.record, caplog.text, *capfd.readouterr()])


def test_a_mirror_elsewhere_gets_no_key(archive, region, monkeypatch, notices):
    pytest.importorskip("cdsapi")
    monkeypatch.setenv("CDSAPI_URL", f"{archive.url}/api")
    monkeypatch.setenv("CDSAPI_KEY", "key")
    monkeypatch.setattr(era5, "LOOPBACK", ())
    archive.files = {f"copy/{name}": content for name, content in archive.files.items()}
    gnssmet.fetch(region, settings={"fetch.mirror": f"{archive.url}/copy", "fetch.era5": True})
    assert not any("PRIVATE-TOKEN" in headers for headers in archive.headers)
    assert any("key goes only" in notice.message for notice in notices)


def test_an_area_across_the_date_line_stays_small():
    assert era5.area_around([(-17.5, 178.4), (-13.8, -171.8)]) == (-11, 176, -20, 191)
