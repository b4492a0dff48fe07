"""The network solution against independent ones, and the ambiguities against simulated truth."""

import tempfile

import numpy as np

import gnssmet
from benchmarks.common import DATA, report
from tests.estimation import references
from tests.estimation.fixes import fix_errors
from tests.estimation.references import errors_mm, rms, ztd_mm
from tests.simulated import campaign


def solve(scratch, name, *without):
    (folder,) = (DATA / "networks").glob(f"{name}*")
    files = [path for path in folder.iterdir() if not any(word in path.name for word in without)]
    return gnssmet.solve(files, tempfile.mkdtemp(dir=scratch))


def against(what, errors, run, at_most=None):
    report(f"{what}: RMS", rms(errors), "mm", at_most=at_most)
    report("  bias", np.mean(errors), "mm")
    report("  stated sigma", 1000 * run.zenith["ztd_sigma_m"].median(), "mm")


def quality(name, run, least_fixed=None):
    figures = run.record["quality"]
    report(f"{name}: residual RMS", figures["residual_rms_mm"], "mm")
    fixed = figures["ambiguities"]
    share = 100 * fixed["fixed_share"]
    report(
        f"  ambiguities fixed, {fixed['fixed']} of {fixed['fixable']}",
        share,
        "%",
        at_least=least_fixed,
    )
    for key, value in figures["conversion"].items():
        report(f"  conversion: {key}", value)


def real(scratch):
    igs, pride = references.igs_san_fernando(DATA), references.pride_guadeloupe(DATA)
    run = solve(scratch, "san-fernando")
    against("San Fernando minus IGS", errors_mm(run, igs), run, 3.0)
    run = solve(scratch, "san-fernando", ".sp3")
    against("The same with broadcast orbits", errors_mm(run, igs), run)
    run = solve(scratch, "guadeloupe")
    against("Guadeloupe minus PRIDE", errors_mm(run, pride), run, 3.3)

    run = solve(scratch, "herstmonceux")
    apart_mm = ztd_mm(run)["HERS"] - ztd_mm(run)["HERT"]
    report("HERS minus HERT: scatter", apart_mm.std(), "mm", at_most=1.0)
    report("  at the nodes alone", apart_mm.iloc[::2].std(), "mm")
    report("  mean", apart_mm.mean(), "mm")
    quality("Herstmonceux", run, 95)

    final = solve(scratch, "netherlands")
    quality("Netherlands", final, 80)
    for what, without in (("with ZIMM", [".sp3"]), ("without ZIMM", [".sp3", "zimm"])):
        run = solve(scratch, "netherlands", *without)
        against(
            f"Broadcast minus final orbits, {what}",
            (ztd_mm(run) - ztd_mm(final)).stack().dropna(),
            run,
        )

    run = solve(scratch, "europe")
    quality("Europe", run)
    for key, value in run.record["quality"]["multipath"].items():
        report(f"  multipath: {key}", value)
    midnight_mm, usual_mm = references.midnight_and_usual_change_mm(run)
    report("  change of ZTD in the hour around midnight, RMS", midnight_mm, "mm")
    report("  in any hour", usual_mm, "mm")


def simulated():
    for seed, stations, systems in (
        (1, 16, "G"),
        (2, 16, "G"),
        (3, 8, "GREC"),
        (4, 8, "GREC"),
        (5, 8, "GEC"),
        (6, 8, "GEC"),
    ):
        day = campaign(seed=seed, stations=stations, systems=systems, hours=24, start="2024-07-12")
        _, wide_lane, narrow_lane = fix_errors(day)
        wrong = (wide_lane != 0) | (np.abs(narrow_lane) > 0.5)
        report(
            f"Seed {seed}, {stations} stations, {systems}: wrong among {len(wrong)} fixes",
            wrong.sum(),
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        real(folder)
    simulated()
