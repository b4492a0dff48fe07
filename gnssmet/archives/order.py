"""Downloading a span of time: which files it needs, which replace which, and what is missing."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from functools import partial

from gnssmet.archives.addresses import fill, frame_at
from gnssmet.archives.settings import FetchSettings
from gnssmet.archives.store import Result, Store, WantedFile
from gnssmet.core.errors import InputError
from gnssmet.core.notices import listed, track, warn
from gnssmet.formats.format import Kind

SECOND, HOUR, DAY = timedelta(seconds=1), timedelta(hours=1), timedelta(days=1)
ISSUE_STEP = 6 * HOUR
"""Of ultra-rapid orbits and of VMF grids."""
HOURLY_KEPT = 8 * DAY
"""Older hourly files are not asked for; their day's file has long replaced them."""
ANTENNAS_RENEWED = 7 * DAY
MAX_FAILURES_NAMED = 10
COST_IF_MISSING = {
    Kind.CLOCKS: "The orbit files' sparser clocks serve in their place.",
    Kind.ANTENNAS: "Without calibrations the delays are off by up to centimetres.",
    Kind.VMF_GRID: "They appear about a day late; until then barometers or a climatology serve.",
}

Task = Callable[[], list[Result]]
Pair = tuple[WantedFile, WantedFile]


@dataclass(frozen=True)
class Order:
    """A span of time, in UTC without a zone, as it can be downloaded now."""

    start: datetime
    end: datetime
    now: datetime
    settings: FetchSettings
    store: Store

    def download(self, stations: Sequence[str]) -> list[Result]:
        """Obtain every file, over `settings.connections` connections at once."""
        tasks, pool = self._tasks(stations), ThreadPoolExecutor(self.settings.connections)
        try:
            done = track("Fetching", pool.map(lambda task: task(), tasks), len(tasks))
            return [result for results in done for result in results]
        finally:
            pool.shutdown(wait=False, cancel_futures=True)

    def _tasks(self, stations: Sequence[str]) -> list[Task]:
        """Pieces of work that touch no file in common."""
        days = list(_steps(self.start, self.end, DAY))
        return [
            *(partial(self._antennas, day) for day in {frame_at(d): d for d in days}.values()),
            # Interpolating an orbit near midnight takes records from both sides.
            *(partial(self._products, day) for day in (days[0] - DAY, *days, days[-1] + DAY)),
            *(partial(self._observations, name, day) for day in days for name in stations),
            *(partial(self._single, wanted) for wanted in self._weather()),
        ]

    def _single(self, wanted: WantedFile) -> list[Result]:
        return [self.store.obtain(wanted)] if wanted.addresses else []

    def _antennas(self, day: datetime) -> list[Result]:
        # The file gains new satellites and antennas, which days after its download may need.
        stale = min(day + DAY, self.now - ANTENNAS_RENEWED).replace(tzinfo=UTC)
        addresses, frame = fill(self.settings.antennas, day), frame_at(day)
        return self._single(
            WantedFile(
                Kind.ANTENNAS, f"antennas/{frame}", addresses, grade=frame, renew_before=stale
            )
        )

    def _weather(self) -> Iterator[WantedFile]:
        if self.settings.vmf_grids:
            yield WantedFile(
                Kind.VMF_OROGRAPHY, "orography", fill(self.settings.vmf_orography, self.start)
            )
        for time in _steps(self.start, min(self.end + ISSUE_STEP, self.now), ISSUE_STEP):
            addresses = fill(self.settings.vmf_grids, time)
            yield WantedFile(Kind.VMF_GRID, f"{time:%Y-%m-%d/vmf/%H}", addresses, (time, time))

    def _observations(self, station: str, day: datetime) -> list[Result]:
        """The day's file, or else its hours."""
        subfolder, settings = f"{day:%Y-%m-%d}/{station}", self.settings
        due = day + DAY <= self.now and not settings.last_hours
        addresses = fill(settings.daily_observations, day, station) if due else ()
        daily = self.store.obtain(
            WantedFile(Kind.OBSERVATIONS, subfolder, addresses, _span(day, DAY), "daily", station)
        )
        if daily.path:
            self.store.discard([f"{subfolder}-hourly"])
            return [daily]
        if day < self.now - HOURLY_KEPT or not settings.hourly_observations:
            return [daily]
        hourly = [
            WantedFile(
                Kind.OBSERVATIONS,
                f"{subfolder}-hourly/{hour:%H}",
                fill(settings.hourly_observations, hour, station),
                _span(hour, HOUR),
                "hourly",
                station,
            )
            for hour in _steps(max(day, self.start), min(day + DAY, self.end), HOUR)
            if hour + HOUR <= self.now
        ]
        results = [self.store.obtain(wanted) for wanted in hourly]
        if due and not any(result.path for result in results):
            return [daily]
        return results

    def _products(self, day: datetime) -> list[Result]:
        """The best orbits to be had, with their own clocks."""
        choices, failures = list(self._product_choices(day)), list[str]()
        observed = self.start < day + DAY and day < self.end
        for rank, (orbits, clocks) in enumerate(choices):
            result = self.store.obtain(orbits)
            failures += result.failures
            if result.path:
                # Clocks go first, so that a kill never leaves them without their orbits.
                self.store.discard(w.subfolder for pair in choices[rank + 1 :] for w in pair[::-1])
                found = replace(result, failures=tuple(failures))
                return [found, *(self._single(clocks) if observed else [])]
        missing = WantedFile(
            Kind.ORBITS, "", (), _span(day, DAY), "" if observed else "neighbouring"
        )
        return [Result(missing, "missing", None, tuple(failures))] if choices else []

    def _product_choices(self, day: datetime) -> Iterator[Pair]:
        """Orbits with the clocks that belong to them, best first."""

        def pair(grade: str, tag: object, time: datetime, *templates: Sequence[str]) -> Pair:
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
            return orbits, clocks

        settings = self.settings
        for grade, orbits, clocks in (
            ("final", settings.final_orbits, settings.final_clocks),
            ("rapid", settings.rapid_orbits, settings.rapid_clocks),
        ):
            for i in range(len(orbits)):
                yield pair(grade, i + 1, day, orbits[i : i + 1], clocks[i : i + 1])
        # The issue that starts at midnight has measured the whole day; earlier ones predict more.
        for back in range(8 if settings.ultra_rapid_orbits else 0):
            issue = day - back * ISSUE_STEP
            yield pair("ultra-rapid", f"{issue:%j-%H}", issue, settings.ultra_rapid_orbits, ())


