"""Slants that come back from other programs' forms of a real solution, and how tables scale."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import DATA, gnssmet, report
from gnssmet.api.solve import solve
from gnssmet.core.notices import GnssmetWarning
from tests.retrieval.rewritten import FORMS, companions, differences, write_files


def round_trips(folder):
    run = solve(DATA / "networks/netherlands-2021-001", folder / "own")
    for number, (form, texts) in enumerate(FORMS.items()):
        files = [write_files(folder / f"form{number}", texts(run)), *companions(run)]
        again = solve(files, folder / f"run{number}", settings={"reading.date": "2021-01-01"})
        off_mm = 1000 * differences(run, again)["swd_m"]
        report(f"{form}: RMS of {len(off_mm)}", np.sqrt(np.mean(off_mm**2)), "mm")
        report(f"{form}: largest", off_mm.abs().max(), "mm")


def zenith_table(folder, stations):
    """The cost of solving a day of delays every five minutes."""
    random = np.random.default_rng(0)
    time = pd.date_range("2024-02-08", periods=288, freq="5min")
    places = {"station": [f"S{number:03}" for number in range(stations)], "height_m": 100.0}
    places |= {
        "lat_deg": random.uniform(40, 50, stations),
        "lon_deg": random.uniform(0, 9, stations),
    }
    rows = pd.DataFrame(places).round(6).merge(pd.DataFrame({"time": time}), "cross")
    rows["ztd_m"] = random.normal(2.4, 0.005, len(rows)).round(5)
    rows.to_csv(folder / "delays.csv", index=False)
    cost = gnssmet("solve", folder / "delays.csv", "--out", folder / f"table{stations}")
    report(f"A table of {len(rows):,} delays: CPU time", cost.cpu_s, "s")
    report(f"A table of {len(rows):,} delays: memory", cost.peak_gb, "GB")


if __name__ == "__main__":
    warnings.simplefilter("ignore", GnssmetWarning)
    with tempfile.TemporaryDirectory() as scratch:
        for count in (100, 1000):
            zenith_table(Path(scratch), count)
        round_trips(Path(scratch))
