"""A day, the unit of work: solved with some hours of its neighbours, and cached under a key."""

import json
import traceback
from collections.abc import Iterator
from dataclasses import astuple, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gnssmet.atmosphere.mapping import MappingFunction
from gnssmet.atmosphere.weather import WeatherSource
from gnssmet.config.network import wanted_span
from gnssmet.config.settings import Settings
from gnssmet.core.cache_key import cache_key
from gnssmet.core.errors import InputError
from gnssmet.core.notices import Notice, announce, collect, leave_out
from gnssmet.core.observations import Observations, join_observations
from gnssmet.core.solution import Solution, Water
from gnssmet.estimation.preprocessing import TIME_TAG_TOLERANCE
from gnssmet.formats.format import Kind
from gnssmet.formats.settings import ReadingSettings
from gnssmet.geodesy.time import DAY, Span
from gnssmet.inputs import weather
from gnssmet.inputs.equipment import station_records
from gnssmet.inputs.files import SOLVED_KINDS, Inputs
from gnssmet.inputs.products import gather_products
from gnssmet.inputs.solutions import merge_solutions, with_lines_of_sight
from gnssmet.pipeline.record import Stopwatch
from gnssmet.pipeline.workers import WORKER_ERRORS
from gnssmet.retrieval.multipath import with_common_part
from gnssmet.retrieval.retrieve import retrieve
from gnssmet.storage.days import KeptDays, StoredDay, store_day
from gnssmet.storage.faults import NOT_FAULTS

# A judgement: long enough that the ambiguities and the random walk are as well determined at
# midnight as at noon. docs/operations.md gives the step that remains.
OVERLAP = np.timedelta64(2, "h")
# How far beyond its epochs a file serves for interpolation.
REACH = weather.REACH | {
    Kind.ORBITS: np.timedelta64(2, "h"),
    Kind.NAVIGATION: np.timedelta64(2, "h"),
    Kind.POLAR_MOTION: np.timedelta64(2, "D"),
}
SOLVING_SECTIONS = {"stations", "reading", "estimation", "weather", "retrieval"}


@dataclass(frozen=True)
class Day:
    """One day's work, with all that another process needs to do it."""

    date: np.datetime64
    kept: Span
    """The part of the day that is wanted."""
    solved: Span
    """That part with the overlap."""
    inputs: Inputs
    settings: Settings
    cache: Path

    @cached_property
    def path(self) -> Path:
        """Where the finished day lies. The name changes with anything that changes the result."""
        files = [(file.source.name, file.sha256) for file in self.inputs.files]
        names = [self.inputs.names.get(s) for file in self.inputs.files for s in file.stations]
        settings = self.settings.model_dump(mode="json", include=SOLVING_SECTIONS)
        centre_m = self.settings.map.centre_of_mass_m
        key = cache_key(self.kept, self.solved, files, names, settings, centre_m)
        return self.cache / f"{self.date}-{key}.nc"


class Fault(NamedTuple):
    """An error of gnssmet itself, as text, since not every exception can leave a worker."""

    summary: str
    traceback: str


@dataclass(frozen=True)
class Outcome:
    """How a day went."""

    notices: list[Notice]
    quality: dict[str, Any] = field(default_factory=dict)
    antennas: dict[str, str] = field(default_factory=dict)
    """By station. An imported solution names none."""
    places: dict[str, list[float]] = field(default_factory=dict)
    """Each station's latitude, longitude and height."""
    measured: bool = False
    """Whether any slant has a residual."""
    whole: list[str] = field(default_factory=list)
    """The stations whose residuals hold the common part."""
    stored: StoredDay | None = None
    stage_times_s: dict[str, float] = field(default_factory=dict)
    error: InputError | Fault | None = None


class Solved(NamedTuple):
    """A day that went well."""

    day: Day
    outcome: Outcome
    stored: StoredDay


def of_one_origin(inputs: Inputs, settings: ReadingSettings) -> Inputs:
    """The inputs with either observations or imported solutions, since a run never mixes them."""
    observed, imported = inputs.of_kind(Kind.OBSERVATIONS), inputs.of_kind(Kind.SOLUTION)
    if settings.use and (observed or imported) and not inputs.of_kind(Kind(settings.use)):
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
    unused = Kind.OBSERVATIONS if settings.use == "solution" else Kind.SOLUTION
    return replace(inputs, files=tuple(file for file in inputs.files if file.kind != unused))


def plan_days(inputs: Inputs, settings: Settings, cache: Path) -> Iterator[Day]:
    """The days that have observations or delays within the wanted time."""
    first, last = wanted_span(settings)
    for date in sorted({day for file in inputs.of_kind(*SOLVED_KINDS) for day in file.days}):
        midnight = date.astype("datetime64[ns]")
        if midnight < last and midnight + DAY > first:
            kept = max(midnight, first), min(midnight + DAY, last)
            solved = kept[0] - OVERLAP, kept[1] + OVERLAP
            near = weather.without_far_weather(inputs.between(*solved, REACH), *solved)
            yield Day(date, kept, solved, near, settings, cache.absolute())


