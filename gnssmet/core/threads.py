"""Spreading numpy work over the cores, with results and notices in a fixed order."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from gnssmet.core.notices import Notice, announce, collect

T = TypeVar("T")
R = TypeVar("R")

# Python's lock leaves little to gain from more, and each thread holds its own arrays.
MOST_THREADS = 4


def core_count() -> int:
    """Cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def map_threaded(function: Callable[[T], R], items: Sequence[T]) -> Iterator[R]:
    """Like `map`, on several threads."""

    def call(item: T) -> tuple[R, list[Notice]]:
        with collect() as notices:
            return function(item), notices

    pool = ThreadPoolExecutor(min(core_count(), MOST_THREADS))
    try:
        for result, notices in pool.map(call, items):
            for notice in notices:
                announce(notice)
            yield result
    finally:
        pool.shutdown(cancel_futures=True)
