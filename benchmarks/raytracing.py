"""The ray tracer's accuracy on real data, its speed and its memory."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import DATA, best_s, gnssmet, report
from gnssmet.api.compare import compare
from gnssmet.api.solve import solve
from gnssmet.api.trace import trace
from gnssmet.atmosphere.surface_models import saastamoinen_zhd
from gnssmet.core.notices import collect
from gnssmet.formats.recognise import recognise
from gnssmet.formats.source import sources_in
from gnssmet.raytracing.model import trace_epoch, trace_grid
from gnssmet.raytracing.quality import check_soundings
from gnssmet.raytracing.rays import TraceRequest
from gnssmet.raytracing.sites import terrain_m
from gnssmet.raytracing.sondes import trace_checked
from tests.raytracing.atmospheres import write_model

IGRA, MODELS = DATA / "weather/igra", DATA / "weather/nwp"
STERLING, VIENNA = IGRA / "USM00072403-data-beg2016.txt.zip", IGRA / "AUM00011035-data.txt.gz"


def read(path):
    source = sources_in(path)[0]
    return recognise(source).read(source)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def own_field(path, name, key="values"):
    """A field that a model has worked out itself."""
    import eccodes

    with eccodes.FileReader(str(path)) as messages:
        return next(m.get_array(key) for m in messages if m.get("shortName") == name)


def sondes():
    perth = trace(sorted((DATA / "weather/wyoming").glob("*.gz")))
    count = len(perth) + sum(perth.attrs["rejected"].values())
    difference_mm = perth["ipw_mm"] - perth["provider_ipw_mm"]
    report(f"Perth: share of {count} soundings traced", 100 * len(perth) / count, "%", at_least=95)
    report("Perth: IPW minus Wyoming's, RMS", rms(difference_mm), "mm", at_most=0.5)
    report("Perth: IPW minus Wyoming's, bias", difference_mm.mean(), "mm")
    report("Perth: soundings within 0.5 mm", 100 * (difference_mm.abs() < 0.5).sum() / count, "%")
    for name, path in ("Sterling", STERLING), ("Vienna", VIENNA):
        table = trace(path, elevation_deg=5, apparent=True)
        model_m = saastamoinen_zhd(table["pressure_hpa"], table["lat_deg"], table["altitude_m"])
        difference_mm = 1000 * (table["zhd_m"] - model_m)
        what = f"{name} ({len(table)}): ZHD minus Saastamoinen"
        report(f"{what}, size of the bias", abs(difference_mm.mean()), "mm", at_most=1)
        report(f"{what}, scatter", difference_mm.std(), "mm", at_most=1)
        report(
            f"{name}: bending at 5° apparent (0.20°)", 5 - table["vacuum_elevation_deg"].mean(), "°"
        )
        report(
            f"{name}: hydrostatic factor there, minus 10.45",
            table["hydrostatic_factor"].mean() - 10.45,
        )


def models():
    for name in "gfs.t12z.pgrbf120.2p5deg.grib2", "nam.t00z.awp21100.tm00.grib2":
        file = read(MODELS / name)
        row, column = np.indices(file.grid.shape, float).reshape(2, -1)
        traced = trace_epoch(
            file, 0, row, column, terrain_m([file], file.grid).ravel(), TraceRequest()
        )
        water_mm = traced["ipw_mm"] - own_field(MODELS / name, "pwat")
        pressure_hpa = traced["pressure_hpa"] - own_field(MODELS / name, "sp") / 100
        report(f"{name[:3].upper()}: IPW minus the model's own, RMS", rms(water_mm), "mm")
        report(f"{name[:3].upper()}: surface pressure minus its own, RMS", rms(pressure_hpa), "hPa")


def hungary(scratch):
    run = solve(DATA / "networks/hungary-2024-039-041", scratch / "hungary")
    paths = DATA / "references/hungary-sondes", IGRA / "igra2-station-list.txt"
    overall = compare(run, paths, pictures=False).iloc[-1]
    report(
        f"Hungary: IPW minus {overall['count']} sondes, RMS", overall["rms_mm"], "mm", at_most=1.2
    )


def speed():
    sterling = read(STERLING)

    def in_the_zenith():
        trace_checked(sterling.launches, check_soundings(sterling), TraceRequest())

    rate = len(sterling.launches) / best_s(in_the_zenith)
    report("Sterling: thousands of soundings checked and traced", rate / 1000, "/s", at_least=5)
    cotonou_s = best_s(lambda: read(IGRA / "BNM00065344-data.txt.zip"))
    report("Cotonou: reading 45,000 soundings", cotonou_s, "s", at_most=15)
    era5 = read(MODELS / "ERA5_N30_N40_E120_E140_20101017_14.grb")
    grid_s = best_s(lambda: trace_grid(era5, 0, np.zeros(era5.grid.shape)))
    report("ERA5: all 81 × 41 columns, with decoding and gradients", grid_s, "s", at_most=2)


def memory(scratch):
    axes = {"lat_deg": np.arange(40, 50.1, 0.25), "lon_deg": np.arange(0, 20.1, 0.25)}
    few, many = (
        write_model(scratch / f"{n}.nc", hours=range(n), layout="old", **axes) for n in (4, 64)
    )
    for what, options in {
        "a point": ("--lat", 45, "--lon", 10, "--height", 100),
        "the grid": ("--out", scratch / "maps", "--no-pictures"),
    }.items():
        few_gb, many_gb = (gnssmet("trace", path, *options).peak_gb for path in (few, many))
        report(f"Memory for {what}: 64 epochs over 4", many_gb / few_gb, "×", at_most=1.05)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, collect():
        # First, since a child's peak memory starts from that of its parent.
        memory(Path(folder))
        sondes()
        models()
        hungary(Path(folder))
        speed()
