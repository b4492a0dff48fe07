"""The delay models and the regional calibration: speed, memory and scores."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import DATA, best_s, gnssmet, report
from gnssmet.api.calibrate import calibrate
from gnssmet.atmosphere.blind_models import unb3m

ISD = DATA / "weather/isd"


def million_values():
    places = np.random.default_rng(0).uniform((-90, 0, 1), (90, 4000, 366), (1_000_000, 3)).T.copy()
    report("A million UNB3m values", best_s(lambda: unb3m(*places)), "s", at_most=1)


def calibration(out):
    cost = gnssmet("calibrate", ISD, "--out", out)
    report("Calibrating 120 station-years", cost.wall_s, "s", at_most=30)
    report("  CPU time", cost.cpu_s, "s")
    report("  peak memory", 1024 * cost.peak_gb, "MB")
    tenth = [path for i, path in enumerate(sorted(ISD.glob("7*"))) if i // 2 % 10 == 0]
    few = gnssmet("calibrate", *tenth, ISD / "isd-history.csv.gz", "--out", out)
    report("  peak memory with a tenth of the stations", 1024 * few.peak_gb, "MB")
    for free in (False, True):
        for row in calibrate(ISD, out, free_lapse=free).itertuples():
            share = 0.75 if row.quantity == "temperature_k" else 1
            name = row.quantity + ", free lapse" * free
            what = f"{name}: RMS of mean errors (UNB3m {row.unb3m_bias_rms:.2f})"
            report(what, row.bias_rms, at_most=round(share * row.unb3m_bias_rms, 2))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        calibration(Path(folder))  # first, since a child process inherits this one's peak memory
    million_values()
