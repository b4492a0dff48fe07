"""Completing the inputs: what they lack, downloading it, and finding it again without a network."""

import hashlib
import json
import shlex
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel, ValidationError

from gnssmet.archives.client import Client
from gnssmet.archives.order import DAY, HOUR, ISSUE_STEP, Needs, Order, Place, report_missing, steps
from gnssmet.archives.region import stations_within, thinned
from gnssmet.archives.settings import FetchSettings
from gnssmet.archives.store import CACHE_VARIABLE, Result, Store, cache_folder
from gnssmet.config.network import Network
from gnssmet.config.settings import Settings
from gnssmet.core.errors import InputError, unwritable
from gnssmet.core.notices import announce, collect, listed, warn
from gnssmet.estimation.observation_model import ocean_loading_for
from gnssmet.formats.format import Kind
from gnssmet.geodesy.antennas import receiver_antenna
from gnssmet.geodesy.frames import ecef_to_geodetic
from gnssmet.geodesy.heights import Site
from gnssmet.inputs.equipment import station_records
from gnssmet.inputs.files import SOLVED_KINDS, InputFile, Inputs
from gnssmet.inputs.survey import survey
from gnssmet.storage.commit import read_json, replacing

STORE = "fetched"
MAX_OPEN_SPAN = 31 * DAY
"""A region's span without an end is taken to run up to now only if it is this short."""


class _Note(BaseModel):
    """What was fetched for one input path."""

    settings: FetchSettings
    sizes: dict[str, int]
    """Of the products, in bytes, by their paths within the cache."""


@dataclass(frozen=True)
class Fetcher:
    """Downloads for one network."""

    network: Network
    order: Order
    results: list[Result] = field(default_factory=list)
    """Of all that was wanted so far."""

    def stations(self) -> None:
        """Download the observations or delays of the stations that the settings name."""
        if not names_stations(self.network):
            return
        self._require_folder()
        start, end = _span(self.network, self.order.now)
        with _writing():
            self.results.extend(self.order.stations(self._wanted_stations(start, end), start, end))

    def products(self, inputs: Inputs) -> list[Path]:
        """Download what these inputs lack. Returns the files that a run is to read beside them."""
        needs = _needs(inputs, self.network.settings, self.order.store.folder)
        with _writing():
            found = self.order.products(needs)
            self.results.extend(found)
            paths = sorted({result.path for result in found if result.path})
            if self.order.store.client:
                _remember(self.network, inputs, paths)
                wanted = self.order.settings
                if (wanted.era5 or wanted.sondes) and needs.days and not needs.places_deg:
                    warn("fetch", "No weather is fetched, since no file places a station.")
                elif wanted.sondes and needs.days:
                    self._require_folder()
                    self.results.extend(self.order.soundings(needs.days, needs.places_deg))
        return paths

    def failure(self, *kinds: Kind) -> str | None:
        """The first thing that went wrong with files of these kinds."""
        return next((f for r in self.results if r.wanted.kind in kinds for f in r.failures), None)

    def no_stations(self) -> InputError:
        """The error for when no station's file could be had."""
        what = "delays" if self.order.settings.source == "ngl" else "observations"
        if any(result.wanted.kind in SOLVED_KINDS for result in self.results):
            cause = self.failure(*SOLVED_KINDS) or "no archive has these stations at that time"
        elif self.results and not any(result.path for result in self.results):
            cause = self.failure(Kind.STATION_LIST) or "the lists of stations were not found"
        else:
            cause = self.failure(Kind.STATION_LIST) or "no wanted station is listed there and then"
        remedy = "Check the connection, the time, and fetch.stations or fetch.bounds_deg."
        return InputError(f"No {what} could be fetched: {cause}", remedy)

    def _wanted_stations(self, start: datetime, end: datetime) -> dict[str, Place | None]:
        settings, wanted = self.network.settings, self.order.settings
        places: dict[str, Place | None] = dict.fromkeys(wanted.stations)

        def is_excluded(name: str) -> bool:
            return bool({name, name[:4]} & set(settings.stations.exclude))

        if wanted.bounds_deg:
            lists, results = self.order.station_lists()
            self.results.extend(results)
            if lists:
                found = stations_within(lists, wanted.bounds_deg, start, end)
                found = found.loc[[not is_excluded(name) for name in found["station"]]]
                if len(found) > wanted.max_stations:
                    warn(
                        "fetch",
                        f"Of the region's {len(found)} stations, {wanted.max_stations} evenly "
                        "spread ones are fetched. Raise fetch.max_stations for more.",
                    )
                for row in thinned(found, wanted.max_stations).itertuples():
                    places[row.station] = row.lat_deg, row.lon_deg
        for name in places:
            if stated := settings.reading.positions.get(name[:4]):
                places[name] = stated[:2]
        return {name: place for name, place in places.items() if not is_excluded(name)}

    def _require_folder(self) -> None:
        if self.order.store.folder is None:
            cause = "The inputs name no folder to download into"
            raise InputError(cause, "Add one to the paths or to `inputs`.", self.network.file)


