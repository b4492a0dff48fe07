"""Solving beside RTKLIB (Debian's `rtklib`), reading, converting, and starting up."""

import gzip
import shutil
import sys
import tempfile
from pathlib import Path

import hatanaka

from benchmarks.common import DATA, best_s, gnssmet, process, report
from gnssmet import to_zero_differences
from gnssmet.formats.gnss.observations import read_observations
from gnssmet.formats.source import Source
from tests.simulated import campaign, solved

DUTCH = DATA / "networks/netherlands-2021-001"
RTKLIB_OPTIONS = """\
pos1-posmode=static
pos1-soltype=forward
pos1-frequency=l1+l2
pos1-elmask=7
pos1-ionoopt=dual-freq
pos1-tropopt=est-ztdgrad
pos1-sateph=precise
pos1-navsys=1
pos1-tidecorr=on
pos2-armode=off
ant2-postype=rinexhead
out-outstat=state
"""


def rtklib_s(scratch):
    """The five baselines to ZEGV, one after another, from files that are already unpacked."""
    plain = {}
    for path in DUTCH.glob("*.21[do]"):
        plain[path.name[:4]] = scratch / f"{path.stem}.21o"
        plain[path.name[:4]].write_bytes(hatanaka.decompress(path))
    (scratch / "options").write_text(RTKLIB_OPTIONS)
    base, products, total_s = plain.pop("zegv"), [DUTCH / "brdc0010.21n", DUTCH / "igs21385.sp3"], 0
    for name, rover in plain.items():
        total_s += process(
            "rnx2rtkp", "-k", scratch / "options", "-o", scratch / name, rover, base, *products
        ).wall_s
        assert (scratch / f"{name}.stat").read_text().count("$TROP") > 2500
    return total_s


def beside_rtklib(scratch):
    """RTKLIB's run stands between two of ours, since a machine's speed drifts."""
    if not shutil.which("rnx2rtkp"):
        sys.exit("rnx2rtkp is missing: apt-get install rtklib")
    settings = ["--set", "estimation.interval_s=30", "--set", "estimation.systems=G"]

    def ours_s():
        return gnssmet("solve", DUTCH, "--out", tempfile.mkdtemp(dir=scratch), *settings).wall_s

    before_s, peer_s, after_s = ours_s(), rtklib_s(scratch), ours_s()
    report("Dutch network at 30 s, whole process", (before_s + after_s) / 2, "s")
    report("  rnx2rtkp on its five baselines, forward only", peer_s, "s")
    report("  gnssmet's share of that", (before_s + after_s) / 2 / peer_s, at_most=0.18)


def ten_times_the_rate(scratch):
    """A station's day at 30 s and at 3 s."""
    header, *epochs = (
        next((campaign(stations=1, hours=24, start="2024-07-12").folder / "observations").iterdir())
        .read_bytes()
        .split(b"\n>")
    )
    costs = []
    for copies in (1, 10):
        # The values repeat; the reader's cost does not depend on them.
        dense = (
            e[:17] + b"%11.7f" % (float(e[17:28]) + 3 * k) + e[28:]
            for e in epochs
            for k in range(copies)
        )
        (scratch / "day.gz").write_bytes(gzip.compress(b"\n>".join([header, *dense]), 1))
        costs.append(best_s(lambda: read_observations(Source(scratch / "day.gz"))))
    report("Reading ten times the epochs", costs[1] / costs[0], "times", at_most=13)


def main():
    with tempfile.TemporaryDirectory() as scratch:
        report("gnssmet --help", best_s(lambda: gnssmet("--help"), 5), "s", at_most=0.3)
        beside_rtklib(Path(scratch))
        (daily,) = (DATA / "networks/guadeloupe-2020-001").glob("ABMF*")
        read_s = best_s(lambda: read_observations(Source(daily)))
        report("A daily multi-GNSS RINEX 3 file, from .crx.gz", read_s, "s", at_most=2)
        ten_times_the_rate(Path(scratch))
    day = solved(stations=16, hours=24, start="2024-07-12")
    differences, paths = day.double_differences, day.slants
    convert_s = best_s(lambda: to_zero_differences(differences, paths))
    report(
        f"Converting a day of 16 stations, {len(differences):,} differences",
        convert_s,
        "s",
        at_most=0.2,
    )


if __name__ == "__main__":
    main()
