"""The stages up to the solution: read the inputs, solve each day that is not cached, join them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from gnssmet.config.network import Network, Overrides, PathLike, configure
from gnssmet.config.settings import PRESET_NOTES
from gnssmet.core.cache_key import cache_key
from gnssmet.core.errors import InputError
from gnssmet.core.notices import Notice, announce, collect, listed, track, warn
from gnssmet.core.record import FORMAT_VERSION, RunInput, RunRecord
from gnssmet.core.threads import alongside, map_large
from gnssmet.core.version import __version__
from gnssmet.formats.format import Kind
from gnssmet.geodesy.time import DAY
from gnssmet.inputs.fetching import supplied
from gnssmet.inputs.files import SOLVED_KINDS, InputFile, Inputs
from gnssmet.inputs.survey import READ_IN_PARTS
from gnssmet.pipeline.day import (
    OVERLAP,
    Day,
    Fault,
    Outcome,
    Solved,
    cached_outcome,
    of_one_origin,
    plan_days,
    solve_day,
)
from gnssmet.pipeline.multipath import Multipath
from gnssmet.pipeline.places import run_names
from gnssmet.pipeline.record import Stopwatch, run_quality
from gnssmet.pipeline.tables import write_tables
from gnssmet.pipeline.terrain import keep_terrain
from gnssmet.retrieval.flags import warn_of_impossible
from gnssmet.storage.cache import finished_stages
from gnssmet.storage.commit import Update
from gnssmet.storage.days import KeptDays
from gnssmet.storage.faults import fault_message, note_traceback, save_traceback

if TYPE_CHECKING:
    import xarray as xr

Given: TypeAlias = "PathLike | xr.Dataset"
"""A path, or observations that georinex has loaded."""
Outcomes = Sequence[tuple[Day, Outcome]]


@dataclass(frozen=True)
class Job:
    """A network whose inputs have been read."""

    network: Network
    inputs: Inputs
    notices: list[Notice]
    """Grows until the end of `read_stage`."""
    watch: Stopwatch

    def key(self) -> str:
        """Of what was read."""
        files = [(str(file.source), file.sha256) for file in self.inputs.files]
        return cache_key(files, [notice.message for notice in self.notices])


def configure_given(
    given: "Given | Iterable[Given]", preset: str | None, settings: Overrides | None
) -> tuple[Network, list[Any]]:
    """The network of the paths, and the Datasets among them."""
    several = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
    items: list[Any] = list(given) if several else [given]  # type: ignore[arg-type]
    datasets = [item for item in items if hasattr(item, "data_vars")]
    paths = [item for item in items if not hasattr(item, "data_vars")]
    return configure(paths, preset, settings), datasets


@contextmanager
def read_stage(
    update: Update, network: Network, datasets: Sequence[Any], fetch: bool = False
) -> Iterator[Job]:
    """Survey the inputs. Their parsed content lasts as long as the enclosed code."""
    settings, watch = network.settings, Stopwatch()
    with collect() as notices, ExitStack() as stack:
        if settings.preset:
            warn("preset", PRESET_NOTES[settings.preset])
        with watch.stage("read"):
            found = supplied(network, fetch, update.cache, datasets)
            inputs, _ = alongside(lambda: stack.enter_context(found), lambda: _preload(update))
        yield Job(network, of_one_origin(inputs, settings.reading), notices, watch)


def _preload(update: Update) -> None:
    """In a new folder, import the solver while the readers leave the interpreter idle."""
    if not finished_stages(update):
        import_module("gnssmet.estimation.network")


def solve_stage(update: Update, job: Job) -> RunRecord:
    """Stage the solution's files, and begin the record."""
    kept, settings = KeptDays(update), job.network.settings
    solved = _solve_days(update, job, kept)
    days = [each.day for each in solved]
    with job.watch.stage("write"):
        multipath = Multipath(update, solved, job.inputs, settings)
        markers, estimated = set(job.inputs.names.values()), job.inputs.of_kind(Kind.OBSERVATIONS)
        names = run_names(solved, markers, bool(estimated), settings.stations.exclude)
        changes = zip(map(multipath.correction, solved), names, strict=True)
        summary, figures = write_tables(
            update, solved, changes, kept.held, settings.output.slants_csv
        )
    warn_of_impossible(summary.impossible)
    keep_terrain(job.inputs, job.network, update)
    if job.inputs.of_kind(Kind.WEATHER_MODEL, Kind.VMF_GRID):
        from gnssmet.pipeline.background import keep_background  # scipy is slow to import

        dates = np.array([day.date for day in days], "datetime64[ns]")
        with job.watch.stage("write"):
            keep_background(job.inputs, settings.map, dates, update)
    job.inputs.keep_parsed(_soon_needed(days))
    kept.forget_replaced({str(day.date): day.path for day in days})
    quality = {
        str(day.date): outcome.quality | own
        for (day, outcome, _), own in zip(solved, figures, strict=True)
    }
    chosen = settings.model_dump(mode="json")
    return RunRecord(
        format_version=FORMAT_VERSION,
        program="gnssmet",
        version=__version__,
        name=job.network.name,
        simulated=any(file.simulated for file in job.inputs.files),
        summary=summary,
        quality=run_quality(quality),
        multipath_stacks=multipath.report(),
        stage_times_s=job.watch.times_s,
        settings=chosen,
        solved_with=chosen,
        inputs=[
            RunInput(path=str(file.source), format=file.format, sha256=file.sha256)
            for file in job.inputs.files
        ],
    ).with_stage("solve", job.notices, {})


