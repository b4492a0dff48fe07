"""Knowing that a run would only repeat the last one in its folder."""

import hashlib
import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import pandas as pd

from gnssmet.config.settings import Settings
from gnssmet.core.errors import InputError
from gnssmet.core.notices import Notice, announce, listed, track, warn
from gnssmet.core.solution import Water
from gnssmet.core.threads import spreading
from gnssmet.core.version import __version__
from gnssmet.formats.csv_writer import csv_blocks
from gnssmet.formats.solution_file import read_water, write_water
from gnssmet.inputs.files import SOLVED_KINDS, Inputs
from gnssmet.pipeline.day import Day, Outcome, finished, plan_days, solve_day
from gnssmet.pipeline.multipath import corrected_slants, update_stacks
from gnssmet.pipeline.record import Stopwatch, multipath_figures, run_quality
from gnssmet.pipeline.workers import Workers
from gnssmet.storage.commit import Update, replacing, written_files

LAST_JOB = "last.json"
# These may turn out otherwise with the same inputs: a day that failed, or an extra that is missing.
PASSING_TOPICS = ("days", "pictures")


def job_key(job: str, inputs: Inputs, settings: Settings, notices: Sequence[Notice]) -> str:
    """A hash of all that a job's results depend on."""
    files = [(str(file.source), file.sha256) for file in inputs.files]
    about = [__version__, job, settings.model_dump_json(), files, [n.message for n in notices]]
    return hashlib.sha256(json.dumps(about).encode()).hexdigest()


def is_done(change: Update, key: str) -> bool:
    """Whether the folder holds this job's files, untouched since it wrote them."""
    with suppress(OSError, ValueError):
        return bool(json.loads((change.cache / LAST_JOB).read_bytes()) == _state(change, key))
    return False


def note_done(change: Update, key: str, record: dict[str, Any]) -> None:
    """Call this after the commit."""
    named_terrain = record["settings"]["map"]["terrain"]  # a file that is not among the inputs
    if not named_terrain and not any(w["topic"] in PASSING_TOPICS for w in record["warnings"]):
        with suppress(OSError), replacing(change.cache / LAST_JOB) as partial:
            partial.write_text(json.dumps(_state(change, key)))


def _state(change: Update, key: str) -> list[Any]:
    stats = ((path.name, path.stat()) for path in sorted(written_files(change.folder)))
    return [key, *([name, stat.st_size, stat.st_mtime_ns] for name, stat in stats)]


def assemble(
    days: Sequence[Day], inputs: Inputs, change: Update
) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """Stage the solved files. Returns the run's summary, and each day's multipath figures."""
    stacks, figures = update_stacks(days, inputs, change), []
    stations: set[str] = set()
    slants, times = 0, []
    with (
        write_water(change.staging / "solution.nc") as solution,
        (change.staging / "zenith.csv").open("wb") as zenith_csv,
        (change.staging / "slants.csv").open("wb") as slants_csv,
    ):
        for index, (day, water) in enumerate(zip(days, _joined(days), strict=True)):
            if stacks and day.settings.retrieval.multipath:
                water = replace(
                    water, slants=corrected_slants(water.slants, water.stations, day.date, stacks)
                )
            figures.append(multipath_figures(water.slants))
            solution.append(water)
            zenith_csv.writelines(csv_blocks(water.zenith, header=not index))
            slants_csv.writelines(csv_blocks(water.slants, header=not index))
            stations.update(water.stations["station"])
            slants += len(water.slants)
            times += list(water.zenith["time"].iloc[[0, -1]]) if len(water.zenith) else []
    span = {"start": times[0].isoformat(), "end": times[-1].isoformat()}
    return {"stations": sorted(stations), **span, "slants": slants}, figures


def _joined(days: Sequence[Day]) -> Iterator[Water]:
    """The days in turn. Two days both hold their common midnight, which gets their mean."""
    carried = None
    for day, following in zip(days, [*days[1:], None], strict=True):
        water = read_water(day.path)
        zenith = water.zenith
        if carried is not None:
            opening = zenith["time"] == day.kept[0]
            midnight = pd.concat([zenith[opening], carried]).groupby("station", as_index=False)
            means = {
                name: "mean" if zenith[name].dtype.kind == "f" else "first"
                for name in zenith.columns[1:]
            }
            zenith = pd.concat([midnight.agg(means), zenith[~opening]])
        carried = None
        if following and following.kept[0] == day.kept[1]:
            closing = zenith["time"] == day.kept[1]
            carried, zenith = zenith[closing], zenith[~closing]
        yield replace(water, zenith=zenith)


