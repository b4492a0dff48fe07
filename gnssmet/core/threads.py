"""Spreading numpy work over the cores, with results and notices in a fixed order."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from gnssmet.core.notices import Notice, announce, collect

T = TypeVar("T")
R = TypeVar("R")

Spread = Callable[[Callable[[Any], Any], Sequence[Any]], Iterator[Any]]
"""A `map` that may use other threads, processes or machines, and keeps the order."""

# A judgement: the GIL leaves little to gain from more, and each thread holds its own arrays.
MAX_THREADS = 4


def core_count() -> int:
    """Cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def map_threaded(function: Callable[[T], R], items: Sequence[T]) -> Iterator[R]:
    """Like `map`, on several threads unless this is already one of several."""
    if len(items) < 2 or threading.current_thread() is not threading.main_thread():
        yield from map(function, items)
        return

    def call(item: T) -> tuple[R, list[Notice]]:
        with collect() as notices:
            return function(item), notices

    pool = ThreadPoolExecutor(min(core_count(), MAX_THREADS))
    try:
        for result, notices in pool.map(call, items):
            for notice in notices:
                announce(notice)
            yield result
    finally:
        pool.shutdown(cancel_futures=True)


_spread: ContextVar[Spread | None] = ContextVar("spread", default=None)


@contextmanager
def spreading(spread: Spread | None) -> Iterator[None]:
    """Send the enclosed code's large tasks to workers."""
    token = _spread.set(spread)
    try:
        yield
    finally:
        _spread.reset(token)


def map_large(function: Callable[[T], R], items: Sequence[T]) -> Iterator[R]:
    """Like `map`, for tasks that pickle and are worth sending to any workers that there are."""
    spread = _spread.get() if len(items) > 1 else None
    return (spread or map_threaded)(function, items)
