"""A file's content, however it is compressed (gzip, bzip2, Unix compress, zip) or encoded."""

import bz2
import codecs
import gzip
import re
import traceback
import zipfile
import zlib
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple, TypeVar

from gnssmet.core.errors import InputError
from gnssmet.core.notices import warn
from gnssmet.formats.settings import ReadingSettings

T = TypeVar("T")

MAX_BYTES = 2 * 1024**3
"""Of one file, packed or unpacked. A day of every signal at 1 Hz takes about 1 GB."""
MAX_SPLIT_BYTES = 512 * 1024**2
"""Of a file that is read line by line, which takes several times its size in memory."""
MAX_LINES = 50_000_000
SINGLE_PASS_BYTES = 128 * 1024**2
"""Larger content is unpacked twice: first only to measure it, which bounds the memory."""
_SPLIT_REMEDY = "Split it into shorter spans of time."
HEAD_BYTES = 32_768
BLOCK_BYTES = 1 << 20
MAX_COMPRESSION_LAYERS = 3

GZIP, BZIP2, COMPRESS, ZIP = b"\x1f\x8b", b"BZh", b"\x1f\x9d", b"PK\x03\x04"
_DAMAGE = (OSError, EOFError, ValueError, RuntimeError, zlib.error, zipfile.BadZipFile)

# UTF-32's marks begin with UTF-16's, so they come first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
GUESSED_CODE_PAGE = "cp1252"


class Limit(NamedTuple):
    """The size limit of a kind of file, in bytes."""

    size: int
    kind: str = "one file"


@dataclass(frozen=True)
class Source:
    """A file, or one member of a zip archive. Nothing is read until it is asked for."""

    path: Path
    member: str | None = None
    hints: ReadingSettings = field(default=ReadingSettings(), compare=False)
    """The user's settings for what a file does not state, such as its date or units."""

    def __str__(self) -> str:
        return f"{self.path}/{self.member}" if self.member else str(self.path)

    @property
    def name(self) -> str:
        """The file's own name, without folders or the ending of its compression."""
        name = PurePosixPath(self.member).name if self.member else self.path.name
        return re.sub(r"\.(gz|z|bz2)$", "", name, flags=re.IGNORECASE)

    @cached_property
    def head(self) -> bytes:
        """The start of the unpacked content, by which a format is recognised."""
        sink = Sink(HEAD_BYTES, HEAD_BYTES)
        self._unpack(sink)
        return _unix_lines(sink.content())

    def read(self, limit: Limit | None = None) -> bytes:
        """The unpacked bytes. A cut-off stream gives what is whole, and a warning."""
        self.check_size(limit)
        data, whole = within_limit(self, self._unpack, limit)
        if not whole:
            warn("input", f"{self} is cut off. What comes before the cut is used.")
            return data[: data.rfind(b"\n") + 1]
        return data

    def check_size(self, limit: Limit | None = None) -> None:
        """Refuse at once a file that is past the limit even as it is stored."""
        limit = limit or Limit(MAX_BYTES)
        with suppress(OSError):
            if not self.member and self.path.stat().st_size > limit.size:
                raise _too_large(self, limit)

    def lines(self) -> list[str]:
        """The content as lines. Latin-1 keeps columns in place whatever a comment holds."""
        return self.text_bytes(split_limit()).decode("latin-1").removesuffix("\n").split("\n")

    def text_bytes(self, limit: Limit | None = None) -> bytes:
        """The unpacked content with Unix line ends and no byte-order mark."""
        data = _unix_lines(self.read(limit))
        if len(data) > MAX_LINES and data.count(b"\n") > MAX_LINES:
            raise self.error(
                f"it has more than {MAX_LINES:,} lines, the limit for one file",
                remedy=_SPLIT_REMEDY,
            )
        return data

    def error(self, cause: str, line: int | None = None, remedy: str = "") -> InputError:
        """An error about this file."""
        return InputError(cause, remedy or "Get an undamaged copy of the file.", self, line)

    def _unpack(self, sink: "Sink") -> bool:
        """Write the content to the sink until that is full. False if a stream is cut off."""
        try:
            with ExitStack() as stack, suppress(_Full):
                stream: Any = stack.enter_context(self.path.open("rb"))
                if self.member:
                    stream = stack.enter_context(zipfile.ZipFile(stream)).open(self.member)
                for _ in range(MAX_COMPRESSION_LAYERS):
                    if stream.peek(3).startswith(GZIP):
                        stream = gzip.GzipFile(fileobj=stream)
                    elif stream.peek(3).startswith(BZIP2):
                        stream = bz2.BZ2File(stream)
                if stream.peek(3).startswith(COMPRESS):
                    _uncompress(stream, sink)
                while block := stream.read1(min(sink.limit, BLOCK_BYTES)):
                    sink.write(block)
        except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
            remedy = "Check the path and its permissions."
            raise self.error(f"it cannot be opened ({error.strerror})", remedy=remedy) from None
        except _DAMAGE as error:
            if isinstance(error, EOFError) and sink.size:
                return False
            if "Not a gzipped file" not in str(error):  # which is said of padding after the end
                raise self.error(f"its compressed data is damaged ({error})") from None
        return True


