"""One version of a run, held open by a worker for sampling."""

import gzip
import hashlib
import json
import re
import threading
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cached_property
from pathlib import Path
from time import monotonic
from typing import Any

import numpy as np
import pandas as pd

from gnssmet.api.open_run import settings_of, stored_run
from gnssmet.api.sample import Sampler
from gnssmet.api.serve.tables import Answer, Rows, to_rows
from gnssmet.api.serve.worker import Worker
from gnssmet.core.arrays import FloatArray
from gnssmet.core.errors import InputError
from gnssmet.geodesy.frames import distance_km
from gnssmet.geodesy.heights import geoid_undulation_m

DAYS_KEPT = 8
STATION_MINUTES_KEPT, MAX_MINUTES_KEPT = 100_000, 1500
"""Of fitted fields: a day of 70 stations."""
WARM_STEP = 10
"""Minutes that are fitted ahead in one go; a request may have to wait for them."""
IDLE_S = 1.0
PART_POINTS, PART_TIMES = 250, 2
"""A request is sampled in parts of this size, and other requests are served between them."""


class ServedRun:
    """All its answers come from the run that the folder held when it was opened."""

    def __init__(self, folder: Path, worker: Worker):
        self.worker, self._thread = worker, ThreadPoolExecutor(1)
        self._waiting: list[tuple[Rows, Future[Answer]]] = []
        self._lock = threading.Lock()
        self._cold, self._asked_s = True, -IDLE_S
        worker.create(_OpenRun, folder)
        self.about: dict[str, Any] = worker.call("about")[0]
        self.page_data: bytes = worker.call("page_data")[0]
        """What the page draws, as compressed JSON."""

    def warm(self, limit_s: float) -> None:
        """Fit the newest minutes ahead, for at most so long, and only while nobody asks."""
        end_s = monotonic() + limit_s
        while self._cold and self._asked_s + IDLE_S < monotonic() < end_s:
            self._cold = self.worker.call("warm")[0]

    def sample(self, points: Rows) -> Future[Answer]:
        """For one of `parts`. All that waits is sampled in one call, which costs little more."""
        future: Future[Answer] = Future()
        self._asked_s = monotonic()
        with self._lock:
            self._waiting.append((points, future))
        self._thread.submit(self._serve_waiting)
        return future

    def on_surface(self, lat_deg: float, lon_deg: float, time: str) -> Future[Answer]:
        """The sample at the height of the map's nearest cell."""
        return self._thread.submit(self.worker.call, "on_surface", lat_deg, lon_deg, time)

    def _serve_waiting(self) -> None:
        with self._lock:
            waiting, self._waiting = self._waiting, []
        if not (waiting := [w for w in waiting if w[1].set_running_or_notify_cancel()]):
            return
        try:
            rows, warnings = self.worker.call(
                "sample", [p for points, _ in waiting for p in points]
            )
        except Exception as error:
            for _, future in waiting:
                future.set_exception(error)
            return
        # Counts are of the whole call, and `empty_because` says which points have no value.
        warnings = [
            re.sub(r"\d+ of \d+ points", "some minutes", text)
            for text in warnings
            if "points have no value" not in text
        ]
        for points, future in waiting:
            future.set_result((rows[: len(points)], warnings))
            del rows[: len(points)]


def parts(points: Rows) -> Iterator[list[int]]:
    """The points' numbers, in groups that are quick to sample."""
    part: list[int] = []
    times: set[object] = set()
    for number in sorted(range(len(points)), key=lambda n: points[n]["time"]):
        time = points[number]["time"]
        if len(part) == PART_POINTS or len(times | {time}) > PART_TIMES:
            yield part
            part, times = [], set()
        part.append(number)
        times.add(time)
    yield part


class _OpenRun:
    """The worker's side."""

    def __init__(self, folder: Path):
        self._run = stored_run(folder)
        self._settings = settings_of(self._run, None)
        self._sampler: Sampler | None = None
        summary = self._run.record.summary
        self._minutes = min(STATION_MINUTES_KEPT // len(summary.stations), MAX_MINUTES_KEPT)
        self._cold = pd.date_range(summary.start, summary.end, freq="min")[-self._minutes :]
        antenna = self._run.table("stations").iloc[0]
        self._place = antenna[["lat_deg", "lon_deg", "height_m"]].to_dict()

    def warm(self) -> bool:
        """Whether there is more to do."""
        self._cold, now = self._cold[:-WARM_STEP], self._cold[-WARM_STEP:]
        try:
            self.sample([self._place | {"time": time} for time in now])
        except InputError:  # too few stations to sample, but they have series to show
            return False
        return len(self._cold) > 0

    def about(self) -> dict[str, Any]:
        record, newest = self._run.record, None
        if record.map:
            with self._run.maps() as maps:
                newest = pd.Timestamp(maps["time"].to_numpy()[-1]).round("s").isoformat()
        return {
            "version": hashlib.sha256(record.model_dump_json().encode()).hexdigest()[:16],
            "title": record.name,
            "start": record.summary.start,
            "end": record.summary.end,
            "stations": len(record.summary.stations),
            "newest_map": newest,
            "warnings": len(record.warnings),
        }

    def page_data(self) -> bytes:
        from gnssmet.pipeline.pictures import stored_report_content

        content = stored_report_content(self._run, self._settings)
        data = content["data"]
        more = {
            "about": self.about(),
            "caption": content["caption"],
            "stations": [station | {"sky": None} for station in data["stations"]],
        }
        return gzip.compress(json.dumps(data | more, allow_nan=False).encode(), 5)

    def on_surface(self, lat_deg: float, lon_deg: float, time: str) -> Rows:
        cells_lat_deg, cells_lon_deg, surface_m = self._surface
        nearest = np.argmin(distance_km(lat_deg, lon_deg, cells_lat_deg, cells_lon_deg))
        altitude_m = float(surface_m[nearest])
        height_m = altitude_m + float(geoid_undulation_m(lat_deg, lon_deg))
        place = {"lat_deg": lat_deg, "lon_deg": lon_deg, "height_m": height_m}
        return self.sample([place | {"altitude_m": altitude_m, "time": time}])

    @cached_property
    def _surface(self) -> FloatArray:
        with self._run.maps() as maps:
            cells = np.array([maps[n].to_numpy().ravel() for n in ("lat", "lon", "surface_height")])
        return cells[:, np.isfinite(cells).all(axis=0)].astype(float)

    def sample(self, points: Rows) -> Rows:
        if self._sampler is None:
            self._sampler = Sampler(self._run, self._settings.map, DAYS_KEPT, self._minutes)
        table = pd.DataFrame(
            points, columns=["lat_deg", "lon_deg", "height_m", "altitude_m", "time"]
        )
        values = to_rows(self._sampler(table).iloc[:, table.shape[1] :])
        return [point | own for point, own in zip(points, values, strict=True)]
