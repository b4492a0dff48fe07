"""All that a service holds, and the threads that keep it up to date."""

import hashlib
import logging
import re
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, TypeVar

from gnssmet.api.run import run
from gnssmet.api.serve.arrivals import Arrivals, Listing, Stamp, listing, stamp
from gnssmet.api.serve.runs import ServedRun
from gnssmet.api.serve.tables import Answer, Rows
from gnssmet.api.serve.tracing import PROFILE_KINDS, Profiles
from gnssmet.api.serve.worker import Worker, WorkerError
from gnssmet.archives.store import cache_folder
from gnssmet.config.network import NETWORK_FILE, Network, Overrides, configure
from gnssmet.core.errors import InputError
from gnssmet.core.notices import collect
from gnssmet.formats.format import Kind
from gnssmet.formats.recognise import recognise
from gnssmet.formats.settings import ReadingSettings
from gnssmet.formats.source import sources_in
from gnssmet.inputs.fetching import STORE, names_stations
from gnssmet.inputs.files import SOLVED_KINDS
from gnssmet.inputs.survey import admitting
from gnssmet.storage.commit import RECORD, Update, stored_record

POLL_S = 1.0
MAX_POLL_SHARE = 0.1
"""Of the time; a large archive is looked through less often."""
WARM_S = 15.0
"""For at most so long a new run is fitted ahead, before it takes the old one's place."""
RETRY_S = 300.0
"""After a failed update, unless files change before."""

log = logging.getLogger("gnssmet.serve")
T = TypeVar("T")


@dataclass(frozen=True)
class Plan:
    """How networks are run; see `gnssmet.serve`."""

    watch: bool = False
    fetch: bool = False
    out: Path | None = None
    preset: str | None = None
    settings: Overrides = field(default_factory=dict)
    last_days: int | None = None
    pictures: bool = True

    def overrides(self) -> dict[str, Any]:
        """Those of an update that starts now."""
        if not self.last_days:
            return dict(self.settings)
        first = datetime.now(UTC).date() - timedelta(self.last_days - 1)
        return {**self.settings, "time.start": first.isoformat()}


@dataclass(eq=False)
class Feed:
    """A run folder, and the paths that it is made from, if any."""

    name: str
    folder: Path
    paths: Sequence[Path] = ()
    network: Network | None = None
    asked_for: bool = True
    """Whether the folder itself is among the service's paths."""
    served: ServedRun | None = None
    updating: bool = False
    errors: dict[str, str] = field(default_factory=dict)
    """Of the last attempt at each step."""
    arrivals: Arrivals = field(default_factory=Arrivals)
    files: Listing = field(default_factory=dict)
    """The whole ones of a known format, and the settings."""
    unread: set[Path] = field(default_factory=set)
    """The others. One may be the service's own log, so only their arrival starts an update."""
    kinds: dict[tuple[Path, Stamp], set[Kind]] = field(default_factory=dict)
    overrides: Overrides | None = None
    record: Stamp | None = None
    due_s: float = float("inf")

    def files_of(self, wanted: Sequence[Kind]) -> Listing:
        """Those that hold any of some kinds."""
        return {path: at for (path, at), kinds in self.kinds.items() if kinds & set(wanted)}

    def take(self, network: Network, whole: Listing) -> None:
        """Note what each file holds."""
        hints = network.settings.reading
        self.kinds = {
            key: self.kinds[key] if key in self.kinds else _kinds(key[0], hints)
            for key in whole.items()
        }
        self.files = {p: at for (p, at), kinds in self.kinds.items() if kinds or p == network.file}
        self.unread = (whole.keys() - self.files) | self.unread.intersection(self.arrivals.waiting)

    @property
    def only_profiles(self) -> bool:
        """Whether the paths are for ray tracing alone."""
        fetches = self.network is not None and names_stations(self.network)
        return bool(self.files_of(PROFILE_KINDS)) and not (fetches or self.files_of(SOLVED_KINDS))


@dataclass(frozen=True)
class ModelMaps:
    """Pictures of a weather model's latest epoch, as PNG by subject."""

    time: str
    version: str
    pictures: dict[str, bytes]