class _Full(Exception):  # noqa: N818 - a signal, not an error
    pass


class Sink:
    """Counts bytes up to a limit, and keeps the first of them."""

    def __init__(self, keep: int, limit: int):
        self.keep, self.limit, self.size = keep, limit, 0
        self._blocks: list[bytes] = []

    def write(self, block: bytes) -> int:
        """Take a block. Raises a signal that ends the unpacking once the limit is passed."""
        if self.size < self.keep:
            self._blocks.append(bytes(block[: self.keep - self.size]))
        self.size += len(block)
        if self.size > self.limit:
            raise _Full
        return len(block)

    def content(self) -> bytes:
        """What was kept."""
        return b"".join(self._blocks)


def split_limit() -> Limit:
    """The limit of a file that is split into lines."""
    return Limit(min(MAX_BYTES, MAX_SPLIT_BYTES), "a file of this kind")


def sources_in(path: Path) -> list[Source]:
    """The file itself, or the members of a zip archive."""
    try:
        with path.open("rb") as file:
            if file.read(4) != ZIP:
                return [Source(path)]
        with zipfile.ZipFile(path) as archive:
            names = [item.filename for item in archive.infolist() if not item.is_dir()]
    except _DAMAGE as error:
        raise Source(path).error(f"it cannot be opened ({error})") from None
    return [Source(path, name) for name in sorted(names) if not name.startswith("__MACOSX/")]


def within_limit(
    source: Source, unpack: Callable[[Sink], T], limit: Limit | None = None
) -> tuple[bytes, T]:
    """What `unpack` writes, and what it returns. Raises InputError past the size limit."""
    limit = limit or Limit(MAX_BYTES)
    for keep in (SINGLE_PASS_BYTES, limit.size):
        sink = Sink(keep, limit.size)
        with suppress(_Full):
            outcome = unpack(sink)
        if sink.size > limit.size:
            break
        if sink.size <= keep:
            return sink.content(), outcome
    raise _too_large(source, limit)


def is_own_fault(error: Exception) -> bool:
    """Whether an error says that gnssmet is wrong, and not the file that a library is reading.

    Libraries report a missing key or attribute of a file as Python reports a slip in our code, so
    for those the place tells: the innermost frame.
    """
    *_, (frame, _) = traceback.walk_tb(error.__traceback__)
    slip = isinstance(error, LookupError | AttributeError | TypeError)
    return slip and frame.f_globals.get("__name__", "").startswith("gnssmet.")


def decode(data: bytes, code_page: str | None = None) -> tuple[str, bool]:
    """The text with Unix line ends, and whether its code page had to be guessed.

    Unicode is recognised. Other bytes are read in `code_page`, or else in cp1252.
    """
    guessed = False
    if wide := _wide_encoding(data):
        text = data.decode(wide, "replace")
    else:
        try:
            text = data.decode()
        except UnicodeDecodeError:
            guessed = code_page is None
            text = data.decode(code_page, "replace") if code_page else _decode_mixed(data)
    text = text.replace("\ufeff", "").rstrip("\x1a")
    return re.sub(r"\r+\n?", "\n", text) if "\r" in text else text, guessed


def _too_large(source: Source, limit: Limit) -> InputError:
    size = f"{limit.size / 1024**3:g} GiB" if limit.size >> 30 else f"{limit.size >> 20} MiB"
    return source.error(
        f"it holds more than {size}, the limit for {limit.kind}", remedy=_SPLIT_REMEDY
    )


def _unix_lines(data: bytes) -> bytes:
    data = data.removeprefix(b"\xef\xbb\xbf").removesuffix(b"\x1a")  # marks of Windows and DOS
    return re.sub(rb"\r+\n?", b"\n", data) if b"\r" in data else data


def _uncompress(stream: Any, sink: Sink) -> None:
    import ncompress

    try:
        ncompress.decompress(stream, sink)
    except (_Full, *_DAMAGE):  # the library may turn the sink's signal into an error of its own
        if sink.size <= sink.limit:
            raise
        raise _Full from None


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by the zero byte in each Latin letter.
    even, odd = data[:200:2].count(0), data[1:200:2].count(0)
    if min(even, odd) == 0 and max(even, odd) > len(data[:200]) / 4:
        return "utf-16-be" if even else "utf-16-le"
    return None


def _decode_mixed(data: bytes) -> str:
    """UTF-8 where it is valid, so that one stray byte does not garble the rest."""
    letters = bytes(range(128, 256)).decode(GUESSED_CODE_PAGE, "replace")
    return data.decode(errors="surrogateescape").translate(dict(enumerate(letters, 0xDC80)))
