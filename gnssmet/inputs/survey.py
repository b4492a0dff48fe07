"""Finding, recognising and parsing the input files once, with an index that serves reruns."""

import hashlib
import json
import pickle
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import astuple, dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any, TypedDict

import numpy as np

from gnssmet.config.network import Network
from gnssmet.core.arrays import TimeArray
from gnssmet.core.cache_key import cache_key
from gnssmet.core.errors import InputError
from gnssmet.core.names import StationId
from gnssmet.core.notices import Notice, announce, collect, listed, track, warn
from gnssmet.core.threads import map_large
from gnssmet.formats.exports import is_unreadable_export
from gnssmet.formats.format import SIMULATED, Format, Kind
from gnssmet.formats.gnss import observations
from gnssmet.formats.gnss.georinex_dataset import dataset_observations
from gnssmet.formats.recognise import recognise
from gnssmet.formats.settings import ReadingSettings
from gnssmet.formats.source import Source, sources_in
from gnssmet.geodesy.time import DAY, GPS_EPOCH, format_time, is_stray
from gnssmet.inputs.files import SOLVED_KINDS, InputFile, Inputs
from gnssmet.inputs.namesakes import with_names
from gnssmet.inputs.table_settings import with_settings
from gnssmet.storage.commit import read_json, replacing, result_files, written_files
from gnssmet.storage.faults import NOT_FAULTS, fault_message, save_traceback
from gnssmet.storage.spool import Spool, open_spool

IGNORED_SUFFIXES = (".toml", ".md", ".png", ".gif", ".jpg", ".pdf", ".py", ".sh")
"""Skipped in folders without a warning."""
READ_IN_PARTS = (Kind.WEATHER_MODEL, Kind.TERRAIN, Kind.TRUTH, Kind.MULTIPATH)
"""Kinds that are never held whole, and so have no limit of size."""
SPARSE_KINDS = (Kind.SOUNDINGS, Kind.POINTS, Kind.WEATHER_MODEL, Kind.ISD_WEATHER)
"""Kinds in which a lone epoch, or one before GPS, is ordinary."""
MIN_BATCHES, MAX_BATCH = 32, 32
"""A judgement: many small files go to a worker together, since each task costs milliseconds."""

_is_whole: ContextVar[Callable[[Path], bool] | None] = ContextVar("is_whole", default=None)


class _Entry(TypedDict):
    """What the cache's index holds of a file, so that a rerun need not parse it."""

    sha256: str
    span: list[str] | None
    days: list[str]
    stations: Sequence[StationId]
    simulated: bool
    notices: list[tuple[Any, ...]]


