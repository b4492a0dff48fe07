"""What the solution loses without ocean loading, satellite calibrations or precise orbits."""

import tempfile

import gnssmet
from benchmarks.common import DATA, report
from tests.estimation.disturbed import files_of, m2_loading, solve_moving
from tests.estimation.references import rms, ztd_mm
from tests.simulated import campaign


def solve(scratch, name, *without, **estimation):
    (folder,) = (DATA / "networks").glob(f"{name}*")
    files = [p for p in folder.iterdir() if not any(word in p.name.lower() for word in without)]
    settings = {"estimation": estimation} | ({"time.end": "2020-01-02"} if name == "europe" else {})
    return gnssmet.solve(files, tempfile.mkdtemp(dir=scratch), settings=settings)


def apart_mm(run, other):
    return rms((ztd_mm(run) - ztd_mm(other)).stack().dropna())


def loading(scratch):
    day = campaign(stations=1, hours=24, start="2024-07-12", interval_s=180)
    files, errors_mm = files_of(day, without=["blq"]), []
    for estimate in (False, True):
        settings = {"estimation": {"estimate_loading": estimate}}
        runs = (solve_moving(files, m2_loading(m), scratch, **settings) for m in (0, 0.04))
        errors_mm.append(apart_mm(*runs))
    report("Simulated 40 mm of M2, ignored: error from it", errors_mm[0], "mm")
    report("  estimated", errors_mm[1], "mm", at_most=errors_mm[0] / 2)

    for name in ("san-fernando", "guadeloupe", "herstmonceux", "netherlands", "sao", "europe"):
        given = solve(scratch, name)
        ignored_mm = apart_mm(solve(scratch, name, "blq", estimate_loading=False), given)
        report(f"{name} without minus with its BLQ file: ignored", ignored_mm, "mm")
        report("  estimated", apart_mm(solve(scratch, name, "blq"), given), "mm", ignored_mm)


def satellites(scratch):
    gps = solve(scratch, "esbjerg", systems="G")
    galileo = solve(scratch, "esbjerg", systems="E")
    report("Esbjerg: Galileo alone minus GPS alone", apart_mm(galileo, gps), "mm", at_most=7)
    for name in ("sao", "rosalia"):
        counts = solve(scratch, name).record["quality"]["ambiguities"]["systems"]
        for system, n in counts.items():
            what = f"{name}: {system} ambiguities fixed, {n['fixed']} of {n['fixable']}"
            report(what, 100 * n["fixed_share"], "%")


def level(scratch):
    final = solve(scratch, "netherlands")
    for without in (("delf", "zegv"), ("rovn", "zegv")):
        run = solve(scratch, "netherlands", ".sp3", "zimm", *without)
        names = ", ".join(run.stations["station"])
        report(f"{names}: broadcast minus final orbits", apart_mm(run, final), "mm")
        report("  stated sigma", 1000 * run.zenith["ztd_sigma_m"].median(), "mm")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        loading(folder)
        satellites(folder)
        level(folder)
