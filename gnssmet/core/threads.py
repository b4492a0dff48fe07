"""Spreading numpy work over the cores, with results and notices in a fixed order."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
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
    pool = ThreadPoolExecutor(min(core_count(), MAX_THREADS))
    try:
        yield from _announcing(pool.map, function, items)
    finally:
        pool.shutdown(cancel_futures=True)


def alongside(first: Callable[[], T], second: Callable[[], R]) -> tuple[T, R]:
    """Both results. The second is made on another thread, unless this is already one of several."""
    if threading.current_thread() is not threading.main_thread():
        return first(), second()
    with ThreadPoolExecutor(1) as pool:
        other = pool.submit(_collecting, lambda task: task(), second)
        own, (result, notices) = first(), other.result()
    for notice in notices:
        announce(notice)
    return own, result


_spread: ContextVar[Spread | None] = ContextVar("spread", default=None)


@contextmanager
def spreading(spread: Spread | None) -> Iterator[None]:
    """Send the enclosed code's large tasks to workers."""
    token = _spread.set(spread)
    try:
        yield
    finally:
        _spread.reset(token)


def map_large(
    function: Callable[[T], R], items: Sequence[T], otherwise: Spread = map_threaded
) -> Iterator[R]:
    """Like `map`, for tasks that pickle and are worth sending to any workers that there are.

    Without workers they go to `otherwise`. Give `map` where one task fills the memory or the cores.
    """
    spread = _spread.get() if len(items) > 1 else None
    return _announcing(spread, function, items) if spread else otherwise(function, items)


def _announcing(spread: Spread, function: Callable[[T], R], items: Sequence[T]) -> Iterator[R]:
    for result, notices in spread(partial(_collecting, function), items):
        for notice in notices:
            announce(notice)
        yield result


def _collecting(function: Callable[[T], R], item: T) -> tuple[R, list[Notice]]:
    with collect() as notices:
        return function(item), notices


def map_behind(function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
    """Like `map`, but one other thread takes the items in turn while this one makes the next.

    The function must give no notices.
    """
    if threading.current_thread() is not threading.main_thread():
        yield from map(function, items)
        return
    with ThreadPoolExecutor(1) as pool:
        pending = []
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > 2:
                yield pending.pop(0).result()
        yield from (future.result() for future in pending)
