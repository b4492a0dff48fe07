"""The folder of downloads. Each wanted file has a folder of its own, so the tree is the cache."""

import shutil
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Literal

import numpy as np

from gnssmet.archives.client import Client, UnavailableError, redacted
from gnssmet.core.errors import InputError
from gnssmet.core.notices import collect
from gnssmet.formats.format import Kind
from gnssmet.formats.recognise import recognise
from gnssmet.formats.source import BZIP2, GZIP, ZIP, Source, sources_in
from gnssmet.geodesy.time import format_time

# The orography has no last record, nor an end of line; its reader counts the heights.
LAST_RECORDS = {Kind.ORBITS: b"EOF", Kind.ANTENNAS: b"END OF ANTENNA", Kind.VMF_OROGRAPHY: b""}


@dataclass(frozen=True)
class WantedFile:
    """One file, and where it may be found."""

    kind: Kind
    subfolder: str
    addresses: tuple[str, ...]
    span: tuple[datetime, datetime] | None = None
    """It must have epochs within these times."""
    grade: str = ""
    station: str = ""
    renew_before: datetime | None = None
    """A copy that was downloaded before this time is out of date."""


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
    """Only checked files enter it, and each whole or not at all."""

    folder: Path
    client: Client

    def held(self, subfolder: str) -> Path | None:
        """The file that a subfolder holds."""
        return next(
            (p for p in sorted((self.folder / subfolder).glob("[!.]*")) if p.is_file()), None
        )

    def obtain(self, wanted: WantedFile) -> Result:
        """The file at hand, or else the first good download."""
        old, limit = self.held(wanted.subfolder), wanted.renew_before
        if old and not (limit and old.stat().st_mtime < limit.timestamp()):
            return Result(wanted, "kept", old)
        failures: list[str] = []
        for address in wanted.addresses:
            try:
                if path := self._download(address, wanted):
                    if old and old != path:
                        old.unlink(missing_ok=True)
                    return Result(wanted, "fetched", path, tuple(failures))
            except UnavailableError as failure:
                failures.append(str(failure))
        return Result(wanted, "kept" if old else "missing", old, tuple(failures))

    def discard(self, subfolders: Iterable[str]) -> None:
        """Remove files that a better one has replaced."""
        for subfolder in subfolders:
            shutil.rmtree(self.folder / subfolder, ignore_errors=True)

    def _download(self, address: str, wanted: WantedFile) -> Path | None:
        name = redacted(address).rpartition("/")[2].lstrip(".") or "download"
        self.folder.mkdir(parents=True, exist_ok=True)
        # Hidden, so that a run in the meantime, or after a kill, does not read it.
        with tempfile.TemporaryDirectory(prefix=".partial-", dir=self.folder) as scratch:
            partial = Path(scratch) / name
            if not self.client.download(address, partial):
                return None
            try:
                check_download(partial, wanted.kind, wanted.span)
            except InputError as error:
                raise UnavailableError(f"{redacted(address)} is refused: {error.cause}") from None
            (self.folder / wanted.subfolder).mkdir(parents=True, exist_ok=True)
            return partial.replace(self.folder / wanted.subfolder / name)


def check_download(path: Path, kind: Kind, span: tuple[datetime, datetime] | None) -> None:
    """Raises InputError unless the file is whole, of this kind, and has epochs in the span."""
    source, *_ = sources_in(path) or [Source(path)]
    file_format = recognise(source)
    if file_format.kind is not kind:
        raise source.error(f"it holds {file_format.kind.value}, not {kind.value}")
    with collect() as notices:
        if not _ends_properly(source, kind) or notices:
            raise source.error("it is cut off")
        time = file_format.coverage(file_format.read(source)).time
    # A reader's other notices concern single records, which another download would not mend.
    if any("is cut off" in notice.message for notice in notices):
        raise source.error("it is cut off")
    if span and time is not None:
        first, last = np.array(span, "datetime64[ns]")
        if not ((time >= first) & (time <= last)).any():
            raise source.error(f"it is of {format_time(time.min())}, another time")


def _ends_properly(source: Source, kind: Kind) -> bool:
    tail = source.text_bytes()[-500:]
    if kind in LAST_RECORDS:
        return tail.rstrip(b" \n\x1a").endswith(LAST_RECORDS[kind])
    # Plain text and Unix compress have no checksum, so only an unfinished line shows a cut.
    with source.path.open("rb") as file:
        return file.read(4).startswith((GZIP, BZIP2, ZIP)) or tail.rstrip(b"\x1a").endswith(b"\n")
