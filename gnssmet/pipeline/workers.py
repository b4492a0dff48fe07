"""Where the large tasks of a run are done: here, in local processes, or on a Dask cluster."""

import multiprocessing
import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from gnssmet.core.cache_key import CODE_HASH
from gnssmet.core.errors import InputError
from gnssmet.core.process import reuse_freed_memory, tune_process
from gnssmet.core.threads import Spread, spreading

WORKER_ERRORS = (BrokenExecutor, CancelledError)
"""Raised through a task that waits for others, and explained by `Workers.start`."""
CONNECT_S = 10
AHEAD = 3
"""Tasks under way for each worker. A judgement: one slow task then leaves no worker idle."""
RESUME = "Run the same command again: finished days are kept."


@dataclass(frozen=True)
class Workers:
    """How to spread the work. The results do not depend on it."""

    count: int = 1
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.count < 1:
            raise InputError(f"There cannot be {self.count} workers", "Give 1 or more.")
        if self.count > 1 and self.scheduler:
            raise InputError("Both workers and a scheduler are given", "Choose one of them.")

    @contextmanager
    def start(self) -> Iterator[None]:
        """Let the workers do the enclosed code's `map_large`."""
        if self.scheduler or self.count > 1:
            workers = _dask(self.scheduler) if self.scheduler else _processes(self.count)
            with workers as spread, spreading(spread):
                yield
        else:
            yield


def _in_order(submit: Callable[[Any], Any], items: Sequence[Any], workers: int) -> Iterator[Any]:
    """The results of `submit`'s futures. Few run ahead, or they would pile up in memory."""
    futures: deque[Any] = deque()
    for item in items:
        futures.append(submit(item))
        if len(futures) > AHEAD * workers:
            yield futures.popleft().result()
    while futures:
        yield futures.popleft().result()


@contextmanager
def _processes(count: int) -> Iterator[Spread]:
    # A forked child would inherit the folder's lock and open netCDF files.
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _start_worker)

    def spread(function: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
        return _in_order(lambda item: pool.submit(function, item), items, count)

    try:
        yield spread
    except BrokenExecutor:
        raise InputError("A worker ended abruptly, perhaps for lack of memory", RESUME) from None
    finally:
        pool.shutdown(cancel_futures=True)


def _start_worker() -> None:
    """It ends with its parent, so that a run that is killed leaves none behind."""
    tune_process()

    def wait() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=wait, daemon=True).start()


@contextmanager
def _dask(address: str) -> Iterator[Spread]:
    try:
        from distributed import Client, KilledWorker
        from distributed.exceptions import WorkerStartTimeoutError
    except ImportError:
        raise InputError(
            "--scheduler needs Dask", "Install the extra: pip install 'gnssmet[cluster]'."
        ) from None
    try:
        client = Client(address, timeout=CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        remedy = "Start one with `dask scheduler`, and give its address as tcp://HOST:8786."
        raise InputError(f"No Dask scheduler answers at {address} ({error})", remedy) from None

    def spread(function: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
        def submit(item: Any) -> Any:
            # Submitted, not scattered: the scheduler can then repeat the task of a lost worker.
            return client.submit(_Task(function, item, CODE_HASH), pure=False)

        try:
            yield from _in_order(submit, items, max(1, sum(client.nthreads().values())))
        except KilledWorker as error:
            raise BrokenExecutor(str(error)) from error

    with client:
        try:
            client.wait_for_workers(1, timeout=6 * CONNECT_S)
            yield spread
        except WorkerStartTimeoutError:
            raise InputError(
                f"The scheduler at {address} has no worker", "Start some with `dask worker`."
            ) from None
        except WORKER_ERRORS as error:
            raise InputError(f"The Dask cluster lost the work ({error})", RESUME) from None


@dataclass(frozen=True)
class _Task:
    """A call that Dask does not look into."""

    function: Callable[[Any], Any]
    item: Any
    code_hash: str

    def __call__(self) -> Any:
        if self.code_hash != CODE_HASH:
            raise InputError("A worker has another version of gnssmet", "Install the same on all.")
        reuse_freed_memory()
        return self.function(self.item)
