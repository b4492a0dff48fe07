"""The tomography against real sondes, a simulated truth and the IPW map, and its cost.

Name parts to run only those: python -m benchmarks.reconstruct hungary hills cost
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import gnssmet
from benchmarks import common
from benchmarks.common import DATA, report
from gnssmet.core.notices import collect
from gnssmet.simulation.land import Land
from gnssmet.simulation.settings import SimulationSettings

SONDES = DATA / "references/hungary-sondes-2024-02", DATA / "weather/igra/igra2-station-list.txt"
BUDAPEST_SZEGED_POPRAD = ["12843", "12982", "11952"]
ZENITH_ONLY = {"tomography.gradients": False, "tomography.slants": False}
NO_HYGROMETERS = {"tomography.surface_humidity": False}


def hills_settings(side=5, hours=12):
    """Sites 9 km apart, from the Rhine valley up into the Black Forest, under a moist layer."""
    lat_deg, lon_deg = np.meshgrid(47.8 + 0.08 * np.arange(side), 7.7 + 0.12 * np.arange(side))
    lat_deg, lon_deg = lat_deg.ravel(), lon_deg.ravel()
    altitude_m = Land(SimulationSettings(centre=(48.0, 8.0))).altitude_m(lat_deg, lon_deg)
    places = np.column_stack([lat_deg, lon_deg, altitude_m]).round(3).tolist()
    sites = {f"H{number:03}": place for number, place in enumerate(places)}
    campaign = {"start": "2024-07-12T06:00", "hours": hours, "interval_s": 180, "systems": "GE"}
    return campaign | {"sites": sites, "clock_files": True, "moist_layer_g_m3": 3.0}


def simulated_run(folder, simulation):
    (folder / "hills.toml").write_text('name = "hills"\n')
    campaign = gnssmet.simulate(
        folder / "hills.toml", folder / "files", settings={"simulation": simulation}
    )
    return campaign, gnssmet.solve(campaign, folder / "run")


def density_errors(field, campaign, top_m=5000):
    """Field and background less the truth, and the sigma, in the voxels above the network."""
    sites = campaign.stations
    box = {name: slice(*sites[f"{name}_deg"].agg(["min", "max"])) for name in ("lat", "lon")}
    field = field.sel(**box, height=slice(top_m))
    bottom_m, top_m = field["height_bounds"].to_numpy().T[..., None, None]
    lat_deg, lon_deg = field["lat"].to_numpy()[:, None], field["lon"].to_numpy()
    time, geoid_m = field["time"].to_numpy()[:, None, None, None], field["geoid_undulation"].values
    samples = [
        bottom_m + share * (top_m - bottom_m) - geoid_m for share in (0.1, 0.3, 0.5, 0.7, 0.9)
    ]
    truth = np.mean([campaign.vapour_g_m3(lat_deg, lon_deg, m, time) for m in samples], axis=0)
    background = field["wet_refractivity_background"] * field["density"] / field["wet_refractivity"]
    found = np.array([field["density"] - truth, background - truth, field["density_sigma"]])
    return found[:, np.isfinite(found[0])]


def column_misfits(run, field):
    """The sum of the voxels less the map's IPW above the same ground, and both their sigmas."""
    bottom_m, top_m = field["height_bounds"].to_numpy().T[..., None, None]
    ground_m = (field["surface_altitude"] + field["geoid_undulation"]).to_numpy()
    lowest = field["density"].isel(time=0).notnull().argmax("height").to_numpy()
    # The lowest voxel of a column stands for all the air between its top and the ground.
    bottom_m = np.where(np.arange(len(top_m))[:, None, None] == lowest, ground_m, bottom_m)
    column = (field["density"] * (top_m - bottom_m) / 1000).sum("height")
    cells = field[["ipw_sigma"]].assign(column=column, height_m=(("lat", "lon"), ground_m))
    cells = cells.to_dataframe().reset_index().rename(columns={"lat": "lat_deg", "lon": "lon_deg"})
    cells = gnssmet.sample(run, cells[::7]).dropna()
    return cells["column"] - cells["ipw_mm"], np.hypot(cells["ipw_sigma"], cells["ipw_sigma_mm"])


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def report_column(name, run, field):
    misfit_mm, sigma_mm = column_misfits(run, field)
    report(f"{name}: column less IPW map, mean", misfit_mm.mean(), "mm")
    report(f"{name}: the same, RMS", rms(misfit_mm), "mm", at_most=rms(sigma_mm))
    report(f"{name}: within their joint sigma", 100 * np.mean(abs(misfit_mm) <= sigma_mm), "%")


