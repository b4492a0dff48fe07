"""A solution estimated from the observation files."""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import astuple, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gnssmet.atmosphere.mapping import MappingFunction
from gnssmet.atmosphere.weather import WeatherSource
from gnssmet.config.settings import Settings
from gnssmet.core.errors import InputError
from gnssmet.core.notices import Notice, announce, collect, leave_out
from gnssmet.core.observations import Observations, join_observations
from gnssmet.core.solution import Solution, Water
from gnssmet.core.version import __version__
from gnssmet.estimation.network import estimate
from gnssmet.estimation.preprocessing import TIME_TAG_TOLERANCE
from gnssmet.formats.settings import ReadingSettings
from gnssmet.formats.solution_file import read_attribute, write_water
from gnssmet.geodesy.time import DAY, Span
from gnssmet.inputs import weather
from gnssmet.inputs.files import SOLVED_KINDS, Inputs
from gnssmet.inputs.products import gather_products
from gnssmet.inputs.solutions import merge_solutions, with_lines_of_sight
from gnssmet.pipeline.record import Stopwatch
from gnssmet.retrieval.retrieve import retrieve
from gnssmet.storage.commit import replacing


def estimated_solution(
    inputs: Inputs,
    span: Span,
    weather: WeatherSource,
    mapping: MappingFunction,
    settings: Settings,
) -> Solution:
    """The network solution of a span of time."""
    start, end = span[0] - TIME_TAG_TOLERANCE, span[1] + TIME_TAG_TOLERANCE
    pieces: dict[str, list[Observations]] = {}
    for file in inputs.of_kind("observations"):
        for records in file.load():
            name = inputs.names[records.identity]
            if name in settings.stations.exclude:
                continue
            wanted = {s: r for s, r in records.tracking.items() if s in settings.estimation.systems}
            piece = replace(records, station=name, tracking=wanted).between(start, end)
            if not wanted:
                leave_out(
                    "stations",
                    name,
                    f"it tracks none of estimation.systems = {settings.estimation.systems}",
                )
            if piece.tracking:
                pieces.setdefault(name, []).append(piece)
    if not pieces:
        remedy = "Check stations.exclude, estimation.systems, time.start and time.end."
        raise InputError("The settings leave no observations", remedy)
    in_turn = (pieces.pop(name) for name in sorted(pieces))
    stations = [join_observations(own) if len(own) > 1 else own[0] for own in in_turn]
    spans = np.array([station.span for station in stations])
    products = gather_products(inputs, spans.min(), spans.max())
    return estimate(stations, products, weather, mapping, settings.estimation)


def of_one_origin(inputs: Inputs, settings: ReadingSettings) -> Inputs:
    """The inputs with either observations or imported solutions, since a run never mixes them."""
    observed, imported = inputs.of_kind("observations"), inputs.of_kind("solution")
    if settings.use and (observed or imported) and not inputs.of_kind(settings.use):
        cause = f"reading.use asks for {settings.use}, and the inputs hold none for the wanted time"
        raise InputError(cause, "Add them, or remove that setting.")
    if not (observed and imported):
        return inputs
    if settings.use is None:
        for file in imported:
            message = (
                f"{file.source} is left out: the observations are solved instead. Set "
                "reading.use = solution to use it, or give it to `gnssmet validate --against`."
            )
            announce(Notice("input", message, str(file.source)))
    unused = "observations" if settings.use == "solution" else "solution"
    return replace(inputs, files=tuple(file for file in inputs.files if file.kind != unused))


def obtain_solution(
    inputs: Inputs, span: Span, weather: WeatherSource, mapping: MappingFunction, settings: Settings
) -> Solution:
    """The solution of the files at hand: estimated from observations, or else imported."""
    if inputs.of_kind("observations"):
        return estimated_solution(inputs, span, weather, mapping, settings)
    solution = merge_solutions(inputs, span, settings.reading, settings.stations.exclude)
    return with_lines_of_sight(solution, inputs, weather, mapping, settings.estimation)


# Long enough that the ambiguities and the random walk at midnight are as firm as at noon.
OVERLAP = np.timedelta64(2, "h")
REACH = weather.REACH | {
    "orbits": np.timedelta64(2, "h"),
    "navigation": np.timedelta64(2, "h"),
    "polar motion": np.timedelta64(2, "D"),
}
SOLVING_SECTIONS = {"stations", "reading", "estimation", "weather", "retrieval"}