class Holdings:
    """Opens what the paths hold when it is entered, and follows it until it is left.

    A new run or model takes the old one's place only when it is ready, and requests that have
    begun finish with the old one.
    """

    def __init__(self, paths: Sequence[Path], plan: Plan):
        self._plan, self._feeds = plan, _feeds(paths, plan)
        self._stop, self._lock = threading.Event(), threading.RLock()
        self._holders: dict[Worker, int] = {}
        self._tracer: Worker | None = None
        self._traced: list[Listing] = []
        self._sources: dict[str, Any] = {}
        self._errors: dict[str, str] = {}
        self._maps_due: list[tuple[Network, list[Path]]] | None = None
        self.maps: ModelMaps | None = None

    def __enter__(self) -> "Holdings":
        try:
            self._start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._stop.set()
            workers = list(self._holders)
        for worker in workers:
            worker.close()

    @contextmanager
    def run(self, name: str | None) -> Iterator[ServedRun]:
        """A run by its name, which stays open for the enclosed code."""
        with self._lock:
            runs = {feed.name: feed.served for feed in self._feeds if feed.served}
            if not runs:
                raise InputError("This service has no run", "See /health.")
            if (served := runs.get(name or (next(iter(runs)) if len(runs) == 1 else ""))) is None:
                cause = "There is no such run" if name else "There are several runs"
                raise InputError(cause, f"Give as `run` one of {', '.join(runs)}.")
            self._holders[served.worker] += 1
        try:
            yield served
        finally:
            self._release(served.worker)

    def trace(
        self,
        points: Rows,
        source: str | None,
        elevation_deg: float | None,
        azimuth_deg: float | None,
    ) -> Answer:
        """As `Profiles.trace`."""
        with self._lock:
            if (tracer := self._tracer) is None:
                raise InputError("This service has no weather model or soundings", "See /health.")
            self._holders[tracer] += 1
        try:
            return tracer.call("trace", points, source, elevation_deg, azimuth_deg)
        finally:
            self._release(tracer)

    def health(self) -> dict[str, Any]:
        """What is served, how old it is, and what has failed."""
        runs = [_health(feed) for feed in self._feeds if feed.served or not feed.only_profiles]
        ready = bool(self._sources) or any(feed.served for feed in self._feeds)
        error = _joined(self._errors)
        failed = error or any(run["error"] for run in runs)
        newest = max((run["newest_map"] for run in runs if run["newest_map"]), default=None)
        maps = self.maps
        return {
            "status": "degraded" if failed else "ok" if ready else "starting",
            "ready": ready,
            "newest_map": newest,
            "newest_map_age_s": _age_s(newest),
            "runs": runs,
            "sources": self._sources,
            "sources_error": error,
            "model_maps": maps
            and {"time": maps.time, "version": maps.version, "subjects": list(maps.pictures)},
        }

    def _start(self) -> None:
        """What is stored is served at once. Without `watch`, any error ends the command."""
        watch = self._plan.watch
        for feed in self._feeds:
            if feed.paths and watch:
                self._attempt(feed.errors, "open", self._open, feed)
                continue
            if feed.network:
                feed.take(feed.network, listing(feed.network.paths))
                self._update(feed)
            self._open(feed)
        self._load_profiles()
        if not (watch or self.health()["ready"]):
            raise InputError(
                "There is nothing to serve", "`gnssmet check` says what the paths hold."
            )
        for feed in self._feeds:
            threading.Thread(target=self._repeat, args=(self._tend, feed), daemon=True).start()
        threading.Thread(target=self._repeat, args=(self._tend_profiles,), daemon=True).start()

    def _repeat(self, step: Callable[..., float | None], *arguments: object) -> None:
        pause_s = 0.0
        while not self._stop.wait(pause_s):
            pause_s = max(POLL_S, (step(*arguments) or 0) / MAX_POLL_SHARE)

    def _tend(self, feed: Feed) -> float:
        """Returns the time that looking for files took."""
        start_s, looked_s = time.thread_time(), 0.0
        if feed.paths and self._plan.watch:
            due = self._attempt(feed.errors, "look", self._look, feed)
            looked_s = time.thread_time() - start_s if not due else 0
            if due:
                feed.updating = True
                self._attempt(feed.errors, "update", self._update, feed)
                waits_s = [RETRY_S if "update" in feed.errors else float("inf")]
                if self._plan.fetch and feed.network:
                    waits_s.append(60 * feed.network.settings.fetch.recheck_min)
                feed.due_s = time.monotonic() + min(waits_s)
        if feed.served and not feed.served.worker.alive:
            feed.record = None
        if stamp(feed.folder / RECORD) != feed.record:
            self._attempt(feed.errors, "open", self._open, feed)
        feed.updating = False
        if feed.served:
            with suppress(WorkerError):  # the next round finds that it has ended
                feed.served.warm(POLL_S)
        return looked_s

    def _look(self, feed: Feed) -> bool:
        """Whether an update is due."""
        overrides = self._plan.overrides()
        feed.network = network = configure(feed.paths, self._plan.preset, overrides)
        before, unread = (feed.files, feed.overrides), feed.unread
        whole = feed.arrivals.whole([*network.paths, *filter(None, [network.file])], unread)
        if whole is None:
            return False
        feed.take(network, whole)
        feed.overrides = overrides
        changed = (feed.files, overrides) != before or not feed.unread <= unread
        return changed or time.monotonic() >= feed.due_s

    def _update(self, feed: Feed) -> None:
        if feed.only_profiles:
            return
        log.info("Running %s into %s ...", feed.name, feed.folder)
        whole = {path for path, _ in feed.kinds} if self._plan.watch else None
        with self._new_worker() as worker:
            worker.create(_run_network, feed.paths, feed.folder, self._plan, whole)

    def _open(self, feed: Feed) -> None:
        feed.record = stamp(feed.folder / RECORD)
        if not feed.asked_for and (feed.only_profiles or not (feed.record or feed.served)):
            return
        with self._new_worker() as worker:
            served = ServedRun(feed.folder, worker)
            served.warm(WARM_S if feed.served else POLL_S)
            with self._lock:
                self._holders[worker] += 1
                old, feed.served = feed.served, served
        self._release(old.worker if old else None)
        log.info("%s reaches %s.", feed.name, served.about["end"])

    def _tend_profiles(self) -> None:
        if self._tracer and not self._tracer.alive:
            self._traced = []
        if [feed.files_of(PROFILE_KINDS) for feed in self._feeds] != self._traced:
            self._attempt(self._errors, "load", self._load_profiles)
        if self._maps_due:
            self._attempt(self._errors, "maps", self._draw_maps)

    def _load_profiles(self) -> None:
        self._traced = [feed.files_of(PROFILE_KINDS) for feed in self._feeds]
        pairs = zip(self._feeds, self._traced, strict=True)
        if not (given := [(f.network, list(files)) for f, files in pairs if f.network and files]):
            return
        with self._new_worker() as worker:
            warnings = worker.create(Profiles, given)
            for warning in warnings:
                log.warning("Warning: %s", warning)
            if not (sources := worker.call("about")[0]):
                # A network may hold a model of single levels only, for its pressure.
                if self._tracer or any(feed.only_profiles for feed in self._feeds):
                    raise InputError("No weather model or sounding can be used", " ".join(warnings))
                return
            with self._lock:
                self._holders[worker] += 1
                old, self._tracer, self._sources = self._tracer, worker, sources
        self._release(old)
        self._maps_due = given if "model" in sources else None

    def _draw_maps(self) -> None:
        given, self._maps_due = self._maps_due, None
        with self._new_worker() as worker:  # so that no trace waits for a whole grid
            worker.create(Profiles, given)
            (epoch, pictures), _ = worker.call("maps")
        version = hashlib.sha256(b"".join(pictures.values())).hexdigest()[:16]
        self.maps = ModelMaps(epoch, version, pictures)

    def _attempt(
        self, errors: dict[str, str], step: str, work: Callable[..., T], *arguments: object
    ) -> T | None:
        """No failure ends the service; it stands in `errors` until the step succeeds."""
        try:
            result = work(*arguments)
        except Exception as error:
            if errors.get(step) != str(error) and not self._stop.is_set():
                expected = isinstance(error, InputError | WorkerError | OSError)
                log.error("Error: %s", error, exc_info=not expected)
            errors[step] = str(error)
            return None
        errors.pop(step, None)
        return result

    @contextmanager
    def _new_worker(self) -> Iterator[Worker]:
        """It ends with the enclosed code, unless that adds a holder."""
        with self._lock:
            if self._stop.is_set():
                raise WorkerError("The service is stopping.")
            self._holders[worker := Worker()] = 1
        try:
            yield worker
        finally:
            self._release(worker)

    def _release(self, worker: Worker | None) -> None:
        if worker is None:
            return
        with self._lock:
            self._holders[worker] -= 1
            if self._holders[worker]:
                return
            del self._holders[worker]
        threading.Thread(target=worker.close, daemon=True).start()  # the caller may be a request


