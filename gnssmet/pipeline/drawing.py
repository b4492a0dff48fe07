"""Drawing a run and gathering its report, in tasks of about a day that any worker can take."""

import secrets
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property, lru_cache, partial
from itertools import zip_longest
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from gnssmet.core.arrays import FloatArray
from gnssmet.core.interpolation import MAX_SERIES_STEP
from gnssmet.core.notices import track
from gnssmet.core.record import MapFigures, RunRecord
from gnssmet.core.threads import alongside, map_behind, map_large
from gnssmet.display.animation import Film, names_of
from gnssmet.display.atlas import BATCH, Atlas
from gnssmet.display.encoding import encode_png
from gnssmet.display.lettering import warn_of_missing_letters
from gnssmet.display.report.content import recolour, report_content
from gnssmet.display.report.layers import Frames, LayerPlan
from gnssmet.display.report.series import ZENITH_COLUMNS, Series
from gnssmet.display.settings import PictureSettings
from gnssmet.display.sheet import Caption, span_label
from gnssmet.display.sky import SLANT_COLUMNS, Skies, draw_skies, file_stems
from gnssmet.display.style import Scale, unattended
from gnssmet.formats.map_file import MapReader
from gnssmet.formats.netcdf import NetcdfFile
from gnssmet.formats.solution_file import read_table
from gnssmet.geodesy.time import DAY
from gnssmet.storage.pieces import Piece, Pieces

SKIES_AT_ONCE = 100
"""A judgement: they take about five times as long as their page."""


@dataclass(frozen=True)
class _Maps:
    """What a task must know of a run's maps. A process tells by the token that it has seen them."""

    file: NetcdfFile = field(compare=False)
    solution: NetcdfFile = field(compare=False)
    figures: MapFigures = field(compare=False)
    scale: Scale
    caption: Caption
    token: str = field(default_factory=secrets.token_hex)


class _Shared:
    """What all tasks need, and each process makes once."""

    def __init__(self, maps: _Maps):
        self._maps = maps
        with MapReader(maps.file) as file:
            self.atlas = Atlas.of(file, maps.figures, partial(read_table, maps.solution))

    @cached_property
    def plan(self) -> LayerPlan:
        return LayerPlan(self.atlas)

    @cached_property
    def film(self) -> Film:
        return Film(self.atlas, self._maps.scale, self._maps.caption)


_shared = lru_cache(1)(_Shared)


class _Day(NamedTuple):
    midnight: np.datetime64
    zenith: pd.DataFrame
    skies: Skies | None


class _Task(NamedTuple):
    """Some frames and a day of the solution, which need not be of the same time."""

    maps: _Maps | None
    frames: range
    earlier: Pieces | None
    staging: Path | None
    """Without it, nothing is drawn."""
    for_report: bool
    read_day: Callable[[], _Day] | None


@dataclass
class _Done:
    """What a task gives back. Its PNGs are staged, and its GIF frames lie in the `reel`."""

    pieces: dict[str, Piece] = field(default_factory=dict)
    gif_frames: list[str] = field(default_factory=list)
    reel: Path | None = None
    frames: Frames | None = None
    day: _Day | None = None


