"""Parts of a folder's results that a later run copies instead of making them again.

They are not stored twice: a note in the cache says where each lies and what it was made from.
"""

import json
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from gnssmet.core.cache_key import cache_key
from gnssmet.storage.commit import replacing


class Piece(NamedTuple):
    """Bytes in a file. A whole file is named as it is, and a part of one as `file#part`."""

    key: str
    """Of all that they were made from."""
    digest: str
    size: int
    offset: int = 0

    @classmethod
    def of(cls, key: str, content: bytes) -> "Piece":
        """At the start of its file."""
        return cls(key, cache_key(content), len(content))


@dataclass(frozen=True)
class Pieces:
    """Those that a folder held when they were noted."""

    folder: Path
    known: dict[str, Piece]

    def only(self, names: Iterable[str]) -> "Pieces":
        """Few enough to send with a task."""
        return Pieces(self.folder, {name: self.known[name] for name in names if name in self.known})

    def recall(self, name: str, key: str) -> bytes | None:
        """The content, if it was made from the same and is still as it was."""
        if (piece := self.known.get(name)) and piece.key == key:
            with suppress(OSError), (self.folder / name.partition("#")[0]).open("rb") as file:
                file.seek(piece.offset)
                content = file.read(piece.size)
                return content if cache_key(content) == piece.digest else None
        return None


def write_note(path: Path, note: Any) -> None:
    """Keep what JSON can hold, behind a line by which damage or another program is noticed."""
    content = json.dumps(note).encode()
    with suppress(OSError), replacing(path) as partial:
        partial.write_bytes(cache_key(content).encode() + b"\n" + content)


def read_note(path: Path) -> Any:
    """What `write_note` kept, or None."""
    with suppress(OSError):
        digest, _, content = path.read_bytes().partition(b"\n")
        if digest == cache_key(content).encode():
            return json.loads(content)
    return None
