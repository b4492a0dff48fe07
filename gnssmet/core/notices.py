"""Warnings and progress. Stages announce them; whoever runs the stages decides where they go."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TypeVar

T = TypeVar("T")
ProgressListener = Callable[[str, int, int], None]


class GnssmetWarning(UserWarning):
    """A notice raised while nobody collects them."""


@dataclass(frozen=True)
class Notice:
    """Something that the user should know about a result."""

    topic: str
    message: str
    left_out: str | None = None
    """The file, station or day that is missing from the result, if any."""


_collected: ContextVar[list[Notice] | None] = ContextVar("notices", default=None)
_listener: ContextVar[ProgressListener | None] = ContextVar("progress", default=None)


def announce(notice: Notice) -> None:
    """Pass a notice to the collector, or to Python's warnings when there is none."""
    collected = _collected.get()
    if collected is None:
        warnings.warn(notice.message, GnssmetWarning, stacklevel=3)
    elif notice not in collected:
        collected.append(notice)


def warn(topic: str, message: str) -> None:
    """Announce something that limits the result."""
    announce(Notice(topic, message))


def leave_out(topic: str, subject: object, reason: str) -> None:
    """Announce that a file, station or day is missing from the result, and why."""
    announce(Notice(topic, f"{subject} is left out: {reason.rstrip('.')}.", str(subject)))


def listed(names: Iterable[object], most: int = 12) -> str:
    """Names for a message, cut short when there are many."""
    every = [str(name) for name in names]
    rest = f" and {len(every) - most} more" if len(every) > most else ""
    return ", ".join(every[:most]) + rest


@contextmanager
def collect() -> Iterator[list[Notice]]:
    """Gather the notices of the enclosed code, each once."""
    collected: list[Notice] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)


@contextmanager
def follow_progress(listener: ProgressListener | None) -> Iterator[None]:
    """Call `listener(label, done, total)` as the enclosed code advances."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def track(label: str, items: Iterable[T], total: int) -> Iterator[T]:
    """Yield the items, reporting how many are done."""
    listener = _listener.get() or (lambda *_: None)
    listener(label, 0, total)
    for done, item in enumerate(items, 1):
        yield item
        listener(label, done, total)
    listener(label, total, total)
