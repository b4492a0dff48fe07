"""A month of 30 simulated stations, with maps and pictures, on a local Dask cluster.

Each worker is bound to one core, as it would be among many; so this needs Linux and two cores.
Give a number of days to run fewer: python -m benchmarks.cluster 6
"""

import os
import sys
import tempfile
from filecmp import cmp
from pathlib import Path

import psutil
import xarray as xr
from distributed import Client, LocalCluster

from benchmarks.common import disk_bytes, gnssmet, report
from gnssmet.api.demo import DEMO_NETWORK

STATIONS = 30


def cpu_s(process_ids):
    return sum(sum(psutil.Process(number).cpu_times()[:2]) for number in process_ids)


def on_cluster(campaign, out, count):
    """The command's cost, and the CPU time of the workers and of the scheduler."""
    options = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": None}
    with LocalCluster(n_workers=count, threads_per_worker=1, **options) as cluster:
        with Client(cluster) as client:
            workers = list(client.run(os.getpid).values())
        for worker, core in zip(workers, sorted(os.sched_getaffinity(0)), strict=False):
            for thread in psutil.Process(worker).threads():
                os.sched_setaffinity(thread.id, {core})
        others = [*workers, os.getpid()]
        before_s = cpu_s(others)
        cost = gnssmet("run", campaign, "--out", out, "--scheduler", cluster.scheduler_address)
        return cost, cpu_s(others) - before_s


def differing(first, second):
    """The results that are not the same in two run folders. The record and report hold times."""
    names = {
        path.relative_to(folder) for folder in (first, second) for path in folder.rglob("[!.]*.*")
    }
    for name in sorted(name for name in names if name.parts[0] != ".gnssmet"):
        if name.suffix == ".nc":
            if not xr.load_dataset(first / name).identical(xr.load_dataset(second / name)):
                yield name
        elif name.suffix not in (".json", ".html") and not cmp(first / name, second / name, False):
            yield name


def main(scratch, days):
    campaign = scratch / "campaign"
    settings = {"hours": 24 * days, "stations": STATIONS, "interval_s": 180}
    sets = [f"--set=simulation.{name}={value}" for name, value in settings.items()]
    gnssmet("simulate", DEMO_NETWORK, "--out", campaign, *sets)
    walls_s = []
    for count in (1, 2):
        cost, others_s = on_cluster(campaign, scratch / f"run{count}", count)
        walls_s.append(cost.wall_s)
        total_s = cost.cpu_s + others_s
        report(f"{days} days of {STATIONS} stations, {count} on the cluster", cost.wall_s, "s")
        report("  CPU time of a station and day", total_s / days / STATIONS, "s")
        report("  the main process's share of it", cost.cpu_s / total_s, at_most=0.1)
        report("  the main process's memory", cost.peak_gb, "GB")
    report("Two workers are faster than one by", walls_s[0] / walls_s[1], "times", at_least=1.7)
    report("Disk of a station and day", disk_bytes(scratch / "run2") / days / STATIONS / 1e6, "MB")
    different = list(differing(scratch / "run1", scratch / "run2"))
    print("The results are the same." if not different else f"MISSED: these differ: {different}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder), int(sys.argv[1]) if sys.argv[1:] else 30)
