"""Whole commands beside the first release, which is unpacked from git, and beside RTKLIB.

Name the rows to run only some: python -m benchmarks.release dutch demo
"""

import shutil
import sys
import tempfile
from pathlib import Path

from benchmarks.common import DATA, disk_bytes, process, report
from benchmarks.speed import beside_rtklib

RELEASE = "7ba28a2"
ROOT = Path(__file__).parents[1]
NETWORKS = DATA / "networks"
LAST_HOUR = "*2300_01H_*"


def command(tree, *arguments):
    """The cost of a gnssmet command, with the package in that folder."""
    return process(sys.executable, "-m", "gnssmet", *arguments, cwd=tree)


def unpack_release(folder):
    """Compiled and imported once, as an installed package would be."""
    folder.mkdir()
    process(
        "git", "archive", "--output", folder / "tree.tar", RELEASE, "gnssmet", "networks", cwd=ROOT
    )
    shutil.unpack_archive(folder / "tree.tar", folder, filter="data")
    for tree in (folder, ROOT):
        process(sys.executable, "-m", "compileall", "-q", "gnssmet", cwd=tree)
        check = f"import gnssmet; assert gnssmet.__file__.startswith({str(tree)!r})"
        process(sys.executable, "-c", check, cwd=tree)
    return folder


def compare(what, release, scratch, *arguments, at_most):
    """The same command in both trees, with results in `old` and `new`."""
    old = command(release, *arguments, "--out", scratch / "old")
    new = command(ROOT, *arguments, "--out", scratch / "new")
    report(what, new.wall_s, "s")
    report("  the release", old.wall_s, "s")
    report("  share of its time", new.wall_s / old.wall_s, at_most=at_most)
    report("  share of its CPU time", new.cpu_s / old.cpu_s)


def dutch(_, scratch):
    beside_rtklib(scratch)


def sao_paulo(release, scratch):
    run = "run", NETWORKS / "sao-paulo-2023-007", "--set", "map.grid_km=1"
    compare("São Paulo with 1 km cells and pictures", release, scratch, *run, at_most=0.6)


def demo(release, scratch):
    compare("The demo", release, scratch, "demo", at_most=0.5)


def worldwide(release, scratch):
    run = "run", NETWORKS / "global-2023-344"
    compare("global-2023-344 with pictures", release, scratch, *run, at_most=0.333)
    report("  disk", disk_bytes(scratch / "new") / 1e9, "GB", at_most=1)
    report("  the release's disk", disk_bytes(scratch / "old") / 1e9, "GB")


def picture_setting(release, scratch):
    for name, tree, at_most in (("now", ROOT, 0.3), ("the release", release, None)):
        run = "run", NETWORKS / "europe-2020-001-002", "--out", scratch / name
        first = command(tree, *run)
        changed = command(tree, *run, "--set", "pictures.frames_per_second=5")
        what = f"A changed picture setting over the first run, {name}"
        report(what, changed.wall_s / first.wall_s, at_most=at_most)


def new_hour(release, scratch):
    """Both add the 24th hour to 23, of files that the release simulated."""
    campaign, late = scratch / "campaign", scratch / "late"
    hourly = "--set", "simulation.hourly_files=true"
    command(release, "simulate", "baden-wuerttemberg", "--out", campaign, *hourly)
    late.mkdir()
    homes = list(campaign.rglob(LAST_HOUR))
    for path in homes:
        path.rename(late / path.name)
    for name, tree in (("old", release), ("new", ROOT)):
        command(tree, "run", campaign, "--out", scratch / name)
    before = (scratch / "new/latest.png").read_bytes()
    for path in homes:
        (late / path.name).rename(path)
    compare("A new hour of 16 stations", release, scratch, "run", campaign, at_most=0.333)
    assert (scratch / "new/latest.png").read_bytes() != before


ROWS = {
    "dutch": dutch,
    "sao-paulo": sao_paulo,
    "demo": demo,
    "global": worldwide,
    "picture": picture_setting,
    "hour": new_hour,
}


def main(names):
    if unknown := set(names) - set(ROWS):
        sys.exit(f"There is no row {', '.join(sorted(unknown))}. Choose among {', '.join(ROWS)}.")
    with tempfile.TemporaryDirectory() as folder:
        release = unpack_release(Path(folder).resolve() / "release")
        for name in names or ROWS:
            with tempfile.TemporaryDirectory() as scratch:
                ROWS[name](release, Path(scratch))


if __name__ == "__main__":
    main(sys.argv[1:])