def names_stations(network: Network) -> bool:
    """Whether the settings ask for stations from the archives."""
    return bool(network.settings.fetch.stations or network.settings.fetch.bounds_deg)


@contextmanager
def connect(network: Network, *, patient: bool) -> Iterator[Fetcher]:
    """A fetcher that goes online. A `patient` one does not ask again at once for what it missed."""
    settings = network.settings.fetch
    with closing(Client(settings, 60 * settings.recheck_min * patient)) as client:
        yield _fetcher(network, settings, client)


@contextmanager
def supplied(
    network: Network, fetch: bool, cache: Path | None = None, datasets: Sequence[Any] = ()
) -> Iterator[Inputs]:
    """A survey of the network's paths, and of the products that it has from the user's cache.

    With `fetch` these are downloaded first. Otherwise a network gets only those that were fetched
    for it, so that no result changes unannounced because another network was fetched.
    """
    reading = network.settings.reading
    with ExitStack() as stack:
        fetcher = stack.enter_context(connect(network, patient=True)) if fetch else None
        if fetcher:
            fetcher.stations()
            _make_folder(fetcher)
        else:
            fetcher = _offline(network)
        inputs = stack.enter_context(survey(network.paths, reading, cache, datasets))
        if fetcher and inputs.of_kind(*SOLVED_KINDS):
            # The survey takes a folder's index and spool for its own.
            if index := cache and cache.with_name("products"):
                index.mkdir(exist_ok=True)
            paths, store = fetcher.products(inputs), fetcher.order.store
            cached = [path.name for path in paths if path.is_relative_to(store.cache)]
            if cached and not fetch and store.only is None:  # as after moving a network
                warn(
                    "fetch",
                    f"Nothing was fetched under this path, so the run takes {listed(cached, 4)} "
                    "as the cache has them now. Give --fetch once.",
                )
            with collect() as notices:
                products = stack.enter_context(survey(paths, reading, index))
            # Published lists have damaged entries. A station that needs one is warned of anyway.
            lists = tuple(str(file.source) for file in products.of_kind(Kind.OCEAN_LOADING))
            for notice in (n for n in notices if not n.message.startswith(lists)):
                announce(notice)
            inputs = _joined(inputs, products)
        elif fetcher and fetch and names_stations(network):
            raise fetcher.no_stations()
        if fetcher and fetch:
            report_missing(fetcher.results)
        try:
            yield inputs
        except InputError as error:
            if not _cannot_do_without(inputs, network):
                raise
            remedy = f"{error.remedy} To download what is lacking: {_command(network)}"
            if fetcher and fetch:
                cause = fetcher.failure(Kind.ORBITS) or "no archive has them yet"
                remedy = f"They could not be fetched: {cause}. Add SP3 or navigation files."
            raise InputError(error.cause, remedy, error.file, error.line) from None


def _now() -> datetime:
    return datetime.now(UTC).replace(tzinfo=None)


def _fetcher(
    network: Network, settings: FetchSettings, client: Client | None, only: set[Path] | None = None
) -> Fetcher:
    folder = next((path.absolute() / STORE for path in network.paths if not path.is_file()), None)
    return Fetcher(network, Order(_now(), settings, Store(folder, cache_folder(), client, only)))


def _make_folder(fetcher: Fetcher) -> None:
    """An input folder that only downloads would have made must not hide why they failed."""
    if (folder := fetcher.order.store.folder) and names_stations(fetcher.network):
        with _writing():
            folder.parent.mkdir(parents=True, exist_ok=True)


@contextmanager
def _writing() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        remedy = f"Free some space, or change `inputs` or {CACHE_VARIABLE}; files so far are kept."
        raise unwritable(error, remedy, error.filename or cache_folder()) from None


