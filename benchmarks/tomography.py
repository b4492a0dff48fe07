"""The ray matrix against the simulator's true densities and true slant water."""

import tempfile
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.sparse import csr_array

from benchmarks.common import gnssmet, report
from gnssmet.api.open_campaign import open_campaign
from gnssmet.geodesy.heights import geoid_undulation_m

KEYS = ["station", "time_gps", "satellite"]


def errors_pct(rays, campaign, every=1):
    """Matrix times density against true slant water, for rays that leave through the top."""
    lat, lon = rays["lat"].values[:, None], rays["lon"].values
    altitude_m = rays["height"].values[:, None, None] - geoid_undulation_m(lat, lon)
    entries = rays["length_m"].values, (rays["entry_ray"].values, rays["entry_voxel"].values)
    lengths = csr_array(entries, shape=(rays.sizes["ray"], altitude_m.size))
    table = rays[[*KEYS, "leaves_side"]].to_dataframe()
    truth = campaign.rays.astype({"station": str, "satellite": str}).set_index(KEYS)
    table = table.join(truth["slant_water_mm"], on=KEYS)
    errors = []
    for time, epoch in list(table[~table["leaves_side"]].groupby("time_gps"))[::every]:
        density = campaign.vapour_g_m3(lat, lon, altitude_m, time.to_datetime64())
        water_mm = lengths[epoch.index] @ density.ravel() / 1000
        errors.append(100 * (water_mm / epoch["slant_water_mm"].to_numpy() - 1))
    return np.concatenate(errors)


def main():
    with tempfile.TemporaryDirectory() as scratch:
        files, run, path = (Path(scratch) / name for name in ("files", "run", "rays.nc"))
        gnssmet("simulate", "baden-wuerttemberg", "--out", files)
        gnssmet("solve", files, "--out", run)
        for voxel_km in (10, 5, 2):
            options = "--format", "rays", "--voxel-km", voxel_km, "--to", path
            cost = gnssmet("export", run, *options)
            errors = errors_pct(xr.load_dataset(path), open_campaign(files), every=10)
            about = f"{voxel_km} km voxels:"
            report(f"{about} export of a day of 16 stations", cost.wall_s, "s")
            report(f"{about} peak memory", cost.peak_gb, "GB")
            report(f"{about} mean error of {len(errors):,} rays", errors.mean(), "%")
            report(f"{about} RMS error", np.sqrt(np.mean(errors**2)), "%", at_most=2)
            report(f"{about} rays within 2 %", 100 * np.mean(np.abs(errors) < 2), "%")
            report(f"{about} largest error", np.abs(errors).max(), "%")


if __name__ == "__main__":
    main()
