"""Downloading for some days: which files they need, which replace which, and what is missing."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import partial
from itertools import groupby
from typing import NamedTuple

import pandas as pd

from gnssmet.archives import era5
from gnssmet.archives.addresses import fill, frame_at
from gnssmet.archives.bundles import igra_days, ngl_days, sondes_near, unbundle
from gnssmet.archives.client import redacted
from gnssmet.archives.settings import FetchSettings
from gnssmet.archives.store import Result, Store, WantedFile
from gnssmet.core.notices import collect, listed, track, warn
from gnssmet.formats.format import Kind
from gnssmet.formats.recognise import recognise
from gnssmet.formats.source import Source

SECOND, HOUR, DAY = timedelta(seconds=1), timedelta(hours=1), timedelta(days=1)
ISSUE_STEP = 6 * HOUR
"""Of ultra-rapid orbits and of VMF grids."""
HOURLY_KEPT = 8 * DAY
"""Older hourly files are not asked for; their day's file has long replaced them."""
LISTS_RENEWED = 7 * DAY
"""Of antennas and of stations."""
# Judgements: after so long an archive has all that it will ever have of a day.
NGL_COMPLETE, IGRA_COMPLETE = 60 * DAY, 4 * DAY
MAX_FAILURES_NAMED = 10
COST_IF_MISSING = {
    Kind.ORBITS: "Observations then need a navigation file, and imported delays give no slants.",
    Kind.CLOCKS: "The orbit files' sparser clocks serve in their place.",
    Kind.ANTENNAS: "Without calibrations the delays are off by up to centimetres.",
    Kind.POLAR_MOTION: "The pole tide is then left to the station's estimated position.",
    Kind.OCEAN_LOADING: "Without coefficients, ZTD near a coast is off by some millimetres.",
    Kind.VMF_GRID: "They appear about a day late; until then barometers or a climatology serve.",
    Kind.VMF_OROGRAPHY: "The grids then give mapping functions but no pressure.",
    Kind.WEATHER_MODEL: "ERA5 is five days late. Barometers, VMF grids or a climatology serve.",
    Kind.STATION_LIST: "Its stations are missing from the network.",
}

Place = tuple[float, float]
"""Latitude and longitude."""
Task = Callable[[], list[Result]]


class _Choice(NamedTuple):
    """Orbits with the clocks that belong to them."""

    orbits: WantedFile
    clocks: WantedFile


@dataclass(frozen=True)
class Needs:
    """What the inputs lack. Days are given by their midnights."""

    days: Sequence[datetime]
    places_deg: Sequence[Place]
    observed: bool
    """Whether observations are solved; imported delays need only orbits and weather."""
    own_orbits: Mapping[datetime, Collection[str]]
    own_clocks: Mapping[datetime, Collection[str]]
    """By day, the names of the user's files."""
    antennas: bool
    ocean_loading: bool
    polar_motion: Sequence[datetime]
    vmf_epochs: Sequence[datetime]
    vmf_orography: bool
    weather_model: Sequence[datetime]