def hungary(folder):
    run = gnssmet.solve(DATA / "networks/hungary-2024-02-hourly", folder / "run")
    # The scores do not depend on the grid.
    coarse = {"time.start": "2024-02-04", "tomography.voxel_km": 60}
    field = gnssmet.reconstruct(run, SONDES, settings=coarse, pictures=False)
    scores = pd.read_csv(run.folder / "vapour_validation.csv", dtype={"site": str})
    print(scores[scores["site"] == "all"].to_string(index=False))
    scores = scores[scores["site"].isin(BUDAPEST_SZEGED_POPRAD) & (scores["top_m"] <= 3000)]

    def pooled(name):
        return np.sqrt(np.average(scores[f"{name}_ppm"] ** 2, weights=scores["count"]))

    about = f"Hungary, {scores['count'].sum()} layers below 3 km:"
    report(f"{about} GNSS alone", pooled("without_sondes_rms"), "ppm", at_most=3.9)
    report(f"{about} with the other sites' sondes", pooled("rms"), "ppm", at_most=3.3)
    report(f"{about} that one's background", pooled("background_rms"), "ppm")
    for name, what in (
        ("coverage_pct", "with sondes"),
        ("without_sondes_coverage_pct", "GNSS alone"),
    ):
        covered = np.average(scores[name], weights=scores["count"])
        report(f"{about} in the 95 % interval, {what}", covered, "%", at_least=90, at_most=98)
    report_column("Hungary", run, field.isel(time=slice(None, None, 25)))


def hills(folder):
    campaign, run = simulated_run(folder, hills_settings())
    zenith_only = None
    for name, settings in {
        "zenith delays": ZENITH_ONLY | NO_HYGROMETERS,
        "with gradients": {"tomography.slants": False} | NO_HYGROMETERS,
        "with measured slants": NO_HYGROMETERS,
        "with surface humidity too": {},
    }.items():
        field = gnssmet.reconstruct(run, settings=settings, pictures=False)
        error, background_error, sigma = density_errors(field, campaign)
        report(f"Hills: {name}", rms(error), "g/m³", at_most=zenith_only or rms(background_error))
        zenith_only = zenith_only or rms(error)
        report("  in the 95 % interval", 100 * np.mean(abs(error) <= 1.96 * sigma), "%")
    report("Hills: background", rms(background_error), "g/m³")
    report_column("Hills", run, field)


def cost(folder):
    """A day of 60 stations with measured slants, and then ten times the epochs."""
    _, run = simulated_run(folder, {"stations": 60, "centre": [48.5, 9.0], "interval_s": 180})
    day = common.gnssmet("tomography", run.folder)
    report("A day of 60 stations, hourly, with pictures", day.wall_s, "s", at_most=30)
    report("  CPU time", day.cpu_s, "s")
    report("  peak memory", day.peak_gb, "GB", at_most=2)
    costs = [
        common.gnssmet("tomography", run.folder, "--no-pictures", f"--set={key}")
        for key in ("tomography.interval_min=60", "tomography.interval_min=6")
    ]
    report("  without pictures, CPU time", costs[0].cpu_s, "s")
    report("Ten times the epochs: CPU time", costs[1].cpu_s / costs[0].cpu_s, "times", at_most=11)
    report("  peak memory", costs[1].peak_gb, "GB", at_most=2)


if __name__ == "__main__":
    for part in (hungary, hills, cost):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            with tempfile.TemporaryDirectory() as scratch, collect():
                part(Path(scratch))
