"""What the benchmarks share. Run each from the project's root: python -m benchmarks.<name>."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

# The real data, for the tests too; docs/data.md says what they are.
DATA = Path(os.environ.get("GNSSMET_DATA") or Path(__file__).parents[2] / "shared/data").resolve()


class Cost(NamedTuple):
    wall_s: float
    cpu_s: float
    peak_gb: float


def process(*command, cwd=None):
    """The cost of a whole process, which must succeed."""
    with tempfile.TemporaryFile() as output:
        start = time.perf_counter()
        child = subprocess.Popen(list(map(str, command)), stdout=output, stderr=output, cwd=cwd)
        _, status, usage = os.wait4(child.pid, 0)
        wall_s, child.returncode = time.perf_counter() - start, status
        if status:
            output.seek(0)
            sys.exit(output.read().decode(errors="replace")[-2000:])
    return Cost(wall_s, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024**2)


def gnssmet(*arguments):
    """The cost of one gnssmet command."""
    return process(sys.executable, "-m", "gnssmet", *arguments)


def disk_bytes(folder):
    """The size of all files in a folder."""
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


def best_s(function, repeats=3):
    """The shortest of a few wall times."""
    times_s = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times_s.append(time.perf_counter() - start)
    return min(times_s)


def report(what, value, unit="", at_most=None, at_least=None):
    """Print a figure beside its target."""
    bounds = [f"{sign} {bound:g}" for sign, bound in (("≥", at_least), ("≤", at_most)) if bound]
    missed = (at_most and not value <= at_most) or (at_least and not value >= at_least)
    target = f"target {', '.join(bounds)}{'  MISSED' if missed else ''}" if bounds else ""
    print(f"{what:<66}{value:>9.3g} {unit:<6}{target}".rstrip(), flush=True)
