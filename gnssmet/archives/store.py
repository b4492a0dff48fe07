"""Where downloads lie: a network's own in its folder, and all others in the user's cache."""

import hashlib
import os
import re
import shutil
import tempfile
from collections.abc import Callable, Container, Iterable
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Literal

import numpy as np
from platformdirs import user_cache_path

from gnssmet.archives.client import Client, UnavailableError, redacted
from gnssmet.core.errors import InputError
from gnssmet.core.names import LONG_NAME, StationId
from gnssmet.core.notices import collect
from gnssmet.formats.format import Kind
from gnssmet.formats.recognise import recognise
from gnssmet.formats.source import BZIP2, GZIP, ZIP, Source, sources_in
from gnssmet.geodesy.frames import distance_km, ecef_to_geodetic
from gnssmet.geodesy.time import format_time

CACHE_VARIABLE = "GNSSMET_CACHE"
# An empty one: the kind has no last record, nor always an end of line. A cut then costs only
# the last entries, or its reader notices.
LAST_RECORDS = {
    Kind.ORBITS: b"EOF",
    Kind.ANTENNAS: b"END OF ANTENNA",
    Kind.VMF_OROGRAPHY: b"",
    Kind.STATION_LIST: b"",
    Kind.POLAR_MOTION: b"",
    Kind.OCEAN_LOADING: b"",
}
MAX_OFFSET_KM = 2.0
"""Of a header's position from the listed one. A judgement: lists round, and headers are rough."""

Transfer = Callable[[Client, str, Path], bool]
"""Writes an address's content to a path, as `Client.download` does."""


def cache_folder() -> Path:
    """The folder of downloads that all networks of this user share."""
    named = os.environ.get(CACHE_VARIABLE)
    return Path(named).expanduser().absolute() if named else user_cache_path("gnssmet", False)


@dataclass(frozen=True)
class WantedFile:
    """One file, and where it may be found."""

    kind: Kind
    subfolder: str
    """In the network's folder. Release 0.1 put the products there too, and they still serve."""
    addresses: tuple[str, ...]
    span: tuple[datetime, datetime] | None = None
    """It must have epochs within these times."""
    grade: str = ""
    station: str = ""
    renew_before: datetime | None = None
    """A copy that was downloaded before this time, in UTC, is out of date."""
    place_deg: tuple[float, float] | None = None
    """The station's latitude and longitude, if they are known."""
    shared: bool = True
    """Whether it goes into the cache."""
    transfer: Transfer = Client.download


@dataclass(frozen=True)
class Result:
    """What became of a wanted file."""

    wanted: WantedFile
    status: Literal["fetched", "kept", "missing"]
    path: Path | None = None
    failures: tuple[str, ...] = ()
    """What went wrong on the way, other than that an archive has no such file."""


@dataclass(frozen=True)
class Store:
    """Only checked files enter it, and each whole or not at all.

    The cache is laid out as `<host>/<path>`, so that it can serve as a mirror. Nothing is ever
    removed from it, since another network's run may be reading it.
    """

    folder: Path | None
    """The network's, if it has one."""
    cache: Path
    client: Client | None
    """Without one, the store only tells what it holds."""
    only: Container[Path] | None = None
    """If given, the cache's other files are passed over."""

    def held(self, wanted: WantedFile) -> Path | None:
        """The copy at hand, however old; the newest of several."""
        paths = [self._cached(address) for address in wanted.addresses if wanted.shared]
        paths = [path for path in paths if self.only is None or path in self.only]
        if self.folder and wanted.subfolder:
            paths += sorted((self.folder / wanted.subfolder).glob("[!.]*"))
        return max(filter(Path.is_file, paths), key=lambda p: p.stat().st_mtime, default=None)

    def current(self, wanted: WantedFile) -> Path | None:
        """The copy at hand, unless it is out of date."""
        path, limit = self.held(wanted), wanted.renew_before
        if path and limit and path.stat().st_mtime < limit.replace(tzinfo=UTC).timestamp():
            return None
        return path

    def obtain(self, wanted: WantedFile) -> Result:
        """The file at hand, or else the first good download."""
        if path := self.current(wanted):
            return Result(wanted, "kept", path)
        old, failures = self.held(wanted), list[str]()
        for address in wanted.addresses:
            try:
                if path := self._download(address, wanted):
                    if old and wanted.shared:
                        self.discard([wanted.subfolder])
                    return Result(wanted, "fetched", path, tuple(failures))
            except UnavailableError as failure:
                failures.append(str(failure))
        return Result(wanted, "kept" if old else "missing", old, tuple(failures))

    def keep(self, wanted: WantedFile, name: str, content: bytes) -> Result:
        """Put a part of a larger download into the network's folder."""
        try:
            path = self._enter(wanted, self._own(wanted, name), lambda p: p.write_bytes(content))
        except InputError as error:
            return Result(wanted, "missing", None, (f"{name} is refused: {error.cause}",))
        return Result(wanted, "fetched" if path else "missing", path)

    def discard(self, subfolders: Iterable[str]) -> None:
        """Remove from the network's folder what a better file has replaced."""
        for subfolder in subfolders:
            if self.folder and self.client and subfolder:
                shutil.rmtree(self.folder / subfolder, ignore_errors=True)

    def _download(self, address: str, wanted: WantedFile) -> Path | None:
        if (client := self.client) is None:
            return None
        cached = self._cached(address)
        target = cached if wanted.shared else self._own(wanted, cached.name)

        def attempt() -> Path | None:
            try:
                return self._enter(wanted, target, partial(wanted.transfer, client, address))
            except InputError as error:
                raise UnavailableError(f"{redacted(address)} is refused: {error.cause}") from None

        return client.unless_just_tried(f"{address} {target}", attempt)

    def _enter(
        self, wanted: WantedFile, target: Path, write: Callable[[Path], object]
    ) -> Path | None:
        root = self.cache if wanted.shared or not self.folder else self.folder
        root.mkdir(parents=True, exist_ok=True)
        # Hidden, so that a run in the meantime, or after a kill, does not read it.
        with tempfile.TemporaryDirectory(prefix=".partial-", dir=root) as scratch:
            if not write(new := Path(scratch) / target.name):
                return None
            check_download(new, wanted)
            target.parent.mkdir(parents=True, exist_ok=True)
            return new.replace(target)

    def _own(self, wanted: WantedFile, name: str) -> Path:
        if self.folder is None:
            raise ValueError("a network without a folder has no files of its own")
        return self.folder / wanted.subfolder / _safe(name)

    def _cached(self, address: str) -> Path:
        *folders, name = redacted(address).split("/")[2:]
        if query := address.partition("?")[2]:
            folders.append(hashlib.sha256(query.encode()).hexdigest()[:16])
        return self.cache.joinpath(*map(_safe, [*folders, name]))


