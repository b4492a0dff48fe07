"""The solve stage: each day that is not yet done, and then all days into the run's files."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from gnssmet.core.errors import InputError
from gnssmet.core.notices import Notice, announce, leave_out, listed, track, warn
from gnssmet.core.water import Water
from gnssmet.formats.csv_writer import csv_blocks
from gnssmet.formats.water_file import read_water, write_water
from gnssmet.pipeline.day import SOLVED_KINDS, Day, finished, plan_days, solve_day
from gnssmet.pipeline.folder import Update
from gnssmet.pipeline.inputs import Inputs
from gnssmet.pipeline.settings import Settings
from gnssmet.pipeline.timing import Stopwatch

SOLVED_FILES = ("solution.nc", "zenith.csv", "slants.csv", "multipath.nc")


def solve_stage(
    inputs: Inputs, settings: Settings, change: Update, watch: Stopwatch, earlier: Sequence[Notice]
) -> dict[str, Any]:
    """Stage the solved files, and return their part of run.json."""
    days = list(plan_days(inputs, settings, change.cache))
    if not days:
        raise _nothing_to_solve(inputs, earlier)
    if unknown := set(settings.stations.exclude) - set(inputs.names.values()):
        warn("stations", f"stations.exclude names {listed(sorted(unknown))}, which no file holds.")
    work = (finished(day) or solve_day(day) for day in days)
    outcomes = list(track("Days", work, len(days)) if len(days) > 1 else work)
    done = [
        (day, outcome) for day, outcome in zip(days, outcomes, strict=True) if not outcome.error
    ]
    for day, outcome in zip(days, outcomes, strict=True):
        watch.add(outcome.stage_times_s)
        if outcome.error and not done:
            raise _with_lost_files(outcome.error, earlier)
        for notice in outcome.notices:
            announce(notice)
        if outcome.error:
            leave_out("days", f"The day {day.date}", str(outcome.error))
    with watch.stage("write"):
        summary = _write([day for day, _ in done], change)
    for stale in set(change.cache.glob("*.nc")) - {day.path for day in days}:
        if stale.name[:10] in {str(day.date) for day, _ in done}:
            stale.unlink()
    return {"summary": summary, "quality": {"days": {str(day.date): o.quality for day, o in done}}}


def _nothing_to_solve(inputs: Inputs, notices: Sequence[Notice]) -> InputError:
    if dates := sorted(day for file in inputs.of_kind(*SOLVED_KINDS) for day in file.days):
        cause = f"The files cover {dates[0]} to {dates[-1]}, and nothing of the wanted time"
        return InputError(cause, "Check time.start and time.end.")
    remedy = "Give RINEX observations with orbits, or another program's zenith delays."
    return _with_lost_files(
        InputError("No observations and no zenith delays were found", remedy), notices
    )


def _with_lost_files(error: InputError, notices: Sequence[Notice]) -> InputError:
    """A file that could not be read is the likely cause, so the one message names it."""
    lost = [notice.message for notice in notices if notice.left_out]
    more = [f"({len(lost) - 3} more files were left out.)"] if len(lost) > 3 else []
    return InputError(
        error.cause, " ".join([error.remedy, *lost[:3], *more]), error.file, error.line
    )


def _write(days: Sequence[Day], change: Update) -> dict[str, Any]:
    stations: set[str] = set()
    slants, times = 0, []
    with (
        write_water(change.staging / "solution.nc") as solution,
        (change.staging / "zenith.csv").open("wb") as zenith_csv,
        (change.staging / "slants.csv").open("wb") as slants_csv,
    ):
        for index, water in enumerate(_joined(days)):
            solution.append(water)
            zenith_csv.writelines(csv_blocks(water.zenith, header=not index))
            slants_csv.writelines(csv_blocks(water.slants, header=not index))
            stations.update(water.stations["station"])
            slants += len(water.slants)
            times += list(water.zenith["time"].iloc[[0, -1]]) if len(water.zenith) else []
    span = {"start": times[0].isoformat(), "end": times[-1].isoformat()}
    return {"stations": sorted(stations), **span, "slants": slants}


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