def solve_day(day: Day) -> Outcome:
    """Solve the day and store it at its path. A failure is returned, to cost no other day."""
    watch, settings = Stopwatch(), day.settings
    with collect() as notices:
        try:
            with watch.stage("solution"):
                source = weather.choose_weather(day.inputs, settings.weather)
                mapping = weather.choose_mapping(day.inputs, settings.weather)
                solution, antennas = _solution(day, source, mapping)
            with watch.stage("retrieval"):
                centre_m = settings.map.centre_of_mass_m
                water, checks = retrieve(
                    solution,
                    source,
                    mapping,
                    settings.retrieval,
                    centre_m,
                    settings.estimation.common_part,
                )
                water = _trimmed(water, day)
                weather.warn_of_climatological_pressure(water.zenith)
        except InputError as error:
            return Outcome(notices, stage_times_s=watch.times_s, error=error)
        except NOT_FAULTS + WORKER_ERRORS:
            raise
        except Exception as error:
            fault = Fault(f"{type(error).__name__}: {error}", traceback.format_exc())
            return Outcome(notices, stage_times_s=watch.times_s, error=fault)
    places = water.stations.set_index("station")[["lat_deg", "lon_deg", "height_m"]]
    facts = {
        "quality": {**solution.quality, **checks},
        "antennas": antennas,
        "places": dict(zip(places.index, places.to_numpy().tolist(), strict=True)),
        "measured": bool(water.slants["residual_m"].notna().any()),
        "whole": sorted(with_common_part(water.slants)),
    }
    text = json.dumps([[astuple(notice) for notice in notices], facts])
    with watch.stage("write"):
        stored = store_day(day.path, day.kept, water, text)
    return replace(_outcome(stored, text), stage_times_s=watch.times_s)


def cached_outcome(day: Day, kept: KeptDays) -> Outcome | None:
    """The outcome of an earlier run with the same code, inputs and settings."""
    found = kept.find(day.path, day.kept)
    return _outcome(*found) if found else None


def _outcome(stored: StoredDay, text: str) -> Outcome:
    notices, facts = json.loads(text)
    return Outcome([Notice(*notice) for notice in notices], **facts, stored=stored)


def _solution(
    day: Day, source: WeatherSource, mapping: MappingFunction
) -> tuple[Solution, dict[str, str]]:
    """Estimated from the observations, or else imported; and each station's antenna."""
    inputs, settings = day.inputs, day.settings
    if not inputs.of_kind(Kind.OBSERVATIONS):
        merged = merge_solutions(inputs, day.solved, settings.reading, settings.stations.exclude)
        sparse = settings.retrieval.sparse_slants
        return with_lines_of_sight(merged, inputs, source, mapping, settings.estimation, sparse), {}
    from gnssmet.estimation.network import estimate  # scipy is slow to import

    stations = _observations(day)
    antennas = {station.station: _antenna(station, day.kept) for station in stations}
    spans = np.array([station.span for station in stations])
    products = gather_products(inputs, spans.min(), spans.max())
    return estimate(stations, products, source, mapping, settings.estimation), antennas


def _observations(day: Day) -> list[Observations]:
    """Each wanted station's, joined from all its files."""
    start, end = day.solved[0] - TIME_TAG_TOLERANCE, day.solved[1] + TIME_TAG_TOLERANCE
    systems = day.settings.estimation.systems
    pieces: dict[str, list[Observations]] = {}
    for records in station_records(day.inputs, day.settings.stations):
        name = records.station
        wanted = {system: r for system, r in records.tracking.items() if system in systems}
        piece = replace(records, tracking=wanted).between(start, end)
        if not wanted:
            leave_out("stations", name, f"it tracks none of estimation.systems = {systems}")
        if piece.tracking:
            pieces.setdefault(name, []).append(piece)
    if not pieces:
        remedy = "Check stations.exclude, estimation.systems, time.start and time.end."
        raise InputError("The settings leave no observations", remedy)
    in_turn = (pieces.pop(name) for name in sorted(pieces))
    return [join_observations(own) if len(own) > 1 else own[0] for own in in_turn]


def _antenna(station: Observations, span: Span) -> str:
    """The type, radome and eccentricity in use; each of them, if they change within the span."""
    starts = np.array([setup.start for setup in station.setups])
    inner = np.array([span[0] + TIME_TAG_TOLERANCE, span[1] - TIME_TAG_TOLERANCE])
    first, last = np.maximum(np.searchsorted(starts, inner, "right") - 1, 0)
    return "; ".join(
        " ".join([*setup.antenna.split(), *(f"{m:z.4f}" for m in setup.eccentricity_enu_m)])
        for setup in station.setups[first : last + 1]
    )


def _trimmed(water: Water, day: Day) -> Water:
    """The day's own part. Its series keep the closing midnight, so that they reach to the end."""
    start, end = day.kept

    def paths(table: pd.DataFrame) -> pd.DataFrame:
        return table.iloc[slice(*np.searchsorted(table["time_gps"].to_numpy(), [start, end]))]

    zenith = water.zenith[water.zenith["time"].between(start, end)]
    # The orbits of the day before can end at midnight, and that one epoch does not make a day.
    if zenith.empty or (day.inputs.of_kind(Kind.OBSERVATIONS) and zenith["time"].max() == start):
        remedy = "Check that the orbits cover the observations."
        raise InputError(f"No delays fall on {day.date}", remedy)
    stations = water.stations[water.stations["station"].isin(zenith["station"])]
    return Water(stations, zenith, paths(water.slants), paths(water.double_differences))
