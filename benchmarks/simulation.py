"""Cost and accuracy on simulated networks. `accuracy` or `scaling` as argument runs one half."""

import sys
import tempfile
from pathlib import Path

from benchmarks.common import gnssmet, report
from gnssmet.api.demo import DEMO_NETWORK
from gnssmet.api.open_campaign import open_campaign
from gnssmet.api.open_run import open_run
from gnssmet.api.simulate import simulate
from gnssmet.api.solve import solve
from tests.simulation import scores


def cost(folder):
    alone = gnssmet("simulate", DEMO_NETWORK, "--out", folder / "alone")
    report("Simulating 16 stations for a day, CPU", alone.cpu_s, "s", at_most=12)
    whole = gnssmet("demo", "--out", folder / "demo")
    report("The whole demo", whole.wall_s, "s", at_most=60)
    report("The whole demo, CPU", whole.cpu_s, "s")
    report("The whole demo, memory", whole.peak_gb, "GB", at_most=1.5)


def zenith(run, campaign):
    pairs = scores.zenith_pairs(run, campaign)
    ipw_mm, ztd_m = pairs["ipw_mm"] - pairs["ipw_mm_true"], pairs["ztd_m"] - pairs["ztd_m_true"]
    report("Station IPW minus the truth, RMS", scores.rms(ipw_mm), "mm", at_most=0.7)
    report("Station IPW minus the truth, mean", ipw_mm.mean(), "mm")
    report("ZTD minus the truth, RMS", 1000 * scores.rms(ztd_m), "mm")
    report("ZTD minus the truth, mean", 1000 * ztd_m.mean(), "mm")
    report("95 % intervals of ZTD that hold the truth", scores.coverage_pct(pairs), "%", 99, 90)
    report(
        "Residuals of the slants, RMS", 1000 * scores.rms(run.slants["residual_m"].dropna()), "mm"
    )


def slants(run, campaign, what, must_gain=False):
    with_m, without_m = scores.slant_errors_m(run, campaign)
    report(f"Slant wet delay minus the truth, {what}, no residuals", 1000 * without_m, "mm")
    target = round(1000 * without_m, 2) if must_gain else None
    report(f"Slant wet delay minus the truth, {what}", 1000 * with_m, "mm", at_most=target)


def variant(folder, **simulation):
    campaign = simulate(DEMO_NETWORK, folder / "campaign", settings={"simulation": simulation})
    return solve(campaign, folder), campaign


def multipath(folder):
    """Each of two days is corrected with the other's map."""
    run, campaign = variant(folder, stations=6, hours=48)
    pairs = scores.slant_pairs(run, campaign).dropna(subset="residual_m")
    raw_mm = 1000 * scores.rms(pairs["residual_m"])
    corrected_mm = 1000 * scores.rms(pairs["residual_m"] - pairs["multipath_m"])
    report("Residuals of two days, 6 stations", raw_mm, "mm")
    report("The same minus the other day's multipath", corrected_mm, "mm", at_most=round(raw_mm, 2))
    likeness = pairs["multipath_m"].corr(pairs["multipath_m_true"])
    report("Correlation of that multipath with the true one", likeness)


def accuracy(folder):
    cost(folder)
    demo = open_run(folder / "demo"), open_campaign(folder / "demo/campaign")
    zenith(*demo)
    slants(*demo, "multipath on")
    slants(*variant(folder / "clear", multipath=False), "multipath off", must_gain=True)
    own_m, others_m = scores.spike_changes_m(*variant(folder / "spike", spike_mm=30), demo[0])
    report("30 mm added to one path for 15 min: on that path", 1000 * own_m.mean(), "mm")
    report("The same: on the other paths, RMS", 1000 * scores.rms(others_m), "mm")
    report("The same: on the other paths, largest", 1000 * others_m.abs().max(), "mm")
    multipath(folder / "days")


def scaling(folder):
    costs = []
    for stations in (16, 160):
        campaign, run = folder / f"campaign-{stations}", folder / f"run-{stations}"
        gnssmet(
            "simulate", DEMO_NETWORK, "--out", campaign, f"--set=simulation.stations={stations}"
        )
        costs.append(gnssmet("run", campaign, "--out", run))
        report(f"A day of {stations} stations, with pictures", costs[-1].wall_s, "s")
    few, many = costs
    report("160 stations over 16", many.wall_s / few.wall_s, at_most=11)
    report("160 stations over 16, CPU", many.cpu_s / few.cpu_s)
    report("160 stations, memory", many.peak_gb, "GB", at_most=4)
    zenith(open_run(run), open_campaign(campaign))


if __name__ == "__main__":
    for part in (accuracy, scaling):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            with tempfile.TemporaryDirectory() as scratch:
                part(Path(scratch))