@contextmanager
def survey(
    paths: Iterable[Path],
    hints: ReadingSettings,
    cache: Path | None = None,
    datasets: Sequence[Any] = (),
) -> Iterator[Inputs]:
    """The usable files under some paths. The others are announced as left out.

    `cache` is that of a run folder, and `datasets` are georinex's.
    """
    sources = with_settings(find_sources(paths), hints)
    index = cache / "inputs.json" if cache else None
    with open_spool(cache) as spool:
        known = read_json(index) if index else None
        known = known if isinstance(known, dict) else {}
        reader = _Reader(spool, Path.cwd(), cache.absolute().parents[1] if cache else None)
        keys = [cache_key(s.path.absolute(), s.member, s.hints.model_dump_json()) for s in sources]
        tasks = [(source, key, known.get(key)) for source, key in zip(sources, keys, strict=True)]
        size = int(np.clip(len(tasks) // MIN_BATCHES, 1, MAX_BATCH))
        batches = [tasks[first : first + size] for first in range(0, len(tasks), size)]
        described = chain.from_iterable(map_large(reader.describe, batches))
        found, entries = [], {}
        for key, result in zip(keys, track("Reading", described, len(keys)), strict=True):
            if result:
                file, entries[key] = result
                found.append(file)
        found += map(_from_memory, datasets)
        if index:
            with replacing(index) as partial:
                partial.write_text(json.dumps(entries))
        distinct = {file.sha256: file for file in reversed(found)}
        files = sorted(distinct.values(), key=lambda file: (file.source.name, file.sha256))
        yield with_names(Inputs(tuple(_without_undated(files))))


@contextmanager
def surveyed(network: Network, kinds: Sequence[Kind], wanted: str) -> Iterator[Inputs]:
    """Like `survey`, but raises InputError, with the files' errors, if none is of these kinds."""
    with collect() as notices, survey(network.paths, network.settings.reading) as inputs:
        if not inputs.of_kind(*kinds):
            faults = [n.message.removeprefix("Left out ") for n in notices if n.left_out]
            found = listed(sorted({file.format for file in inputs.files}))
            remedy = " ".join(faults[:3]) or f"The paths hold {found or 'no files'}."
            raise InputError(f"No usable {wanted} was found", remedy)
        yield inputs
    for notice in notices:
        announce(notice)


@contextmanager
def admitting(is_whole: Callable[[Path], bool]) -> Iterator[None]:
    """Let the enclosed code find only these files, while others are still being written."""
    token = _is_whole.set(is_whole)
    try:
        yield
    finally:
        _is_whole.reset(token)


def find_files(paths: Iterable[Path]) -> list[Path]:
    """Every file, but no hidden one and no result that gnssmet wrote."""
    found: dict[Path, Path] = {}
    for path in paths:
        if not path.exists():
            raise InputError(
                "there is no such file or folder", "Check `inputs` in network.toml.", path
            )
        for file in _walk(path, set()) if path.is_dir() else [path]:
            found.setdefault(file.resolve(), file)
    return sorted(filter(_is_whole.get(), found.values()))


def find_sources(paths: Iterable[Path]) -> list[Source]:
    """Those of `find_files`, with each member of a zip archive."""
    sources = []
    for path in find_files(paths):
        try:
            sources += sources_in(path)
        except InputError as error:
            _leave_out_file(path, error)
    return sources


def _walk(folder: Path, seen: set[Path]) -> Iterator[Path]:
    seen.add(folder.resolve())
    results = {*written_files(folder), *result_files(folder)}
    try:
        children = sorted(folder.iterdir())
    except OSError as error:
        _leave_out_file(folder, InputError(f"it cannot be opened ({error.strerror})", "", folder))
        return
    for path in children:
        if path.name.startswith(".") or path in results or is_unreadable_export(path):
            continue
        if path.is_dir():
            if path.resolve() not in seen:
                yield from _walk(path, seen)
        elif (path.is_file() or not path.exists()) and path.suffix.lower() not in IGNORED_SUFFIXES:
            yield path


def _leave_out_file(file: object, error: InputError) -> None:
    announce(Notice("input", f"Left out {error}", str(file)))


_Task = tuple[Source, str, _Entry | None]
"""A file, its key in the index, and what the index holds under that."""
_Described = tuple[InputFile[object], _Entry] | None


@dataclass(frozen=True)
class _Reader:
    spool: Spool
    working_folder: Path
    """That of the command, since workers start elsewhere."""
    run_folder: Path | None

    def describe(self, tasks: Sequence[_Task]) -> list[_Described]:
        described = []
        for given, key, known in tasks:
            source = replace(given, path=self.working_folder / given.path)
            with collect() as notices:
                described.append(self._describe(source, key, known))
            for notice in notices:
                announce(_as_given(notice, source, given))
        return described

    def _describe(self, source: Source, name: str, entry: _Entry | None) -> _Described:
        try:
            opened = replace(source)  # a copy, so that no head stays in memory
            file_format = recognise(opened)
            if file_format.kind not in READ_IN_PARTS:
                source.check_size()
            sha256 = _sha256(source)
            key = cache_key(name, sha256)
            if not entry or entry["sha256"] != sha256:
                entry = self._read(opened, file_format, key, sha256)
        except InputError as error:
            _leave_out_file(source, error)
            return None
        except NOT_FAULTS:
            raise
        except Exception as fault:  # a reader's own, which must not cost the other files
            summary = f"{type(fault).__name__}: {fault}"
            reason = fault_message(summary, save_traceback(fault, self.run_folder))
            announce(Notice("fault", f"Left out {source}: {reason}", str(source)))
            return None
        for notice in entry["notices"]:
            announce(Notice(*notice))
        first, last = np.array(entry["span"] or ["NaT"] * 2, "datetime64[ns]")
        file = InputFile[object](
            source=source,
            sha256=sha256,
            format=file_format.name,
            kind=file_format.kind,
            span=(first, last) if entry["span"] else None,
            days=tuple(np.array(entry["days"], "datetime64[D]")),
            stations=tuple(
                StationId(name, marker, (x, y, z), tag)
                for name, marker, (x, y, z), tag in entry["stations"]
            ),
            simulated=entry["simulated"],
            spooled=(self.spool, key),
        )
        return file, entry

    def _read(self, source: Source, file_format: Format, key: str, sha256: str) -> _Entry:
        with collect() as notices:
            content = file_format.read(source)
            coverage = file_format.coverage(content)
            time = np.array([] if coverage.time is None else coverage.time, "datetime64[ns]")
            if file_format.kind not in SPARSE_KINDS:
                time = _without_strays(time, source)
        self.spool.store(key, content)
        return {
            "sha256": sha256,
            "span": [str(time.min()), str(time.max())] if len(time) else None,
            "days": _days(time),
            "stations": coverage.stations,
            "simulated": SIMULATED.encode() in source.head,
            "notices": [astuple(notice) for notice in notices],
        }


def _as_given(notice: Notice, source: Source, given: Source) -> Notice:
    """The notice with the file's path as the user wrote it."""
    paths = str(source.path), str(given.path)
    left_out = notice.left_out and notice.left_out.replace(*paths)
    return Notice(notice.topic, notice.message.replace(*paths), left_out)


def _from_memory(dataset: Any) -> InputFile[object]:
    content = [dataset_observations(dataset)]
    covered = observations.coverage(content)
    return InputFile(
        source=Source(Path(f"Dataset of {content[0].station}")),
        sha256=hashlib.sha256(pickle.dumps(content)).hexdigest(),
        format="georinex Dataset",
        kind=Kind.OBSERVATIONS,
        span=content[0].span,
        days=tuple(np.array(_days(np.asarray(covered.time)), "datetime64[D]")),
        stations=covered.stations,
        simulated=False,
        content=content,
    )


def _without_strays(time: TimeArray, source: Source) -> TimeArray:
    """A file serves only within its span and on its days, which these must not widen."""
    stray = is_stray(time)
    if stray.any():
        warn(
            "input",
            f"{source}: its epochs at {listed(map(format_time, np.unique(time[stray])), 3)} lie "
            "far from all its others, and are skipped. If right, give them their own file.",
        )
    return time[~stray]


def _without_undated(files: Sequence[InputFile[object]]) -> Iterator[InputFile[object]]:
    """Among files with real dates, none whose clock was never set."""
    ends = {f.sha256: f.span[1] for f in files if f.kind in SOLVED_KINDS and f.span}
    undated = {sha256 for sha256, end in ends.items() if end < GPS_EPOCH + DAY}
    for file in files:
        if file.sha256 in undated and len(undated) < len(ends):
            cause = f"it ends on {format_time(ends[file.sha256])}, before there were GNSS data"
            _leave_out_file(file.source, InputError(cause, "Correct its dates.", file.source))
        else:
            yield file


def _days(time: TimeArray) -> list[str]:
    """An epoch at midnight closes the day before, if that day has epochs, and opens no new one."""
    second = np.timedelta64(1, "s")
    opened, closed = ((time + shift).astype("datetime64[D]") for shift in (second, -second))
    within = np.unique(opened[opened == closed])
    return [str(day) for day in np.union1d(within, opened[~np.isin(closed, within)])]


def _sha256(source: Source) -> str:
    if source.member:
        with collect():
            return hashlib.sha256(source.read()).hexdigest()
    with source.path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
