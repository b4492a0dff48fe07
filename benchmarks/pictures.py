"""Frames a second, memory against their number, the report's size, and an hourly update."""

import shutil
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

from benchmarks.common import gnssmet, process, report
from gnssmet.api.demo import DEMO_NETWORK
from gnssmet.api.open_run import open_run, stored_run
from gnssmet.display.animation import Film
from gnssmet.display.atlas import Atlas
from gnssmet.display.style import Scale
from gnssmet.formats.map_file import MapReader
from gnssmet.formats.solution_file import read_table

LAST_HOUR = "*2300_01H_*"


def draw(folder, days):
    """Draw a day's maps that many times over, as PNG and GIF; returns the frames a second."""
    run = stored_run(folder)
    with MapReader(run.map_file()) as maps:
        atlas = Atlas.of(maps, run.record.map, partial(read_table, run.solution))
        start = time.process_time()
        film = Film(atlas, Scale.covering(*run.record.map.range_mm), atlas.caption(run.record))
        for _ in range(days):
            list(film.draw(atlas, range(len(atlas.bounds)), lambda *_: None))
        return days * len(atlas.bounds) / (time.process_time() - start)


def new_hour(scratch):
    """Run on 23 hours of 16 stations, and return the cost of the run that adds the 24th."""
    campaign, late = scratch / "campaign", scratch / "late"
    gnssmet("simulate", DEMO_NETWORK, "--out", campaign, "--set", "simulation.hourly_files=true")
    late.mkdir()
    homes = {path.name: path for path in campaign.rglob(LAST_HOUR)}
    for path in homes.values():
        shutil.move(path, late)
    gnssmet("run", campaign, "--out", scratch / "run")
    before = (scratch / "run/latest.png").read_bytes()
    for name, path in homes.items():
        shutil.move(late / name, path)
    cost = gnssmet("run", campaign, "--out", scratch / "run")
    assert (scratch / "run/latest.png").read_bytes() != before
    return cost


def main():
    with tempfile.TemporaryDirectory() as scratch:
        cost, run = new_hour(Path(scratch)), Path(scratch) / "run"
        report("A new hour of 16 stations reaches latest.png", cost.wall_s, "s", at_most=15)
        report("  CPU time", cost.cpu_s, "s")
        for stage, seconds in open_run(run).record["stage_times_s"].items():
            report(f"  stage {stage}", seconds, "s")
        size_mb = (run / "report.html").stat().st_size / 1e6
        report("report.html of a day of 16 stations", size_mb, "MB", at_most=15)
        # A child's peak memory starts from its parent's, so this process draws last.
        short, long = (process(sys.executable, "-m", __spec__.name, run, days) for days in (1, 10))
        ratio = long.peak_gb / short.peak_gb
        report("Memory for ten times the frames", ratio, "times", at_most=1.1)
        report("Frames drawn in a CPU second, as PNG and GIF", draw(run, 1), at_least=5)


if __name__ == "__main__":
    if len(sys.argv) > 1:
        draw(sys.argv[1], int(sys.argv[2]))
    else:
        main()
