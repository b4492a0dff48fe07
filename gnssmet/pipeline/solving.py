"""The solve stage: each day that is not yet done, and then all days into the run's files."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from gnssmet.core.errors import InputError
from gnssmet.core.notices import Notice, announce, listed, track, warn
from gnssmet.core.threads import spreading
from gnssmet.pipeline.assembly import assemble
from gnssmet.pipeline.day import Day, Outcome, finished, plan_days, solve_day
from gnssmet.pipeline.folder import Update
from gnssmet.pipeline.inputs import SOLVED_KINDS, Inputs
from gnssmet.pipeline.quality import run_quality
from gnssmet.pipeline.settings import Settings
from gnssmet.pipeline.timing import Stopwatch
from gnssmet.pipeline.workers import Workers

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