def without_folders(message: str) -> str:
    """Clients learn the names of files, but not where the server keeps them."""
    return re.sub(r"(?<![\w:/.])(?:[A-Za-z]:)?[/\\](?:[^/\\\n:,]*[^/\\\s:,][/\\])+", "", message)


def _feeds(paths: Sequence[Path], plan: Plan) -> list[Feed]:
    """Each run folder, each network.toml, and all other paths together as one network."""
    feeds, groups, loose = [], [], []
    for path in dict.fromkeys(path.absolute() for path in paths):
        if path.suffix.lower() == ".toml" or (path / NETWORK_FILE).is_file():
            groups.append([path])
        elif stored_record(path):
            feeds.append(Feed(path.resolve().name, path))
        else:
            loose.append(path)
    groups += [loose] if loose else []
    networks = [configure(group, plan.preset, plan.overrides()) for group in groups]
    for group, network in zip(groups, networks, strict=True):
        folder, name = network.default_folder, network.default_folder.name
        if plan.out:
            alone = len(groups) == 1 or (len(groups) == 2 and loose and group is not loose)
            folder = plan.out if alone else plan.out / name
        same = [feed for feed in feeds if feed.folder.resolve() == folder.resolve()]
        if group is loose and any(feed.paths for feed in same):  # as sondes beside a network
            folder, name, same = folder.with_name(f"{name}-files"), f"{name}-files", []
        if any(feed.paths for feed in same):
            cause = f"Two networks would be run into {folder}"
            raise InputError(cause, "Give each a `name` in its network.toml.")
        feeds = [f for f in feeds if f not in same]
        feeds.append(Feed(name, folder.absolute(), group, network, bool(same)))
    taken: set[str] = set()
    for feed in feeds:
        names = (feed.name + f"-{n}" * (n > 1) for n in range(1, len(feeds) + 1))
        feed.name = next(name for name in names if name not in taken)
        taken.add(feed.name)
    return feeds


