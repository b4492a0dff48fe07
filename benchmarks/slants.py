"""Slants with and without the part that the stations share, against NRCan and simulated truth."""

import tempfile
import warnings
from pathlib import Path

import gnssmet
from benchmarks.common import DATA, report
from gnssmet.api.demo import DEMO_NETWORK
from tests.estimation.references import nrcan_agreement
from tests.simulation.scores import rms, slant_pairs

TOWN = {"TWN1": (49.0, 8.4, 115), "TWN2": (49.01, 8.41, 115), "TWN3": (49.0, 8.42, 120)}
DAYS = {
    "The demo's 16 stations": ({}, {}),
    "The same in clusters of 6": ({}, {"estimation.cluster_size": 6}),
    "4 stations": ({"stations": 4, "seed": 2}, {}),
    "3 stations within 2 km": ({"sites": TOWN, "seed": 3}, {}),
    "The same with 30 s clocks": ({"sites": TOWN, "seed": 3, "clock_files": True}, {}),
}


def sao_paulo(folder):
    run = gnssmet.solve(DATA / "networks/sao-paulo-2023-007", folder)
    for column, targets in (("residual_m", (0.85, 0.9)), ("converted_residual_m", (None, None))):
        correlation, amplitude = nrcan_agreement(run, DATA, column)
        report(f"São Paulo, {column} against NRCan: correlation", correlation, at_least=targets[0])
        report("  amplitude", amplitude, at_least=targets[1])


def simulated(folder, what, simulation, settings):
    network = folder / "network.toml"
    network.write_text("")
    source = network if "sites" in simulation else DEMO_NETWORK
    campaign = gnssmet.simulate(source, folder / "campaign", settings={"simulation": simulation})
    pairs = slant_pairs(gnssmet.solve(campaign, folder / "run", settings=settings), campaign)
    pairs = pairs.dropna(subset="converted_residual_m")
    restored_m = pairs["swd_m"] - pairs["swd_m_true"]
    converted_m = restored_m - pairs["residual_m"] + pairs["converted_residual_m"]
    report(f"{what}: slant errors, converted", 1000 * rms(converted_m), "mm")
    report("  restored", 1000 * rms(restored_m), "mm", at_most=round(800 * rms(converted_m), 2))
    covered = restored_m.abs() < 1.96 * pairs["swd_sigma_m"]
    report("  95 % intervals that hold the truth", 100 * covered.mean(), "%")


if __name__ == "__main__":
    warnings.simplefilter("ignore", gnssmet.GnssmetWarning)
    with tempfile.TemporaryDirectory() as scratch:
        sao_paulo(Path(scratch))
    for what, (simulation, settings) in DAYS.items():
        with tempfile.TemporaryDirectory() as scratch:
            simulated(Path(scratch), what, simulation, settings)
