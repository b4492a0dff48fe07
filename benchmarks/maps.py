"""The maps' accuracy on real networks and in simulation, and their speed.

Name parts to run only those: hungary, inside, outside, netherlands, world, estimator, simulation,
speed, or strict, which takes minutes and runs only when it is named.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.common import DATA, best_s, gnssmet, report
from gnssmet.api.demo import DEMO_NETWORK
from gnssmet.api.map_run import map_run
from gnssmet.api.sample import sample
from gnssmet.api.simulate import simulate
from gnssmet.api.solve import solve
from gnssmet.api.validate import validate
from gnssmet.config.network import configure
from gnssmet.core.notices import collect
from gnssmet.geodesy.frames import distance_km
from gnssmet.inputs.solutions import merge_solutions
from gnssmet.inputs.survey import survey
from gnssmet.maps import Kriging
from gnssmet.maps.cross_validation import SIGMAS_FOR_95, leave_one_out_scores, leave_one_out_sums
from gnssmet.maps.grid import MapGrid
from gnssmet.maps.layers import Layers
from gnssmet.maps.methods import INTERPOLATORS
from gnssmet.maps.neighbours import same_site
from gnssmet.maps.region import convex_hull_m, inside_hull
from gnssmet.maps.surface import station_surface
from tests.maps.networks import NOON, readings_of, scattered, zenith_table

HUNGARY = DATA / "networks" / "hungary-2024-039-041"
MM_PER_M = 158.0
GRAZ_LON_DEG = 15.49  # 15.5° to one decimal, and the 48th station


def hungarian_zenith():
    """IPW = 0.158·CORR_U at the stations of 45–50° N, 15.5–26.5° E."""
    network = configure(HUNGARY)
    with survey(network.paths, network.settings.reading) as inputs:
        span = np.datetime64("2024-02-07", "ns"), np.datetime64("2024-02-12", "ns")
        solution = merge_solutions(inputs, span, network.settings.reading)
    rows = solution.zenith.merge(solution.stations)
    rows = rows[rows["lat_deg"].between(45, 50) & rows["lon_deg"].between(GRAZ_LON_DEG, 26.5)]
    ipw_mm, sigma_mm = MM_PER_M * (rows["ztd_m"] - rows["zhd_m"]), MM_PER_M * rows["ztd_sigma_m"]
    return zenith_table(rows.assign(ipw_mm=ipw_mm, ipw_sigma_mm=sigma_mm))


def even_hours(readings):
    return readings.epochs[pd.DatetimeIndex(readings.epochs).hour % 2 == 0]


def hungary(_folder):
    region, readings = readings_of(hungarian_zenith(), reach_km=1000)
    for name, method in INTERPOLATORS.items():
        sums = leave_one_out_sums(
            readings.at(even_hours(readings)), method(readings), len(region.stations)
        )
        row, target = leave_one_out_scores(sums, region.stations.index).iloc[-1], name == "kriging"
        report(f"Hungary, {name}: RMS, M2", row["m2_rms_mm"], "mm")
        report(f"Hungary, {name}: RMS of {row['count']}", row["rms_mm"], "mm", target * 0.65)
        report(f"Hungary, {name}: coverage", row["coverage_pct"], "%", target * 98, target * 92)


def strict(_folder):
    """The same, with the parameters too fitted without the station."""
    zenith, errors_mm, covered = hungarian_zenith(), [], []
    region, readings = readings_of(zenith, reach_km=1000)
    names, places_m = (
        region.stations.index,
        region.stations[["x_m", "y_m", "altitude_m"]].to_numpy(),
    )
    snapshots = list(readings.at(even_hours(readings)))
    for station, site in enumerate(same_site(places_m)):
        others = readings_of(zenith[~zenith["station"].isin(names[site])], region=region)[1]
        kriging = INTERPOLATORS["kriging"](others)
        for snapshot in (each for each in snapshots if station in each.station):
            outline_m = convex_hull_m(snapshot.xyz_m[~site[snapshot.station], :2])
            if inside_hull(outline_m, places_m[station, :2]):
                # The field's closed form leaves the site out, and the parameters never saw it.
                predicted, own = kriging.fit(snapshot).left_out(), snapshot.station == station
                errors_mm.append((predicted.ipw_mm - snapshot.mean["ipw_mm"])[own])
                covered.append(abs(errors_mm[-1]) <= SIGMAS_FOR_95 * predicted.sigma_mm[own])
    report("Hungary, kriging fitted without the station: RMS", rms(errors_mm), "mm", 0.65)
    report("Hungary, kriging fitted without the station: coverage", 100 * np.mean(covered), "%")


def inside(folder):
    """Whole runs, with their background and steady offsets, as `validate` scores them."""
    for name, path, most_mm in (
        ("Hungary", HUNGARY, 0.64),
        ("Andalusia", DATA / "networks" / "andalusia-2015-001", 0.63),
    ):
        run = solve(path, folder / name)
        for background in (True, False):
            scores = validate(run, settings={"map.background": background})
            row = scores.set_index(["method", "station"]).loc["kriging", "all"]
            label = f"{name}, with{'out' * (not background)} background"
            report(f"{label}: RMS", row["rms_mm"], "mm", most_mm * background)
            report(f"{label}: coverage", row["coverage_pct"], "%", 98, 90)


def outside(folder):
    """From the stations of 45.7–48.6° N, 16–23° E, at the others; even hours of 8–11 February."""
    whole = solve(HUNGARY, folder / "Hungary")
    stations, zenith = whole.stations, whole.zenith
    inner = stations[stations["lat_deg"].between(45.7, 48.6) & stations["lon_deg"].between(16, 23)]
    others = sorted(set(stations["station"]) - set(inner["station"]))
    run = solve(HUNGARY, folder / "inner", settings={"stations.exclude": others})
    zenith = zenith[zenith["station"].isin(others) & (zenith["time"] >= "2024-02-08")]
    zenith = zenith[zenith["time"].dt.hour % 2 == 0]
    places_deg = zenith[["lat_deg", "lon_deg"]].to_numpy().T[..., None]
    apart_km = distance_km(*places_deg, *inner[["lat_deg", "lon_deg"]].to_numpy().T).min(axis=1)
    found = sample(run, zenith)
    error_mm = found["ipw_mm"] - zenith["ipw_mm"]
    covered = abs(error_mm) <= SIGMAS_FOR_95 * found["ipw_sigma_mm"]
    for low, high in (0, 100), (100, 200), (200, 400), (0, 400):
        rows, target = (apart_km > low) & (apart_km <= high), high - low == 400
        label = f"Hungary, {low}–{high} km outside"
        report(f"{label}: RMS", rms(error_mm[rows]), "mm", 1.6 * target)
        report(f"{label}: coverage", 100 * covered[rows].mean(), "%", 98 * target, 90 * target)


def netherlands(folder):
    """With distant ZIMM, which has the only barometer."""
    run = solve(DATA / "networks" / "netherlands-2021-001", folder / "netherlands")
    zenith = run.zenith[(run.zenith["station"] != "ZIMM") & (run.zenith["time"].dt.minute == 0)]
    found = sample(run, zenith, settings={"map.reach_km": 700})
    error_mm = found["ipw_mm"] - zenith["ipw_mm"]
    change_mm = error_mm - error_mm.groupby(zenith["station"]).transform("mean")
    report("Netherlands, reach 700 km: mean above the stations", error_mm.mean(), "mm")
    report("Netherlands, reach 700 km: RMS of the changes", rms(change_mm), "mm", 0.6)
    report("Netherlands, reach 700 km: mean sigma", found["ipw_sigma_mm"].mean(), "mm")


def world(folder):
    run = map_run(solve(DATA / "networks" / "global-2023-344", folder / "world"), pictures=False)
    with run.maps as maps:
        arctic = (maps["lat"] > 66.56) & (maps["lon"] > -140) & (maps["lon"] < -60)
        wettest_mm = float(maps["ipw"].max("time").where(arctic).fillna(0).max())
    report("Global network: most IPW in the Canadian Arctic", wettest_mm, "mm", 5)
    report("Global network: stations left out of a frame", len(run.record["map"]["flagged"]), "", 3)


def estimator(folder):
    """The public `Kriging` on single epochs of all stations, near and far, in five folds."""
    zenith, scaled = solve(HUNGARY, folder / "Hungary").zenith, []
    for _, epoch in zenith[zenith["time"].dt.hour % 6 == 0].groupby("time"):
        values = epoch[["lat_deg", "lon_deg", "altitude_m", "ipw_mm"]].to_numpy().T
        fold = np.arange(len(epoch)) % 5
        for held in (fold == number for number in range(5)):
            ipw_mm, sigma_mm = Kriging().fit(*values[:, ~held]).predict(*values[:3, held])
            scaled += list((ipw_mm - values[3, held]) / sigma_mm)
    report("Kriging in five folds: RMS of error over sigma", rms(scaled), "", 1.25)
    report("Kriging in five folds: coverage", 100 * np.mean(np.abs(scaled) <= SIGMAS_FOR_95), "%")


def rms(values):
    return np.sqrt(np.nanmean(np.square(values)))


def map_errors_mm(campaign, run, stride=5):
    """M3 and M2 minus the frames' true means above the true ground, and the sigma."""
    with run.maps as whole:
        maps = whole.isel(x=slice(0, None, stride), y=slice(0, None, stride)).load()
    inside = np.isfinite(maps["ipw"]).any("time").to_numpy()
    place = {name: maps[name].to_numpy()[inside] for name in ("lat", "lon")}
    ground = campaign.field["elevation"].interp({k: ("cell", v) for k, v in place.items()})
    true_mm = [
        np.mean([campaign.ipw_mm(*place.values(), ground, time) for time in times], axis=0)
        for start, end in maps["time_bounds"].to_numpy()
        for times in [start + (end - start) * np.array([1, 3, 5]) / 6]
    ]
    m3, m2, sigma = (maps[name].to_numpy()[:, inside] for name in ("ipw", "ipw_m2", "ipw_sigma"))
    return m3 - true_mm, m2 - true_mm, sigma