class Drawing:
    """Hands out the tasks of a run, and joins what they give."""

    def __init__(
        self,
        solution: NetcdfFile,
        maps: NetcdfFile | None,
        record: RunRecord,
        settings: PictureSettings,
        content: dict[str, Any] | None = None,
    ):
        """Given the `content` of an earlier report, only the maps' pictures are made."""
        self._solution, self._record, self._content = solution, record, content
        self._maps, self._caption, summary = None, Caption.of_run(record), record.summary
        if maps and record.map:
            (low_mm, high_mm), fixed_mm = record.map.range_mm, settings.range_mm
            scale = Scale.between(*fixed_mm) if fixed_mm else Scale.covering(low_mm, high_mm)
            with MapReader(maps) as file:
                self._caption = Caption.of_run(record, file.attributes.get("terrain_credit", ""))
            self._maps = _Maps(maps, solution, record.map, scale, self._caption)
        start, end = np.datetime64(summary.start, "ns"), np.datetime64(summary.end, "ns")
        self._series, self._skies = Series(summary.stations, start, end), Skies(summary.stations)
        self._frames = Frames()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        _shared.cache_clear()

    def frames(
        self, staging: Path, earlier: Pieces, pieces: dict[str, Piece]
    ) -> Iterator[tuple[str, bytes]]:
        """Stage maps/*.png, and give the name and content of each frame of the GIF.

        What is unchanged is taken from `earlier`. All is entered in `pieces`.
        """
        warn_of_missing_letters([self._record.name, *self._record.summary.stations])
        for done in self._run(staging, earlier):
            pieces.update(done.pieces)
            if done.reel:
                with done.reel.open("rb") as reel:
                    yield from ((name, reel.read(pieces[name].size)) for name in done.gif_frames)
                done.reel.unlink()

    def finish(self, staging: Path, pieces: dict[str, Piece]) -> dict[str, Any]:
        """After the frames: stage the sky plots, and return the report's content."""
        if self._content is None:
            return alongside(partial(self._draw_skies, staging, pieces), self._joined)[1]
        if self._maps:
            recolour(self._content, self._maps.scale)
        return self._content

    def content_alone(self) -> dict[str, Any]:
        """Instead of `frames` and `finish`."""
        for _ in self._run(None, None):
            pass
        return self._joined()

    def _run(self, staging: Path | None, earlier: Pieces | None) -> Iterator[_Done]:
        tasks = list(self._tasks(staging, earlier))
        for done in track("Pictures", map_large(_work, tasks, map), len(tasks)):
            if done.frames:
                self._frames.extend(done.frames)
            if day := done.day:
                self._series.add(day.zenith, day.midnight)
                if day.skies:
                    self._skies.merge(day.skies)
            yield done

    def _tasks(self, staging: Path | None, earlier: Pieces | None) -> Iterator[_Task]:
        summary, for_report = self._record.summary, self._content is None
        starts = _shared(self._maps).atlas.bounds[:, 0] if self._maps else np.array([])
        batches = [range(len(starts))[n : n + BATCH] for n in range(0, len(starts), BATCH)]
        with_sky = summary.stations if summary.modelled_slants != summary.slants else []
        for batch, date in zip_longest(batches, self._record.quality.days if for_report else ()):
            frames, maps = batch or range(0), self._maps if batch else None
            own = earlier and earlier.only(name for n in frames for name in names_of(starts[n]))
            read_day = partial(_read_day, self._solution, date, with_sky) if date else None
            yield _Task(maps, frames, own, staging, for_report, read_day)

    def _joined(self) -> dict[str, Any]:
        maps, stations = self._maps, read_table(self._solution, "stations")
        layers = _shared(maps).plan.layers(self._frames, maps.scale) if maps else None
        parts = self._series, self._skies, layers, self._caption
        return report_content(self._record, stations, *parts)

    def _draw_skies(self, staging: Path, pieces: dict[str, Piece]) -> None:
        skies, span = self._skies, span_label(self._series.start, self._series.end)
        if not (names := skies.stations):
            return
        stems = file_stems(names)
        batches = [
            {name: (stems[name], skies.means_mm(name)) for name in names[n : n + SKIES_AT_ONCE]}
            for n in range(0, len(names), SKIES_AT_ONCE)
        ]
        page = skies.titles, skies.scale(), Caption.of_run(self._record), span
        drawn = map_large(partial(_draw_skies, staging, page), batches, map)
        for own in track("Sky plots", drawn, len(batches)):
            pieces.update(own)


def content_of(
    solution: NetcdfFile, maps: NetcdfFile | None, record: RunRecord, settings: PictureSettings
) -> dict[str, Any]:
    """The `report_content` of a run, without drawing anything."""
    with Drawing(solution, maps, record, settings) as drawing:
        return drawing.content_alone()


def _work(task: _Task) -> _Done:
    if not task.maps:
        return _Done(day=task.read_day() if task.read_day else None)
    shared, done = _shared(task.maps), _Done()

    def draw() -> None:
        if task.staging and task.earlier:
            done.reel = task.staging / f"{secrets.token_hex()}.partial"
            with unattended(), done.reel.open("wb") as reel:
                for png, gif in shared.film.draw(atlas, task.frames, task.earlier.recall):
                    done.pieces[png.name] = _stage(task.staging, *png)
                    done.pieces[gif.name] = Piece.of(gif.key, gif.content)
                    done.gif_frames.append(gif.name)
                    reel.write(gif.content)

    def gather() -> None:
        done.frames = shared.plan.read(atlas, task.frames) if task.for_report else None
        done.day = task.read_day() if task.read_day else None

    with MapReader(task.maps.file) as file:
        atlas = shared.atlas.reopened(file)
        for index in task.frames:
            atlas.stations(index)  # once, and not by each thread
        alongside(draw, gather)
    return done


def _read_day(solution: NetcdfFile, date: str, with_sky: list[str]) -> _Day:
    """The slants are read only if stations are named, since modelled ones have no residuals."""
    midnight: np.datetime64 = np.datetime64(date, "ns")
    last = midnight + DAY - np.timedelta64(1, "ns")
    span = midnight - MAX_SERIES_STEP, last + MAX_SERIES_STEP
    skies = Skies(with_sky) if with_sky else None
    if skies:
        skies.add(read_table(solution, "slants", midnight, last, only=SLANT_COLUMNS))
    return _Day(midnight, read_table(solution, "zenith", *span, only=ZENITH_COLUMNS), skies)


def _draw_skies(
    staging: Path,
    page: tuple[tuple[str, ...], Scale, Caption, str],
    stations: dict[str, tuple[str, FloatArray]],
) -> dict[str, Piece]:
    """`stations` gives each name the stem of its file, and its means."""
    names = [f"sky/sky_{stem}.png" for stem, _ in stations.values()]
    with unattended():
        pictures = draw_skies({name: means_mm for name, (_, means_mm) in stations.items()}, *page)
        pngs = zip(names, map_behind(encode_png, pictures), strict=True)
        return {name: _stage(staging, name, "", png) for name, png in pngs}


def _stage(staging: Path, name: str, key: str, content: bytes) -> Piece:
    (staging / name).parent.mkdir(exist_ok=True)
    (staging / name).write_bytes(content)
    return Piece.of(key, content)
