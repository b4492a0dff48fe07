"""Stage times for run.json."""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager


class Stopwatch:
    """Sums seconds by stage."""

    def __init__(self) -> None:
        self.times_s: dict[str, float] = {}

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Count the enclosed code's time for a stage."""
        start = time.perf_counter()
        yield
        self.add({name: time.perf_counter() - start})

    def add(self, times_s: Mapping[str, float]) -> None:
        """Count times that were measured elsewhere."""
        for name, seconds in times_s.items():
            self.times_s[name] = round(self.times_s.get(name, 0.0) + seconds, 3)
