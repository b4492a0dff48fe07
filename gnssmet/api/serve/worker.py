"""An object that lives in a process of its own.

HDF5, ecCodes and Matplotlib are not safe in threads, and heavy work in one would slow all others.
A process also gives all its memory back when its run is replaced. `multiprocessing` is not used
because it would import the user's script again.
"""

import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from gnssmet.core.errors import InputError
from gnssmet.core.notices import collect
from gnssmet.storage.faults import NOT_FAULTS, fault_message, save_traceback


class WorkerError(Exception):
    """The work failed, and not for its input."""


class Worker:
    """Its calls are served one at a time. The process ends with its parent, however that ends."""

    def __init__(self) -> None:
        start = f"import sys; sys.path[:] = {sys.path!r}; from {__name__} import main; main()"
        # In a session of its own, Ctrl-C reaches only the parent, which closes it in good order.
        self._process = subprocess.Popen(
            [sys.executable, "-c", start],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,
        )
        self._lock = threading.Lock()

    def create(self, factory: Callable[..., object], *arguments: object) -> list[str]:
        """Keep `factory(*arguments)` for later calls. Returns its warnings."""
        return self._ask(factory, arguments)[1]

    def call(self, method: str, *arguments: object) -> tuple[Any, list[str]]:
        """The result of one of the object's methods, and its warnings."""
        return self._ask(method, arguments)

    @property
    def alive(self) -> bool:
        """Whether the process is still there."""
        return self._process.poll() is None

    def close(self) -> None:
        """End it at once. The commit protocol makes that safe at any point of an update."""
        self._process.kill()
        self._process.wait()
        with self._lock:
            for pipe in filter(None, (self._process.stdin, self._process.stdout)):
                with suppress(OSError):
                    pipe.close()

    def _ask(self, task: object, arguments: tuple[object, ...]) -> tuple[Any, list[str]]:
        requests, answers = self._process.stdin, self._process.stdout
        assert requests is not None
        assert answers is not None
        with self._lock:
            try:
                pickle.dump((task, arguments), requests)
                requests.flush()
                result, warnings = pickle.load(answers)
            except (EOFError, OSError, ValueError, pickle.UnpicklingError):
                raise WorkerError("A worker process ended; memory may have run out.") from None
        if isinstance(result, Exception):
            raise result
        return result, warnings


def main() -> None:
    """The worker's side."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a library prints must not get among the answers
    requests: queue.SimpleQueue[tuple[Any, tuple[object, ...]]] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                requests.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    kept = None
    while True:
        task, arguments = requests.get()
        with collect() as notices:
            try:
                if isinstance(task, str):
                    result = getattr(kept, task)(*arguments)
                else:
                    kept, result = task(*arguments), None
            except InputError as error:
                result = error
            except NOT_FAULTS as error:
                result = WorkerError(f"{type(error).__name__}: {error}")
            except Exception as fault:
                summary = f"{type(fault).__name__}: {fault}"
                result = WorkerError(fault_message(summary, save_traceback(fault, None)))
        try:
            pickle.dump((result, [notice.message for notice in notices]), answers)
            answers.flush()
        except OSError:
            os._exit(0)