@dataclass(frozen=True)
class Order:
    """Downloads as they are possible now. All times are in UTC, without a zone."""

    now: datetime
    settings: FetchSettings
    store: Store

    def station_lists(self) -> tuple[list[pd.DataFrame], list[Result]]:
        """The lists of the settings' source that can be had."""
        ngl = self.settings.source == "ngl"
        templates = self.settings.ngl_stations if ngl else self.settings.station_lists
        results = self._work([self._task(self._list(Kind.STATION_LIST, t)) for t in templates])
        sources = [Source(result.path) for result in results if result.path]
        with collect():  # a damaged row of some other station is no news
            return [recognise(source).read(source) for source in sources], results

    def stations(
        self, places: Mapping[str, Place | None], start: datetime, end: datetime
    ) -> list[Result]:
        """The observations or delays of some stations."""
        days = list(steps(start, end, DAY))
        if self.settings.source == "ngl":
            short = {name[:4]: place for name, place in places.items()}
            years = [list(own) for _, own in groupby(days, lambda day: day.year)]
            return self._work([partial(self._ngl, *s, own) for own in years for s in short.items()])
        return self._work(
            [
                partial(self._observations, *station, day, start, end)
                for day in days
                for station in places.items()
            ]
        )

    def products(self, needs: Needs) -> list[Result]:
        """All else that is needed."""
        lacking = {day for day in needs.days if day not in needs.own_orbits}
        # Interpolating an orbit near midnight takes records from both sides.
        beside = {day + step for day in lacking for step in (-DAY, DAY)} - set(needs.own_orbits)
        tasks: list[Task] = [
            partial(self._orbits, day, needs) for day in sorted({*needs.days, *beside})
        ]
        results = self._work([*tasks, *map(self._task, self._other_products(needs))])
        if self.settings.era5 and needs.places_deg:
            area = era5.area_around(needs.places_deg)
            mirrored = bool(self.settings.mirror) or self.store.client is None
            for day in needs.weather_model:  # in turn, as the CDS asks of its users
                wanted, due = era5.era5_day(day, area, mirrored), day + era5.LATENCY <= self.now
                results.append(self.store.obtain(wanted if due else replace(wanted, addresses=())))
        return results

    def soundings(self, days: Sequence[datetime], places_deg: Sequence[Place]) -> list[Result]:
        """Those of these days from near these places."""
        (found,) = self._task(self._list(Kind.SONDE_STATIONS, *self.settings.sonde_stations))()
        if not found.path:
            return [found]
        km = self.settings.sondes_km
        if not (names := sondes_near(found.path, places_deg, (day.year for day in days), km)):
            warn(
                "fetch", f"IGRA has no sonde within {km:g} km of a station. Raise fetch.sondes_km."
            )
        # The sounding of the closing midnight belongs to the next day.
        days = sorted({day + step for day in days for step in (0 * DAY, DAY)})
        return self._work([partial(self._igra, name, days) for name in names])

    def _work(self, tasks: Sequence[Task]) -> list[Result]:
        """Over `settings.connections` connections at once."""
        if self.store.client is None:
            return [result for task in tasks for result in task()]
        pool = ThreadPoolExecutor(self.settings.connections)
        try:
            done = track("Fetching", pool.map(lambda task: task(), tasks), len(tasks))
            return [result for results in done for result in results]
        finally:
            pool.shutdown(wait=False, cancel_futures=True)

    def _task(self, wanted: WantedFile) -> Task:
        return lambda: [self.store.obtain(wanted)]

    def _list(self, kind: Kind, *templates: str) -> WantedFile:
        addresses = fill(templates, self.now)
        name = _file_name(addresses[0]) if addresses else ""
        return WantedFile(kind, "", addresses, grade=name, renew_before=self.now - LISTS_RENEWED)

    def _other_products(self, needs: Needs) -> Iterator[WantedFile]:
        settings, wanted = self.settings, []
        for frame, day in {frame_at(day): day for day in needs.days if needs.antennas}.items():
            # The file gains new satellites and antennas, which days after its download may need.
            stale = min(day + DAY, self.now - LISTS_RENEWED)
            addresses = fill(settings.antennas, day)
            wanted.append(
                WantedFile(Kind.ANTENNAS, f"antennas/{frame}", addresses, None, frame, "", stale)
            )
        for template in settings.ocean_loading if needs.ocean_loading else ():
            wanted.append(replace(self._list(Kind.OCEAN_LOADING, template), renew_before=None))
        for day in needs.polar_motion:
            addresses = fill(settings.earth_rotation, day) if day + DAY <= self.now else ()
            wanted.append(WantedFile(Kind.POLAR_MOTION, "", addresses, (day, day + DAY)))
        if needs.vmf_orography and settings.vmf_grids:
            addresses = fill(settings.vmf_orography, needs.days[0])
            wanted.append(WantedFile(Kind.VMF_OROGRAPHY, "orography", addresses))
        for time in (time for time in needs.vmf_epochs if time < self.now):
            addresses = fill(settings.vmf_grids, time)
            wanted.append(
                WantedFile(Kind.VMF_GRID, f"{time:%Y-%m-%d/vmf/%H}", addresses, (time, time))
            )
        return (file for file in wanted if file.addresses)

    def _observations(
        self, station: str, place: Place | None, day: datetime, start: datetime, end: datetime
    ) -> list[Result]:
        """The day's file, or else its hours."""
        subfolder, settings = f"{day:%Y-%m-%d}/{station}", self.settings
        wanted = partial(
            WantedFile, Kind.OBSERVATIONS, station=station, place_deg=place, shared=False
        )
        due = day + DAY <= self.now and not settings.last_hours
        addresses = fill(settings.daily_observations, day, station) if due else ()
        daily = self.store.obtain(wanted(subfolder, addresses, _span(day, DAY), "daily"))
        if daily.path:
            self.store.discard([f"{subfolder}-hourly"])
            return [daily]
        if day < self.now - HOURLY_KEPT or not settings.hourly_observations:
            return [daily]
        hourly = [
            wanted(
                f"{subfolder}-hourly/{hour:%H}",
                fill(settings.hourly_observations, hour, station),
                _span(hour, HOUR),
                "hourly",
            )
            for hour in steps(max(day, start), min(day + DAY, end), HOUR)
            if hour + HOUR <= self.now
        ]
        results = [self.store.obtain(file) for file in hourly]
        if due and not any(result.path for result in results):
            return [daily]
        return results

    def _ngl(self, station: str, place: Place | None, days: Sequence[datetime]) -> list[Result]:
        addresses = fill(self.settings.ngl_delays, days[0], station)
        year = WantedFile(Kind.SOLUTION, "", addresses, None, "NGL", station, place_deg=place)
        parts = {day: self._part(year, f"{day:%Y-%m-%d}/{station}-ngl", day, None) for day in days}
        # A day's file is final, but an earlier copy of the year may lack it.
        lacking = max((day for day in days if not self.store.held(parts[day])), default=days[0])
        stale = min(lacking + NGL_COMPLETE, self.now - DAY)
        return unbundle(self.store, replace(year, renew_before=stale), parts, ngl_days)

    def _igra(self, station: str, days: Sequence[datetime]) -> list[Result]:
        addresses = fill(self.settings.soundings, days[0], station)
        stale = {day: min(day + IGRA_COMPLETE, self.now - ISSUE_STEP) for day in days}
        years = WantedFile(Kind.SOUNDINGS, "", addresses, None, "IGRA", station, stale[days[-1]])
        parts = {
            day: self._part(years, f"sondes/{station}/{day:%Y-%m-%d}", day, stale[day])
            for day in days
        }
        return unbundle(self.store, years, parts, igra_days)

    @staticmethod
    def _part(
        bundle: WantedFile, subfolder: str, day: datetime, stale: datetime | None
    ) -> WantedFile:
        span = day, day + DAY - SECOND
        return replace(
            bundle, subfolder=subfolder, addresses=(), span=span, renew_before=stale, shared=False
        )

    def _orbits(self, day: datetime, needs: Needs) -> list[Result]:
        """The best orbits to be had, with their own clocks."""
        choices, failures = list(self._choices(day)), list[str]()
        with_clocks = needs.observed and day in needs.days and day not in needs.own_clocks

        def clocks(choice: _Choice) -> list[Result]:
            wanted = choice.clocks
            due = with_clocks and (wanted.addresses or self.store.held(wanted))
            return [self.store.obtain(wanted)] if due else []

        # Another centre's clocks would do harm, and only its name tells whose a user's file is.
        if names := needs.own_orbits.get(day):
            return next((clocks(c) for c in choices if _is_among(c.orbits, names)), [])
        names = needs.own_clocks.get(day, ())
        choices = [choice for choice in choices if _is_among(choice.clocks, names)] or choices
        # What is held is as good as any of its grade. Of ultra-rapid orbits, later is better.
        held = next((choice for choice in choices if self.store.held(choice.orbits)), None)
        equal = held.orbits.grade if held and held.orbits.grade != "ultra-rapid" else None
        for rank, choice in enumerate(choices):
            if choice.orbits.grade == equal and choice is not held:
                continue
            result = self.store.obtain(choice.orbits)
            failures += result.failures
            if result.path:
                # Clocks go first, so that a kill never leaves them without their orbits.
                others = choices[:rank] + choices[rank + 1 :]
                self.store.discard(file.subfolder for other in others for file in other[::-1])
                return [replace(result, failures=tuple(failures)), *clocks(choice)]
        grade = "" if day in needs.days else "neighbouring"
        missing = WantedFile(Kind.ORBITS, "", (), _span(day, DAY), grade)
        return [Result(missing, "missing", None, tuple(failures))] if choices else []

    def _choices(self, day: datetime) -> Iterator[_Choice]:
        """Best first."""

        def choice(grade: str, tag: object, time: datetime, *templates: Sequence[str]) -> _Choice:
            due = time + DAY <= self.now
            orbits, clocks = (
                WantedFile(
                    kind,
                    f"{day:%Y-%m-%d}/{kind.value}-{grade}-{tag}",
                    fill(own, time) if due else (),
                    _span(day, DAY),
                    grade,
                )
                for kind, own in zip((Kind.ORBITS, Kind.CLOCKS), templates, strict=True)
            )
            return _Choice(orbits, clocks)

        settings = self.settings
        for grade, orbits, clocks in (
            ("final", settings.final_orbits, settings.final_clocks),
            ("rapid", settings.rapid_orbits, settings.rapid_clocks),
        ):
            for i in range(len(orbits)):
                yield choice(grade, i + 1, day, orbits[i : i + 1], clocks[i : i + 1])
        # The issue that starts at midnight has measured the whole day; earlier ones predict more.
        for back in range(8 if settings.ultra_rapid_orbits else 0):
            issue = day - back * ISSUE_STEP
            yield choice("ultra-rapid", f"{issue:%j-%H}", issue, settings.ultra_rapid_orbits, ())


