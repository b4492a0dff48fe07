"""The weather sources against real references, and their speed."""

import gzip
import tempfile

import numpy as np
import pandas as pd

from benchmarks.common import DATA, best_s, report
from gnssmet.api.solve import solve
from gnssmet.atmosphere.barometers import Barometers, SurfaceRecord
from gnssmet.atmosphere.lattice import global_lattice
from gnssmet.atmosphere.settings import WeatherSettings
from gnssmet.atmosphere.surface_models import saastamoinen_zhd
from gnssmet.atmosphere.weather import climatology, site_columns
from gnssmet.formats.settings import ReadingSettings
from gnssmet.geodesy.frames import ecef_to_geodetic
from gnssmet.geodesy.heights import Site
from gnssmet.inputs.survey import survey
from gnssmet.inputs.weather import choose_weather

HUNGARY = DATA / "networks/hungary-2024-039-041"


def source_of(*paths):
    with survey(paths, ReadingSettings()) as inputs:
        return choose_weather(inputs, WeatherSettings())


def hungary():
    lines = (HUNGARY / "METEONET.CRD").read_text().splitlines()[6:]
    xyz_m = {line[5:9]: np.array(line[21:66].split(), float) for line in lines if line.strip()}
    rows = {
        (line[1:5], line[24:37]): float(line[65:74])
        for file in sorted(HUNGARY.glob("trp/*[AM].TRP.gz"))
        for line in gzip.decompress(file.read_bytes()).decode().splitlines()[6:]
        if line.strip()
    }
    model_m = pd.Series(rows).unstack()
    sites = [Site.at(name, *ecef_to_geodetic(xyz_m[name])) for name in model_m.index]
    time = pd.to_datetime(model_m.columns, format="%Y %m %d %H").as_unit("ns").to_numpy()
    lat_deg, _, altitude_m = site_columns(sites)
    for name, source in (("VMF1 grids", source_of(HUNGARY / "vmf1")), ("GPT", climatology)):
        zhd_m = saastamoinen_zhd(source(sites, time).pressure_hpa, lat_deg, altitude_m)
        off_mm = 1000 * (zhd_m - model_m.to_numpy())
        target = 3 if source is not climatology else None
        report(
            f"Hungary, ZHD from {name} minus MOD_U: RMS", np.nanmean(off_mm**2) ** 0.5, "mm", target
        )
        report("  bias", np.nanmean(off_mm), "mm")


def netherlands():
    """Our wet delays against those of ECMWF in the grids, which the product does not read."""
    grids = DATA / "weather/vmf/1x1"
    ground_m = np.loadtxt(grids / "orography_ell_1x1.gz")
    model_m = {
        h: np.loadtxt(grids / f"VMF3_20210101.H{h:02}.gz", comments="!")[:, 5] for h in (0, 6)
    }
    for name, extra in (("VMF3 grids", [grids]), ("GPT", [])):
        with tempfile.TemporaryDirectory() as out:
            rows = solve([DATA / "networks/netherlands-2021-001", *extra], out).zenith
        rows = rows[
            rows["time"].isin(pd.to_datetime(["2021-01-01T00", "2021-01-01T06"]))
            & (rows["station"] != "ZIMM")
        ]
        off_mm = []
        for row in rows.itertuples():
            node, weight = global_lattice(len(ground_m)).corners(row.lat_deg, row.lon_deg)
            aloft_m = model_m[row.time.hour][node] * np.exp((ground_m[node] - row.height_m) / 2000)
            off_mm.append(1000 * (row.zwd_m - aloft_m @ weight))
        report(
            f"Netherlands, ZWD with {name} minus ECMWF's: RMS",
            np.mean(np.square(off_mm)) ** 0.5,
            "mm",
        )
        report("  bias", np.mean(off_mm), "mm")
        report("  stated sigma", 1000 * rows["zwd_sigma_m"].mean(), "mm")


def zimmerwald():
    site = [Site.at("ZIMM", 46.8771, 7.4653, 956.4)]
    time = np.datetime64("2021-01-01", "ns") + np.arange(7) * np.timedelta64(1, "h")
    measured = source_of(DATA / "networks/netherlands-2021-001/zimm0010.21m")(site, time)
    for name in ("1x1", "vmf1", "5x5", "gpt3_5.grd.gz"):
        air = source_of(DATA / "weather/vmf" / name)(site, time)
        off_hpa = np.mean(air.pressure_hpa - measured.pressure_hpa)
        report(
            f"ZIMM, {name} minus the barometer (sigma {air.pressure_sigma_hpa.mean():.1f})",
            off_hpa,
            "hPa",
        )


def speed(stations=1000, barometers=500):
    random = np.random.default_rng(1)
    places = random.uniform((45, 5, 0), (55, 20, 1500), (stations, 3))
    sites = [Site.at(f"{i:04}", *place) for i, place in enumerate(places)]
    time = np.datetime64("2024-02-09", "ns") + np.arange(113) * np.timedelta64(15, "m")
    air, records = climatology(sites, time), []
    for i, site in enumerate(sites[:barometers]):
        kept = slice(random.integers(1, len(time)) if i % 5 == 0 else None)  # a fifth fail
        series = air.pressure_hpa[i] + 8, air.temperature_k[i], np.full(len(time), 70.0)
        records.append(SurfaceRecord(site.name, time[kept], *(values[kept] for values in series)))
    source = Barometers(records, climatology)
    report(
        f"A day of {stations} stations with {barometers} barometers",
        best_s(lambda: source(sites, time), 1),
        "s",
    )
    source = source_of(HUNGARY / "vmf1")
    report(
        f"A day of {stations} stations from VMF1 grids", best_s(lambda: source(sites, time), 1), "s"
    )


if __name__ == "__main__":
    hungary()
    netherlands()
    zimmerwald()
    speed()