def _kinds(path: Path, hints: ReadingSettings) -> set[Kind]:
    kinds = set()
    with collect(), suppress(InputError):
        for source in sources_in(path):
            with suppress(Exception):  # the run names the file, and keeps any fault's traceback
                kinds.add(recognise(replace(source, hints=hints)).kind)
    return kinds


def _run_network(paths: Sequence[Path], folder: Path, plan: Plan, whole: set[Path] | None) -> None:
    """In a worker. Of the user's files only the `whole` ones are read; downloads always are."""

    def is_whole(file: Path) -> bool:
        downloaded = plan.fetch and STORE in file.parts
        return whole is None or file in whole or downloaded or file.is_relative_to(cache_folder())

    overrides = plan.overrides()
    with admitting(is_whole):
        run(
            paths,
            folder,
            preset=plan.preset,
            settings=overrides,
            pictures=plan.pictures,
            fetch=plan.fetch,
        )
    if plan.last_days:
        for day in Update(folder).cache.glob("????-??-??*.nc"):
            if day.name[:10] < overrides["time.start"]:
                day.unlink(missing_ok=True)


def _health(feed: Feed) -> dict[str, Any]:
    about = served.about if (served := feed.served) else {"version": None, "newest_map": None}
    return {
        "name": feed.name,
        **about,
        "newest_map_age_s": _age_s(about["newest_map"]),
        "updating": feed.updating,
        "waiting_files": len(feed.arrivals.waiting),
        "error": _joined(feed.errors),
    }


def _joined(errors: dict[str, str]) -> str | None:
    return without_folders(" ".join(errors.copy().values())) or None


def _age_s(iso: str | None) -> int | None:
    if iso is None:
        return None
    return round(
        (datetime.now(UTC) - datetime.fromisoformat(iso).replace(tzinfo=UTC)).total_seconds()
    )