def report_missing(results: Sequence[Result]) -> None:
    """Warn of what went wrong, and of each missing file and its cost."""
    failures = list(dict.fromkeys(failure for result in results for failure in result.failures))
    for failure in failures[:MAX_FAILURES_NAMED]:
        warn("fetch", f"While fetching: {failure}.")
    if len(failures) > MAX_FAILURES_NAMED:
        warn("fetch", f"{len(failures) - MAX_FAILURES_NAMED} more downloads failed.")
    missing: dict[tuple[str, Kind], list[str]] = {}
    for result in results:
        if not result.path and (wanted := result.wanted).grade != "neighbouring":
            verb = "Could not get" if result.failures else "Found no"
            missing.setdefault((verb, wanted.kind), []).append(_label(wanted))
    for (verb, kind), labels in missing.items():
        which = f" for {listed(filter(None, labels))}" if any(labels) else ""
        warn("fetch", f"{verb} {kind.value}{which}. {COST_IF_MISSING.get(kind, '')}".strip())
    frames = [r.wanted.grade for r in results if r.wanted.kind is Kind.ANTENNAS]
    if len(frames) > 1:
        warn(
            "fetch",
            f"The products change from {frames[0]} to {frames[-1]} within this time, but a run "
            "uses the newest antenna file throughout. Give each part a folder of its own.",
        )


def steps(start: datetime, end: datetime, step: timedelta) -> Iterator[datetime]:
    """The beginnings of the whole steps that overlap a span."""
    time = start - (start - datetime.min) % step
    while time < end:
        yield time
        time += step


def _label(wanted: WantedFile) -> str:
    if wanted.span is None:
        return wanted.grade
    first, last = wanted.span
    return f"{wanted.station} {first:%Y-%m-%d}{f' {first:%H} h' * (last - first <= HOUR)}".strip()


def _file_name(address: str) -> str:
    return redacted(address).rpartition("/")[2]


def _is_among(wanted: WantedFile, names: Collection[str]) -> bool:
    """Whether one of its addresses ends in one of these names, compressed or not."""
    own = {_file_name(a).lower().removesuffix(".gz").removesuffix(".z") for a in wanted.addresses}
    return any(name.lower() in own for name in names)


def _span(first: datetime, length: timedelta) -> tuple[datetime, datetime]:
    """Without its ends, which the neighbouring files may hold too."""
    return first + SECOND, first + length - SECOND
