"""The picture stage: what people look at, from the staged files and the record.

While ipw.nc and solution.nc stay as they are, the last run's pictures are copied, and matplotlib is
not even imported. `pipeline.drawing` makes what cannot be copied.
"""

import warnings
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from importlib import import_module
from itertools import chain
from typing import Any, NamedTuple

from gnssmet.config.settings import Settings
from gnssmet.core.cache_key import cache_key
from gnssmet.core.notices import collect
from gnssmet.core.record import RunRecord
from gnssmet.display.encoding import GifWriter, decode_png, write_mp4
from gnssmet.display.report.page import Tab, report_page
from gnssmet.display.report.tomography import tomography_tab
from gnssmet.pipeline.record import Stopwatch
from gnssmet.storage.commit import Update, run_files
from gnssmet.storage.pieces import Piece, Pieces, read_note, write_note
from gnssmet.storage.pinned import file_identity
from gnssmet.storage.runs import MAPS, SOLUTION, StoredRun

_NOTE, ANIMATION = "pictures.note", "ipw.gif"
_SHOWN = {"name", "simulated", "summary", "quality", "map"}
"""The parts of the record that the pictures and the report's content draw on."""


class _Note(NamedTuple):
    """What a run leaves for the next."""

    source: str = ""
    """The key of all but the picture settings."""
    range_mm: list[float] | None = None
    content: Any = None
    pieces: Any = ()


class _ChangedError(Exception):
    """A picture of the last run is no longer as it was."""


def picture_stage(update: Update, record: RunRecord, settings: Settings) -> RunRecord:
    """Stage the maps' pictures, the animation, the sky plots and the report."""
    watch, chosen = Stopwatch(), settings.pictures
    with watch.stage("pictures"), collect() as notices:
        stage = _Stage(update, record, settings)
        content = stage.make()
        # A font may be installed by the next run, and else its warning must be given again.
        source = "" if notices else stage.source
        note = _Note(source, stage.range_mm, content, list(stage.pieces.items()))
        write_note(update.cache / _NOTE, note)
        if chosen.mp4 and record.map:
            pngs = [update.staging / name for name in stage.pieces if name.startswith("maps/")]
            write_mp4(update.staging / "ipw.mp4", pngs, chosen.frames_per_second)
        _write_report(update, record, content)
    return record.with_stage("map", notices, watch.times_s)


@contextmanager
def importing_matplotlib() -> Iterator[None]:
    """On another thread, while the enclosed code spends its time in numpy or waits for workers."""
    # Both threads may change the warnings' filters, and put them back out of turn.
    with warnings.catch_warnings(), ThreadPoolExecutor(1) as pool:
        pool.submit(import_module, "matplotlib.figure")
        yield


def report_stage(update: Update, record: RunRecord, settings: Settings) -> None:
    """Stage the report alone."""
    from gnssmet.pipeline.drawing import content_of  # Matplotlib is slow to import

    files = update.current(SOLUTION), update.current(MAPS) if record.map else None
    _write_report(update, record, content_of(*files, record, settings.pictures))


def stored_report_content(run: StoredRun, settings: Settings) -> dict[str, Any]:
    """The `report_content` of a stored run."""
    from gnssmet.pipeline.drawing import content_of  # Matplotlib is slow to import

    maps = run.map_file() if run.record.map else None
    return content_of(run.solution, maps, run.record, settings.pictures)


class _Stage:
    """Copies what the last run's note vouches for, and has the rest drawn."""

    def __init__(self, update: Update, record: RunRecord, settings: Settings):
        self._update, self._record, self._settings = update, record, settings.pictures
        self._last = _Note(*read_note(update.cache / _NOTE) or ())
        ours = set(run_files(update.folder))
        known = {name: Piece(*piece) for name, piece in self._last.pieces}
        # A folder may come from anyone, and so may the names in its note.
        self._trusted = all(ours.issuperset(name.split("#")) for name in known)
        self._earlier = Pieces(update.folder.absolute(), known if self._trusted else {})
        self._files = [update.current(name).absolute() for name in (SOLUTION, MAPS)]
        identities = [file_identity(path) for path in self._files[: 1 + bool(record.map)]]
        shown = record.model_dump(mode="json", include=_SHOWN), record.settings["preset"]
        self.source = cache_key(identities, shown)
        self.range_mm = list(fixed_mm) if (fixed_mm := self._settings.range_mm) else None
        self.pieces: dict[str, Piece] = {}
        """Those staged so far."""

    def make(self) -> dict[str, Any]:
        """Stage the PNGs and the GIF, and return the report's content."""
        content = None
        if self._trusted and self._last.source == self.source:
            with suppress(_ChangedError):
                self._copy("sky/")
                content = dict(self._last.content)
                if self._last.range_mm == self.range_mm:
                    self._copy("maps/")
                    self._animate(self._recalled(f"{ANIMATION}#"))
                    return content
        from gnssmet.pipeline.drawing import Drawing  # Matplotlib is slow to import

        solution, maps = self._files
        files = solution, maps if self._record.map else None
        with Drawing(*files, self._record, self._settings, content) as drawing:
            staging = self._update.staging.absolute()
            self._animate(drawing.frames(staging, self._earlier, self.pieces))
            return drawing.finish(staging, self.pieces)

    def _recalled(self, prefix: str) -> Iterator[tuple[str, bytes]]:
        for name, piece in self._earlier.known.items():
            if name.startswith(prefix):
                if (content := self._earlier.recall(name, piece.key)) is None:
                    raise _ChangedError
                self.pieces[name] = piece
                yield name, content

    def _copy(self, prefix: str) -> None:
        for name, content in self._recalled(prefix):
            (self._update.staging / prefix).mkdir(exist_ok=True)
            (self._update.staging / name).write_bytes(content)

    def _animate(self, frames: Iterable[tuple[str, bytes]]) -> None:
        """Join the GIF's frames, each named as its piece, and copy the last one's PNG."""
        staging, rest = self._update.staging, iter(frames)
        if not (first := next(rest, None)):
            return

        def png_of(name: str) -> bytes:
            return (staging / name.partition("#")[2]).read_bytes()

        with (staging / ANIMATION).open("wb") as file:
            gif = GifWriter(file, decode_png(png_of(first[0])), self._settings.frames_per_second)
            for name, frame in chain([first], rest):
                self.pieces[name] = self.pieces[name]._replace(offset=gif.add(frame))
            gif.finish()
        (staging / "latest.png").write_bytes(png_of(name))


def _write_report(update: Update, record: RunRecord, content: dict[str, Any]) -> None:
    field = tomography_tab(update.current, record.files)
    page = report_page(record, content, [Tab("vapour", "3-D field", field)] if field else [])
    (update.staging / "report.html").write_text(page, "utf-8", "backslashreplace")
