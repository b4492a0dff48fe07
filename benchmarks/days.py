"""The cost of many days, and of a rerun."""

import tempfile
from pathlib import Path

from benchmarks.common import DATA, disk_bytes, gnssmet, report
from gnssmet.api.demo import DEMO_NETWORK


def main(scratch):
    europe = ["run", DATA / "networks/europe-2020-001-002", "--out", scratch / "europe"]
    first, again = gnssmet(*europe), gnssmet(*europe)
    report("europe-2020-001-002, with pictures", first.wall_s, "s")
    report("  a rerun's share of that", again.wall_s / first.wall_s, at_most=0.5)
    costs = []
    for days in (1, 10):
        campaign, out = scratch / f"campaign{days}", scratch / f"run{days}"
        gnssmet(
            "simulate", DEMO_NETWORK, "--out", campaign, "--set", f"simulation.hours={24 * days}"
        )
        costs.append(gnssmet("run", campaign, "--out", out))
    one, ten = costs
    report("A simulated day of 16 stations, with pictures", one.wall_s, "s")
    report("  memory", one.peak_gb, "GB")
    report("Ten days: time", ten.wall_s / one.wall_s, "times", at_most=11)
    report("  memory", ten.peak_gb / one.peak_gb, "times", at_most=1.3)
    solved = gnssmet("solve", campaign, "--out", scratch / "solved")
    report("Solving alone: CPU time of a station and day", solved.cpu_s / 160, "s")
    report("  disk", disk_bytes(scratch / "solved") / 160e6, "MB")
    shared = gnssmet("solve", campaign, "--out", scratch / "shared", "--workers", 2)
    report("  time with --workers 2", shared.wall_s / solved.wall_s, "times")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder))
