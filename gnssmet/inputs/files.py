"""The recognised input files, and their content on demand."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gnssmet.core.names import StationId
from gnssmet.core.notices import collect
from gnssmet.formats.recognise import recognise
from gnssmet.formats.source import Source
from gnssmet.storage.cache import Spool

SOLVED_KINDS = ("observations", "solution")
"""The files that give a run its days and its stations."""


@dataclass(frozen=True)
class InputFile:
    """A file that was read successfully."""

    source: Source
    sha256: str
    format: str
    kind: str
    span: tuple[np.datetime64, np.datetime64] | None
    """None for content that holds at any time."""
    days: tuple[np.datetime64, ...]
    """The days on which it has epochs."""
    stations: tuple[StationId, ...]
    simulated: bool
    spooled: tuple[Spool, str] | None = None
    """Where this command keeps its content once it is parsed, and under which key."""
    content: Any = field(default=None, compare=False, repr=False)
    """Set instead for data that came from memory and not from a file."""

    def load(self) -> Any:
        """What its format's reader returns."""
        if self.spooled is None:
            return self.content
        spool, key = self.spooled
        if (content := spool.recall(key)) is None:
            with collect():  # the survey has announced these
                content = recognise(self.source).read(self.source)
            spool.store(key, content)
        return content


@dataclass(frozen=True)
class Inputs:
    """Files in an order that does not depend on how they were given."""

    files: tuple[InputFile, ...]
    names: Mapping[StationId, str] = field(default_factory=dict)
    """The name under which each file's station appears in the results."""

    def of_kind(self, *kinds: str) -> list[InputFile]:
        """The files whose format supplies one of these kinds."""
        return [file for file in self.files if file.kind in kinds]

    def load(self, kind: str) -> list[Any]:
        """The content of each file of a kind."""
        return [file.load() for file in self.of_kind(kind)]

    def between(
        self, start: np.datetime64, end: np.datetime64, reach: Mapping[str, np.timedelta64]
    ) -> "Inputs":
        """The files that bear on a span. Those of some kinds `reach` beyond their epochs."""

        def bears(file: InputFile) -> bool:
            margin = reach.get(file.kind, np.timedelta64(0))
            return file.span is None or bool(
                file.span[0] - margin <= end and file.span[1] + margin >= start
            )

        return replace(self, files=tuple(filter(bears, self.files)))