def report_missing(results: Sequence[Result], order: Order) -> None:
    """Warn of each missing file and its cost. Raises InputError if there are no observations."""
    failures = list(dict.fromkeys(failure for result in results for failure in result.failures))
    if not any(result.path for result in results if result.wanted.kind is Kind.OBSERVATIONS):
        own = [t for r in results if r.wanted.kind is Kind.OBSERVATIONS for t in r.failures]
        cause = own[0] if own else "no archive has these stations at that time"
        remedy = "Check the connection, fetch.stations and the time; other files so far are kept."
        raise InputError(f"No observations could be fetched: {cause}", remedy)
    for failure in failures[:MAX_FAILURES_NAMED]:
        warn("fetch", f"While fetching: {failure}.")
    if len(failures) > MAX_FAILURES_NAMED:
        warn("fetch", f"{len(failures) - MAX_FAILURES_NAMED} more downloads failed.")
    missing: dict[Kind, list[str]] = {}
    for wanted in (result.wanted for result in results if not result.path):
        if wanted.grade != "neighbouring":
            time = f"{wanted.span[0]:%Y-%m-%d %H:%M}".removesuffix(" 00:00") if wanted.span else ""
            about = f"{wanted.station} {time}".strip() or wanted.grade or "the grids"
            missing.setdefault(wanted.kind, []).append(about)
    for kind, names in missing.items():
        cost = COST_IF_MISSING.get(kind, "")
        warn("fetch", f"Found no {kind.value} for {listed(names)}. {cost}".strip())
    if len(frames := sorted({frame_at(order.start), frame_at(order.end - SECOND)})) > 1:
        warn(
            "fetch",
            f"The products change from {frames[0]} to {frames[1]} within this time, but a run "
            "uses the newest antenna file throughout. Give each part a folder of its own.",
        )


def _span(first: datetime, length: timedelta) -> tuple[datetime, datetime]:
    """Without its ends, which the neighbouring files may hold too."""
    return first + SECOND, first + length - SECOND


def _steps(start: datetime, end: datetime, step: timedelta) -> Iterator[datetime]:
    """The beginnings of the whole steps that overlap a span."""
    time = start - (start - datetime.min) % step
    while time < end:
        yield time
        time += step