def simulation(folder):
    campaign = simulate(DEMO_NETWORK, folder / "campaign")
    run = solve(campaign, folder / "simulated")
    for method in INTERPOLATORS:
        run = map_run(run, settings={"map.method": method, "map.extent": "outline"}, pictures=False)
        m3, m2, sigma = map_errors_mm(campaign, run)
        report(f"Simulation, {method}: RMS, M2", rms(m2), "mm")
        report(f"Simulation, {method}: RMS, M3", rms(m3), "mm", (method == "kriging") * rms(m2))
        covered = (abs(m3) <= SIGMAS_FOR_95 * sigma)[np.isfinite(m3)]
        report(f"Simulation, {method}: coverage", 100 * covered.mean(), "%")
        report(f"Simulation, {method}: mapping the day", run.record["stage_times_s"]["map"], "s")


def speed(folder):
    cost = gnssmet("run", HUNGARY, "--no-pictures", "--out", folder / "hungary")
    report("Hungary without pictures: time", cost.wall_s, "s", 30)
    report("Hungary without pictures: processor time", cost.cpu_s, "s")
    report("Hungary without pictures: memory", cost.peak_gb, "GB", 2)
    zenith = scattered(1000, width_km=1200, relief_m=1500, gradients=True)

    def one_frame():
        region, readings = readings_of(zenith)
        (snapshot,) = readings.at(np.array([NOON]))
        field = INTERPOLATORS["kriging"](readings).fit(snapshot)
        MapGrid(region, station_surface(region).altitude_m).evaluate(
            Layers(snapshot, field), smooth=True
        )

    report("One frame from 1,000 stations, with its fit", best_s(one_frame, 2), "s", 5)


PARTS = {
    part.__name__: part
    for part in (hungary, inside, outside, netherlands, world, estimator, simulation, speed, strict)
}
USUAL = list(PARTS)[:-1]

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, collect(), threadpool_limits(1, "blas"):
        for name in sys.argv[1:] or USUAL:
            PARTS[name](Path(scratch))