@dataclass(frozen=True)
class Day:
    """One day's work, with all that another process needs to do it."""

    date: np.datetime64
    kept: Span
    """The part of the day that is wanted."""
    solved: Span
    inputs: Inputs
    settings: Settings
    cache: Path

    @cached_property
    def path(self) -> Path:
        """Where the finished day lies. The name changes with anything that changes the result."""
        files = [(file.source.name, file.sha256) for file in self.inputs.files]
        names = [self.inputs.names.get(s) for file in self.inputs.files for s in file.stations]
        settings = self.settings.model_dump(mode="json", include=SOLVING_SECTIONS)
        about = [__version__, str(self.kept), str(self.solved), files, names, settings]
        text = json.dumps([*about, self.settings.map.centre_of_mass_m])
        return self.cache / f"{self.date}-{hashlib.sha256(text.encode()).hexdigest()[:16]}.nc"


@dataclass(frozen=True)
class Outcome:
    """How a day went."""

    notices: list[Notice]
    quality: dict[str, Any]
    stage_times_s: dict[str, float]
    error: InputError | None = None


def plan_days(inputs: Inputs, settings: Settings, cache: Path) -> Iterator[Day]:
    """The days that have observations or delays within the wanted time."""
    first = np.datetime64(settings.time.start or "1900", "ns")
    last = np.datetime64(settings.time.end or "2200", "ns")
    for date in sorted({day for file in inputs.of_kind(*SOLVED_KINDS) for day in file.days}):
        midnight = date.astype("datetime64[ns]")
        if midnight < last and midnight + DAY > first:
            kept = max(midnight, first), min(midnight + DAY, last)
            solved = kept[0] - OVERLAP, kept[1] + OVERLAP
            near = weather.without_far_weather(inputs.between(*solved, REACH), *solved)
            yield Day(date, kept, solved, near, settings, cache.absolute())


def finished(day: Day) -> Outcome | None:
    """The outcome of an earlier run with the same inputs and settings."""
    try:
        stored = json.loads(read_attribute(day.path, "outcome")) if day.path.exists() else None
    except InputError:
        return None
    return stored and Outcome(
        [Notice(*notice) for notice in stored["notices"]], stored["quality"], {}
    )


def solve_day(day: Day) -> Outcome:
    """Solve the day and store it at its path."""
    watch, settings = Stopwatch(), day.settings
    with collect() as notices:
        try:
            with watch.stage("solution"):
                source = weather.choose_weather(day.inputs, settings.weather)
                mapping = weather.choose_mapping(day.inputs, settings.weather)
                solution = obtain_solution(day.inputs, day.solved, source, mapping, settings)
            with watch.stage("retrieval"):
                centre_m = settings.map.centre_of_mass_m
                water, checks = retrieve(solution, source, mapping, settings.retrieval, centre_m)
                water = _trimmed(water, day, solution)
                weather.warn_of_climatological_pressure(water.zenith)
        except InputError as error:
            return Outcome(notices, {}, watch.times_s, error)
        except (ArithmeticError, LookupError, ValueError) as fault:
            # Data that no check foresaw must not cost the other days.
            failure = InputError(
                f"The computation failed ({type(fault).__name__}: {fault})",
                "Look for a station with damaged data, and name it in stations.exclude.",
            )
            failure.__cause__ = fault
            return Outcome(notices, {}, watch.times_s, failure)
    quality = {**solution.quality, **checks}
    stored = json.dumps({"notices": [astuple(notice) for notice in notices], "quality": quality})
    with (
        watch.stage("write"),
        replacing(day.path) as partial,
        write_water(partial, {"outcome": stored}) as file,
    ):
        file.append(water)
    return Outcome(notices, quality, watch.times_s)


def _trimmed(water: Water, day: Day, solution: Solution) -> Water:
    """The day's own part. Its series keep the closing midnight, so that they reach to the end."""
    start, end = day.kept

    def paths(table: pd.DataFrame) -> pd.DataFrame:
        return table.iloc[slice(*np.searchsorted(table["time_gps"].to_numpy(), [start, end]))]

    zenith = water.zenith[water.zenith["time"].between(start, end)]
    # The eve's orbits can end at midnight, and that one epoch does not make a day.
    if zenith.empty or (day.inputs.of_kind("observations") and zenith["time"].max() == start):
        raise InputError(
            f"No delays fall on {day.date}", "Check that the orbits cover the observations."
        )
    stations = solution.stations[solution.stations["station"].isin(zenith["station"])]
    return Water(stations, zenith, paths(water.slants), paths(water.double_differences))