def _solve_days(update: Update, job: Job, kept: KeptDays) -> list[Solved]:
    """The days that could be solved. The others are announced; if there is none, it raises."""
    inputs, settings = job.inputs, job.network.settings
    days = list(plan_days(inputs, settings, update.cache))
    if not days:
        raise _nothing_to_solve(inputs, job.notices)
    outcomes = _outcomes(days, kept)
    for _, outcome in outcomes:
        job.watch.add(outcome.stage_times_s)
    _announce_failed(outcomes, update.folder)
    solved = [Solved(day, outcome, outcome.stored) for day, outcome in outcomes if outcome.stored]
    if not solved:
        raise _cause_of_failure(outcomes, job, update.folder)
    _announce_with_dates(outcomes)
    return solved


def _outcomes(days: Sequence[Day], kept: KeptDays) -> Outcomes:
    """Several days go to the workers whole. A single day sends them its clusters of stations."""
    known = [(day, cached_outcome(day, kept)) for day in days]
    due = [day for day, outcome in known if outcome is None]
    solving = map_large(solve_day, due, map)
    new = list(track("Days", solving, len(due)) if len(due) > 1 else solving)
    return [(day, outcome or new.pop(0)) for day, outcome in known]


def _soon_needed(days: Sequence[Day]) -> list[InputFile[object]]:
    """Where data come in parts of a day, the next part has the last days solved again."""
    spans = [file.span for file in days[-1].inputs.of_kind(*SOLVED_KINDS) if file.span]
    if all(end - start > DAY - OVERLAP for start, end in spans):
        return []
    return [
        file for day in days[-2:] for file in day.inputs.files if file.kind not in READ_IN_PARTS
    ]


def _announce_failed(outcomes: Outcomes, folder: Path) -> None:
    """Days that failed for one cause are named together."""
    dates: dict[str, list[str]] = {}
    for day, outcome in outcomes:
        if error := outcome.error:
            cause = str(error)
            if isinstance(error, Fault):
                cause = fault_message(error.summary, save_traceback(error.traceback, folder))
            dates.setdefault(cause, []).append(str(day.date))
    for cause, own in dates.items():
        subject = f"The day {own[0]} is" if len(own) == 1 else f"The days {listed(own)} are"
        announce(Notice("days", f"{subject} left out: {cause}", left_out=", ".join(own)))


def _announce_with_dates(outcomes: Outcomes) -> None:
    """Each notice once, with its dates unless it holds for every day that was solved."""
    dates: dict[Notice, list[str]] = {}
    for day, outcome in outcomes:
        for notice in outcome.notices:
            dates.setdefault(notice, []).append(str(day.date))
    solved = {str(day.date) for day, outcome in outcomes if not outcome.error}
    for notice, own in dates.items():
        dated = replace(notice, message=f"On {listed(own, 3)}: {notice.message}")
        announce(notice if solved <= set(own) else dated)


def _cause_of_failure(outcomes: Outcomes, job: Job, folder: Path) -> BaseException:
    """Where every day failed: a fault of ours if there was one, else the first day's error."""
    for _, outcome in outcomes:
        if isinstance(fault := outcome.error, Fault):
            path = save_traceback(fault.traceback, folder)
            return note_traceback(RuntimeError(fault.summary), path)
    first = outcomes[0][1]
    assert isinstance(first.error, InputError)
    earlier = [notice for notice in job.notices if notice.topic != "days"]
    return _with_lost_files(first.error, [*earlier, *first.notices])


def _nothing_to_solve(inputs: Inputs, notices: Sequence[Notice]) -> InputError:
    if dates := sorted(day for file in inputs.of_kind(*SOLVED_KINDS) for day in file.days):
        cause = f"The files cover {dates[0]} to {dates[-1]}, and nothing of the wanted time"
        return InputError(cause, "Check time.start and time.end.")
    remedy = "Give RINEX observations with orbits, or another program's zenith delays."
    error = InputError("No observations and no zenith delays were found", remedy)
    return _with_lost_files(error, notices)


def _with_lost_files(error: InputError, notices: Sequence[Notice]) -> InputError:
    """What was left out is the likely cause, so the one message names it."""
    lost = [notice.message for notice in notices if notice.left_out]
    more = [f"({len(lost) - 3} more were left out.)"] if len(lost) > 3 else []
    remedy = " ".join([error.remedy, *lost[:3], *more])
    return InputError(error.cause, remedy, error.file, error.line)