def _span(network: Network, now: datetime) -> tuple[datetime, datetime]:
    time, wanted = network.settings.time, network.settings.fetch
    if hours := wanted.last_hours:
        end = now.replace(minute=0, second=0, microsecond=0)
        if time.end and time.end < end:
            warn(
                "fetch", "`gnssmet run` will pass over the latest hours until time.end is removed."
            )
        return end - hours * HOUR, end
    if not time.start:
        remedy = "Set time.start and time.end, or fetch.last_hours."
        raise InputError("it names no time to fetch", remedy, network.file or network.name)
    if time.start >= now:
        raise InputError("time.start lies in the future", "Times are in UTC.", network.file)
    if wanted.bounds_deg and not time.end and now - time.start > MAX_OPEN_SPAN:
        warn("fetch", "One day is fetched, since time.end is not set.")
        return time.start, time.start + DAY
    return time.start, min(time.end or now, now)


def _needs(inputs: Inputs, settings: Settings, store: Path | None) -> Needs:
    """The user's own files always stand. What was downloaded may be replaced by better."""
    own = replace(
        inputs,
        files=tuple(f for f in inputs.files if not (store and f.source.path.is_relative_to(store))),
    )
    observed = bool(inputs.of_kind(Kind.OBSERVATIONS)) and settings.reading.use != "solution"
    solved = inputs.of_kind(Kind.OBSERVATIONS if observed else Kind.SOLUTION)
    start, end = settings.time.start or datetime.min, settings.time.end or datetime.max
    if settings.fetch.last_hours:
        end = datetime.max
    days = [day for day in _by_day(solved) if start < day + DAY and day < end]
    sites = _sites(inputs, solved, settings)
    loading = [site for file in own.load(Kind.OCEAN_LOADING) for site in file]
    weather = settings.weather
    vmf_epochs: set[datetime] = set()
    for day in days if weather.source == "best" or weather.mapping in ("best", "vmf3") else ():
        epochs = list(steps(max(day, start), min(day + DAY, end) + ISSUE_STEP, ISSUE_STEP))
        # Products are not mixed within a day.
        if not all(_covers(own, time, Kind.VMF_GRID, Kind.VMF_SITES) for time in epochs[:-1]):
            vmf_epochs.update(epochs)
    own_grids = own.of_kind(Kind.VMF_GRID) and not own.of_kind(Kind.VMF_OROGRAPHY)
    poles = _by_day(own.of_kind(Kind.POLAR_MOTION))
    return Needs(
        days=days,
        places_deg=[(site.lat_deg, site.lon_deg) for site in sites] if days else [],
        observed=observed,
        own_orbits=_by_day(own.of_kind(Kind.ORBITS)),
        own_clocks=_by_day(own.of_kind(Kind.CLOCKS)),
        antennas=observed and _lacks_antennas(own, inputs, settings),
        ocean_loading=bool(observed and days)
        and not (loading and all(ocean_loading_for(site, loading) for site in sites)),
        polar_motion=[day for day in days if observed and day not in poles],
        vmf_epochs=sorted(vmf_epochs),
        vmf_orography=bool(vmf_epochs or (own_grids and days)),
        weather_model=[day for day in days if day not in _by_day(own.of_kind(Kind.WEATHER_MODEL))],
    )


def _by_day(files: Sequence[InputFile[object]]) -> dict[datetime, list[str]]:
    """The files' names, by the days on which they have epochs."""
    names: dict[datetime, list[str]] = {}
    for file in files:
        for day in file.days:
            names.setdefault(day.astype("datetime64[s]").item(), []).append(file.source.name)
    return dict(sorted(names.items()))


def _covers(inputs: Inputs, time: datetime, *kinds: Kind) -> bool:
    at = np.datetime64(time, "ns")
    return bool(inputs.between(at, at, {}).of_kind(*kinds))


def _sites(inputs: Inputs, solved: Sequence[InputFile[object]], settings: Settings) -> list[Site]:
    """The wanted stations, as far as any file or the settings place them."""
    wanted = {inputs.names.get(s, s.name): s for file in solved for s in file.stations}
    markers = (marker for file in inputs.load(Kind.COORDINATES) for marker in file)
    known = {marker.name[:4]: marker.xyz_m for marker in markers}
    sites = []
    for name, station in wanted.items():
        xyz_m = np.array(station.xyz_m if any(station.xyz_m) else known.get(station.name, [0] * 3))
        if name in settings.stations.exclude:
            continue
        if stated := settings.reading.positions.get(name):
            sites.append(Site.at(name, *stated))
        elif 6.3e6 < np.linalg.norm(xyz_m) < 6.4e6:
            sites.append(Site.at(name, *map(float, ecef_to_geodetic(xyz_m))))
    return sites