def _safe(name: str) -> str:
    """A name that stays in its folder, is not hidden, and is allowed on every system."""
    return re.sub(r"[^\w.+=,@%-]", "_", name).lstrip(".") or "download"


def check_download(path: Path, wanted: WantedFile) -> None:
    """Raises InputError unless the file is whole, and of the wanted kind, time and station."""
    source, *_ = sources_in(path) or [Source(path)]
    file_format, kind = recognise(source), wanted.kind
    if file_format.kind is not kind:
        is_page = source.head.lstrip().startswith(b"<")
        found = "is a web page" if is_page else f"holds {file_format.kind.value}"
        raise source.error(f"it {found}, not {kind.value}")
    if kind is Kind.SOUNDINGS and source.member:  # decades of them; each day taken is checked
        return
    with collect() as notices:
        if not _ends_properly(source, kind) or notices:
            raise source.error("it is cut off")
        coverage = file_format.coverage(file_format.read(source))
    # A reader's other notices concern single records, which another download would not mend.
    if any("is cut off" in notice.message for notice in notices):
        raise source.error("it is cut off")
    if wanted.span and (time := coverage.time) is not None:
        first, last = np.array(wanted.span, "datetime64[ns]")
        if not ((time >= first) & (time <= last)).any():
            raise source.error(f"it is of {format_time(time.min())}, another time")
    if wanted.station and kind in (Kind.OBSERVATIONS, Kind.SOLUTION):
        causes = [_other_station(station, wanted) for station in coverage.stations]
        if causes and all(causes):
            raise source.error(causes[0])


def _other_station(found: StationId, wanted: WantedFile) -> str:
    """Why a file is not the wanted station's, if it is not. A file's name proves nothing."""
    name, marker = wanted.station, found.marker or found.name
    cause = f"it is of the station {marker}, not {name}"
    if LONG_NAME.fullmatch(name) and LONG_NAME.fullmatch(marker) and marker != name:
        return cause
    named = name[:4] in marker
    if wanted.place_deg and any(found.xyz_m):
        lat_deg, lon_deg, _ = ecef_to_geodetic(np.array(found.xyz_m))
        if (apart_km := float(distance_km(lat_deg, lon_deg, *wanted.place_deg))) > MAX_OFFSET_KM:
            return f"its station {marker} lies {apart_km:.0f} km from {name}"
        # A marker may be called by its town, but another code is a neighbour's.
        named |= not re.fullmatch(r"\w{4}(\d\d[A-Z]{3})?", marker)
    return "" if named else cause


def _ends_properly(source: Source, kind: Kind) -> bool:
    if kind is Kind.WEATHER_MODEL:  # not text
        return True
    tail = source.text_bytes()[-500:]
    if kind in LAST_RECORDS:
        return tail.rstrip(b" \n\x1a").endswith(LAST_RECORDS[kind])
    # Plain text and Unix compress have no checksum, so only an unfinished line shows a cut.
    with source.path.open("rb") as file:
        return file.read(4).startswith((GZIP, BZIP2, ZIP)) or tail.rstrip(b"\x1a").endswith(b"\n")
