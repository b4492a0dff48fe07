"""A file's content, however it is packed: plain, gzip, bzip2, Unix compress or zip."""

import bz2
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import IO

from gnssmet.core.errors import InputError
from gnssmet.core.notices import warn
from gnssmet.formats.settings import ReadingSettings

MAX_BYTES = 2 * 1024**3
"""Of one file, packed or unpacked. A day of every signal at 1 Hz takes about 1 GB."""
HEAD_BYTES = 32_768
BLOCK_BYTES = 1 << 20
MOST_LAYERS = 3

GZIP, BZIP2, COMPRESS, ZIP = b"\x1f\x8b", b"BZh", b"\x1f\x9d", b"PK\x03\x04"
_DAMAGE = (OSError, EOFError, ValueError, RuntimeError, zlib.error, zipfile.BadZipFile)


@dataclass(frozen=True)
class Source:
    """A file, or one member of a zip archive. Nothing is read until it is asked for."""

    path: Path
    member: str | None = None
    hints: ReadingSettings = field(default=ReadingSettings(), compare=False)
    """What the user says of things that a file leaves open."""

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
        return _plain_lines(self._unpack(HEAD_BYTES)[0][:HEAD_BYTES])

    def read(self) -> bytes:
        """The unpacked bytes. A cut-off stream gives what is whole, and a warning."""
        data, whole = self._unpack(MAX_BYTES)
        if len(data) > MAX_BYTES:
            raise too_large(self)
        if not whole:
            warn("input", f"{self} is cut off. What comes before the cut is used.")
            return data[: data.rfind(b"\n") + 1]
        return data

    def lines(self) -> list[str]:
        """The content as lines. Latin-1 keeps columns in place whatever a comment holds."""
        return self.text_bytes().decode("latin-1").removesuffix("\n").split("\n")

    def text_bytes(self) -> bytes:
        """The unpacked content with Unix line ends and no byte-order mark."""
        return _plain_lines(self.read())

    def error(self, cause: str, line: int | None = None, remedy: str = "") -> InputError:
        """An error about this file."""
        return InputError(cause, remedy or "Get an undamaged copy of the file.", self, line)

    def _unpack(self, limit: int) -> tuple[bytes, bool]:
        """The content, stopping soon after `limit` bytes, and whether its streams were whole."""
        try:
            data, whole = self._stored(limit if limit == MAX_BYTES else BLOCK_BYTES), True
            for _ in range(MOST_LAYERS):
                if not data.startswith((GZIP, BZIP2, COMPRESS)):
                    break
                data, ended = _inflate(data, limit)
                whole &= ended
        except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
            remedy = "Check the path and its permissions."
            raise self.error(f"it cannot be opened ({error.strerror})", remedy=remedy) from None
        except _DAMAGE as error:
            raise self.error(f"its compressed data is damaged ({error})") from None
        return data, whole

    def _stored(self, limit: int) -> bytes:
        if self.member is None:
            size = self.path.stat().st_size
            with self.path.open("rb") as file:
                return self._first_bytes(file, size, limit)
        with zipfile.ZipFile(self.path) as archive, archive.open(self.member) as file:
            return self._first_bytes(file, archive.getinfo(self.member).file_size, limit)

    def _first_bytes(self, file: IO[bytes], size: int, limit: int) -> bytes:
        if size > limit == MAX_BYTES:
            raise too_large(self)
        return file.read(min(size, limit))


def too_large(source: Source) -> InputError:
    """The refusal of a file past the size limit."""
    cause = f"it holds more than {MAX_BYTES / 1024**3:g} GiB, the limit for one file"
    return source.error(cause, remedy="Split it into shorter spans of time.")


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


def _plain_lines(data: bytes) -> bytes:
    data = data.removeprefix(b"\xef\xbb\xbf").removesuffix(b"\x1a")  # marks of Windows and DOS
    return re.sub(rb"\r+\n?", b"\n", data) if b"\r" in data else data


def _inflate(data: bytes, limit: int) -> tuple[bytes, bool]:
    if data.startswith(COMPRESS):
        return _uncompress(data, limit), True
    blocks, size = [], 0
    try:
        for block in _blocks(data):
            blocks.append(block)
            size += len(block)
            if size > limit:
                break
    except EOFError:
        return b"".join(blocks), False
    return b"".join(blocks), True


def _blocks(data: bytes) -> Iterator[bytes]:
    """Unpack joined gzip or bzip2 streams piecemeal. Raises EOFError where one is cut off."""
    while data.startswith((GZIP, BZIP2)):
        stream = zlib.decompressobj(31) if data.startswith(GZIP) else bz2.BZ2Decompressor()
        while not stream.eof:
            block = stream.decompress(data, BLOCK_BYTES if len(data) > HEAD_BYTES else 65_536)
            data = getattr(stream, "unconsumed_tail", b"")
            if not block and not data and not stream.eof:
                raise EOFError
            yield block
        data = stream.unused_data


class _Full(Exception):  # noqa: N818 - a signal, not an error
    pass


def _uncompress(data: bytes, limit: int) -> bytes:
    import ncompress

    class Bounded(io.BytesIO):
        def write(self, block: object, /) -> int:
            if self.tell() > limit:
                raise _Full
            return super().write(block)  # type: ignore[arg-type]

    output = Bounded()
    try:
        ncompress.decompress(io.BytesIO(data), output)
    except (_Full, ValueError, OSError):
        if output.tell() <= limit:
            raise
    return output.getvalue()