def _lacks_antennas(own: Inputs, inputs: Inputs, settings: Settings) -> bool:
    known = [antenna for file in own.load(Kind.ANTENNAS) for antenna in file]
    if not any(antenna.satellite for antenna in known):
        return True
    latest = {file.stations: file for file in inputs.of_kind(Kind.OBSERVATIONS)}
    sample = replace(inputs, files=(*latest.values(), *inputs.of_kind(Kind.EQUIPMENT)))
    with collect():  # the run says these
        records = station_records(sample, settings.stations)
        models = {setup.antenna for station in records for setup in station.setups}
    return any(model.strip() and not receiver_antenna(known, model) for model in models)


def _joined(inputs: Inputs, products: Inputs) -> Inputs:
    """In the survey's order, and without what better products have just replaced."""
    kept = [f for f in inputs.files if f.spooled is None or f.source.path.exists()]
    distinct = {file.sha256: file for file in (*products.files, *kept)}
    files = sorted(distinct.values(), key=lambda file: (file.source.name, file.sha256))
    return replace(inputs, files=tuple(files))


def _note_files(paths: Iterable[Path]) -> list[Path]:
    """Notes lie in the cache, since an input path may be read-only."""
    names = {hashlib.sha256(bytes(path.resolve())).hexdigest()[:32] for path in paths}
    return [cache_folder() / ".networks" / f"{name}.json" for name in sorted(names)]


def _notes(files: Iterable[Path]) -> Iterator[_Note]:
    for file in files:
        with suppress(ValidationError):
            yield _Note.model_validate(read_json(file))


def _remember(network: Network, inputs: Inputs, products: Iterable[Path]) -> None:
    """Note the products for the paths that hold the stations. Networks may share other paths."""
    cache, solved = cache_folder(), {f.source.path for f in inputs.of_kind(*SOLVED_KINDS)}
    paths = [p for p in network.paths if any(f.is_relative_to(p.absolute()) for f in solved)]
    settings = network.settings.fetch.model_dump(
        mode="json", exclude_defaults=True, exclude={"mirror"}, context={"queries": True}
    )
    names = {path.relative_to(cache).as_posix() for path in products if path.is_relative_to(cache)}
    for file in _note_files(paths or network.paths):
        # Those of earlier days stay, as a fetch of the last hours does not want them again.
        held = names.union(*(note.sizes for note in _notes([file])))
        sizes = {name: size for name in sorted(held) if (size := _size(cache / name))}
        file.parent.mkdir(parents=True, exist_ok=True)
        with replacing(file) as partial:
            partial.touch(0o600)
            partial.write_text(json.dumps({"settings": settings, "sizes": sizes}), "utf-8")


def _offline(network: Network) -> Fetcher | None:
    """A fetcher that finds what was fetched for these paths before."""
    if not (notes := list(_notes(_note_files(network.paths)))):
        return _fetcher(network, network.settings.fetch, None) if names_stations(network) else None
    sizes = [(cache_folder() / name, size) for note in notes for name, size in note.sizes.items()]
    if changed := sorted({path.name for path, size in sizes if _size(path) != size}):
        warn(
            "fetch",
            f"Since these inputs were fetched for, the cache has lost or renewed {listed(changed)}"
            ", so results may differ from earlier ones. Give --fetch once.",
        )
    return _fetcher(network, notes[0].settings, None, {path for path, _ in sizes})


def _size(path: Path) -> int:
    return path.stat().st_size if path.is_file() else 0


def _cannot_do_without(inputs: Inputs, network: Network) -> bool:
    """Whether downloads are needed before anything can be solved."""
    if not inputs.of_kind(*SOLVED_KINDS):
        return names_stations(network)
    orbits = _by_day(inputs.of_kind(Kind.ORBITS, Kind.NAVIGATION))
    days = _by_day(inputs.of_kind(Kind.OBSERVATIONS))
    return bool(days) and not days.keys() & orbits.keys()


def _command(network: Network) -> str:
    paths = list(network.paths)
    if file := network.file:
        stated = {(file.parent / text).resolve() for text in network.settings.inputs}
        paths = [file, *(path for path in paths if path.resolve() not in stated)]
    words = list(map(str, paths)) if 0 < len(paths) <= 8 else ["PATH..."]
    return f"gnssmet run {shlex.join(words)} --fetch"