SOLVED_FILES = ("solution.nc", "zenith.csv", "slants.csv", "multipath.nc", "terrain.nc")


def solve_stage(
    inputs: Inputs,
    settings: Settings,
    change: Update,
    workers: Workers,
    watch: Stopwatch,
    earlier: Sequence[Notice],
) -> dict[str, Any]:
    """Stage the solved files, and return their part of run.json."""
    days = list(plan_days(inputs, settings, change.cache))
    if not days:
        raise _nothing_to_solve(inputs, earlier)
    if unknown := set(settings.stations.exclude) - set(inputs.names.values()):
        warn("stations", f"stations.exclude names {listed(sorted(unknown))}, which no file holds.")
    outcomes = _outcomes(days, workers)
    done = [
        (day, outcome) for day, outcome in zip(days, outcomes, strict=True) if not outcome.error
    ]
    for outcome in outcomes:
        watch.add(outcome.stage_times_s)
    if not done and (error := outcomes[0].error):
        raise _with_lost_files(error, [*earlier, *outcomes[0].notices]) from error.__cause__
    _announce_failed(days, outcomes)
    _announce_with_dates(days, outcomes)
    with watch.stage("write"):
        summary, figures = assemble([day for day, _ in done], inputs, change)
    _forget_replaced([day for day, _ in done], change)
    quality = {
        str(day.date): o.quality | more for (day, o), more in zip(done, figures, strict=True)
    }
    return {"summary": summary, "quality": run_quality(quality)}


def _outcomes(days: Sequence[Day], workers: Workers) -> list[Outcome]:
    """Several days go to the workers whole. A single day sends them its clusters of stations."""
    known = [finished(day) for day in days]
    due = [day for day, outcome in zip(days, known, strict=True) if outcome is None]
    with (workers if due else Workers()).start() as spread:
        if len(due) > 1:
            new = list(track("Days", (spread or map)(solve_day, due), len(due)))
        else:
            with spreading(spread):
                new = [solve_day(day) for day in due]
    return [outcome or new.pop(0) for outcome in known]


def _announce_failed(days: Sequence[Day], outcomes: Sequence[Outcome]) -> None:
    """Days that failed for one cause are named together."""
    dates: dict[str, list[str]] = {}
    for day, outcome in zip(days, outcomes, strict=True):
        if outcome.error:
            dates.setdefault(str(outcome.error), []).append(str(day.date))
    for cause, own in dates.items():
        subject = f"The day {own[0]} is" if len(own) == 1 else f"The days {listed(own)} are"
        announce(Notice("days", f"{subject} left out: {cause}", left_out=", ".join(own)))


def _announce_with_dates(days: Sequence[Day], outcomes: Sequence[Outcome]) -> None:
    """Each notice once, with its dates unless it holds for every day that was solved."""
    dates: dict[Notice, list[str]] = {}
    for day, outcome in zip(days, outcomes, strict=True):
        for notice in outcome.notices:
            dates.setdefault(notice, []).append(str(day.date))
    solved = {
        str(day.date) for day, outcome in zip(days, outcomes, strict=True) if not outcome.error
    }
    for notice, own in dates.items():
        dated = replace(notice, message=f"On {listed(own, most=3)}: {notice.message}")
        announce(notice if solved <= set(own) else dated)


def _forget_replaced(days: Sequence[Day], change: Update) -> None:
    """Remove the older versions of these days, and what a killed run left half written."""
    current = {str(day.date): day.path.name for day in days}
    for path in change.cache.iterdir():
        replaced = path.suffix == ".nc" and current.get(path.name[:10], path.name) != path.name
        if replaced or path.suffix == ".partial":
            path.unlink()


def _nothing_to_solve(inputs: Inputs, notices: Sequence[Notice]) -> InputError:
    if dates := sorted(day for file in inputs.of_kind(*SOLVED_KINDS) for day in file.days):
        cause = f"The files cover {dates[0]} to {dates[-1]}, and nothing of the wanted time"
        return InputError(cause, "Check time.start and time.end.")
    remedy = "Give RINEX observations with orbits, or another program's zenith delays."
    return _with_lost_files(
        InputError("No observations and no zenith delays were found", remedy), notices
    )


def _with_lost_files(error: InputError, notices: Sequence[Notice]) -> InputError:
    """What was left out is the likely cause, so the one message names it."""
    lost = [notice.message for notice in notices if notice.left_out]
    more = [f"({len(lost) - 3} more were left out.)"] if len(lost) > 3 else []
    return InputError(
        error.cause, " ".join([error.remedy, *lost[:3], *more]), error.file, error.line
    )
