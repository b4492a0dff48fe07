"""Settings of the whole process, for the command and its workers. The library leaves them alone."""

import ctypes
import gc
import os
import sys
from contextlib import suppress

# Importing the libraries makes some 200,000 objects, none of them garbage.
FIRST_COLLECTION, LATER_COLLECTIONS = 400_000, 50_000
# glibc's M_TRIM_THRESHOLD, M_MMAP_THRESHOLD and M_ARENA_MAX.
MALLOC_OPTIONS = {-1: 256 << 20, -3: 32 << 20, -8: 1}


def tune_process() -> None:
    """Spare the work that changes no result. To be called before numpy is imported."""
    gc.set_threshold(FIRST_COLLECTION)
    gc.callbacks.append(lambda *_: gc.set_threshold(LATER_COLLECTIONS))
    # Idle BLAS threads would spin for 2²⁶ cycles at a time, on the cores that ours need.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "16")
    # After each call of numpy a thread waits this long for one that runs plain Python.
    sys.setswitchinterval(0.0005)
    reuse_freed_memory()


def reuse_freed_memory() -> None:
    """Fresh pages cost more than filling an array. Dask's workers give back nearly every one."""
    if sys.platform == "linux":
        with suppress(AttributeError, OSError):
            for option, value in MALLOC_OPTIONS.items():
                ctypes.CDLL(None).mallopt(option, value)
