"""Figures of one frame of a run, to save in any format or to change further."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from functools import partial

import numpy as np
from matplotlib.figure import Figure
from pydantic import TypeAdapter, ValidationError

from gnssmet.api.open_run import stored_run
from gnssmet.config.network import PathLike
from gnssmet.core.errors import InputError
from gnssmet.core.settings import Time
from gnssmet.display.atlas import Atlas
from gnssmet.display.figures import differences_figure, isolines_figure, map_figure
from gnssmet.display.lettering import warn_of_missing_letters
from gnssmet.display.sheet import Caption, span_label
from gnssmet.display.style import Scale
from gnssmet.formats.map_file import MapReader
from gnssmet.formats.solution_file import read_table

TimeLike = str | datetime | np.datetime64


def plot_map(run: PathLike, time: TimeLike) -> Figure:
    """The IPW map of the frame that holds `time` (figure 7 of Luo et al. 2008).

    `run` is a Run or its folder. `time` is such as "2021-01-01T07:15", in UTC unless it has a zone.
    Raises InputError where the run has no map at that time.
    """
    with _frame(run, time) as (atlas, index, caption, scale):
        return map_figure(atlas, index, caption, scale)


def plot_isolines(run: PathLike, time: TimeLike) -> Figure:
    """The isolines of M2, from zenith values alone, beside those of M3 (the paper's figure 8).

    The arguments are those of `plot_map`.
    """
    with _frame(run, time) as (atlas, index, caption, scale):
        return isolines_figure(atlas, index, caption, scale)


def plot_differences(run: PathLike, time: TimeLike) -> Figure:
    """M3 − M2 in mm beside |M3 − M2| / M3 in per cent (the paper's figure 9).

    The arguments are those of `plot_map`.
    """
    with _frame(run, time) as (atlas, index, caption, _):
        return differences_figure(atlas, index, caption)


@contextmanager
def _frame(folder: PathLike, time: TimeLike) -> Iterator[tuple[Atlas, int, Caption, Scale | None]]:
    """The scale is that of the run's `pictures.range_mm`, if it has one."""
    run = stored_run(folder)
    with MapReader(run.map_file()) as maps:
        bounds = maps.read("time_bounds")
        wanted = _in_utc(time)
        holding = np.flatnonzero((bounds[:, 0] <= wanted) & (wanted <= bounds[:, 1]))
        if not len(holding):
            remedy = f"Choose a time outside any gap in {span_label(bounds[0, 0], bounds[-1, 1])}."
            raise InputError(f"it has no map at {time}", remedy, run.folder)
        assert run.record.map is not None
        atlas = Atlas.of(maps, run.record.map, partial(read_table, run.solution))
        warn_of_missing_letters([run.record.name, *run.record.map.stations])
        fixed_mm = run.record.settings["pictures"].get("range_mm")
        scale = Scale.between(*fixed_mm) if fixed_mm else None
        yield atlas, int(holding[-1]), atlas.caption(run.record), scale


def _in_utc(time: TimeLike) -> np.datetime64:
    try:
        return np.datetime64(TypeAdapter(Time).validate_python(time), "s")
    except ValidationError:
        raise InputError(f"{time!r} is not a time", "Write it as 2021-01-01T07:15.") from None
