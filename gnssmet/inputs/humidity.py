"""What a tomography takes beside its run: sondes, weather models and hygrometers."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from gnssmet.atmosphere.barometers import SurfaceRecord
from gnssmet.config.network import Network, resolve_settings
from gnssmet.core.arrays import TimeArray
from gnssmet.core.errors import InputError
from gnssmet.core.notices import collect, listed, warn
from gnssmet.core.record import RunRecord
from gnssmet.formats.format import Kind
from gnssmet.formats.recognise import FORMATS
from gnssmet.formats.settings import ReadingSettings
from gnssmet.geodesy.time import format_time
from gnssmet.inputs.files import Inputs
from gnssmet.inputs.sondes import load_soundings, placed_soundings
from gnssmet.inputs.survey import survey, surveyed
from gnssmet.raytracing.model import series_by_grid
from gnssmet.raytracing.quality import check_soundings
from gnssmet.raytracing.sondes import count_rejections
from gnssmet.tomography.background import ModelBackground
from gnssmet.tomography.domain import Domain
from gnssmet.tomography.field import RECENT, Sources
from gnssmet.tomography.sondes import Ascent, ascents_of

KINDS = (Kind.SOUNDINGS, Kind.WEATHER_MODEL, Kind.SURFACE_WEATHER)
SONDE_REACH_KM = 500.0
"""A judgement: farther from the grid, a sonde is in other weather."""


@contextmanager
def open_sources(
    network: Network, run: RunRecord, domain: Domain, epochs: TimeArray
) -> Iterator[Sources]:
    """Those among the network's paths, and the hygrometers among the run's own inputs.

    Raises InputError if there are paths, and nothing in them serves this grid and time.
    """
    settings = network.settings
    wanted = settings.tomography.surface_humidity
    own = _run_hygrometers(run) if wanted else []
    if not network.paths:
        yield Sources(hygrometers=own)
        return
    with surveyed(network, KINDS, "sonde, weather model or surface weather") as inputs:
        with collect() as refusals:
            given = _hygrometers(inputs.between(epochs[0], epochs[-1], {})) if wanted else []
            ascents = _ascents(inputs, settings.reading, domain, epochs)
            sources = Sources(ascents, _models(inputs, domain, epochs), given)
        if not (sources.ascents or sources.models or given):
            cause = f"Nothing in the paths serves this grid from {_span(epochs)}"
            reasons = " ".join(notice.message for notice in refusals[-3:])
            raise InputError(cause, reasons or "Give sondes or a weather model of that time.")
        for notice in refusals:
            warn(notice.topic, notice.message)
        yield replace(sources, hygrometers=[*own, *given])


def _ascents(
    inputs: Inputs, reading: ReadingSettings, domain: Domain, epochs: TimeArray
) -> list[Ascent]:
    if not inputs.of_kind(Kind.SOUNDINGS):
        return []
    soundings = load_soundings(inputs, (epochs[0] - RECENT, epochs[-1] + RECENT), reading)
    if soundings.launches.empty:
        warn("sondes", f"No sonde is from within {RECENT} of the run.")
        return []
    soundings = placed_soundings(soundings)
    launches = soundings.launches
    far = domain.outside_km(*launches[["lat_deg", "lon_deg"]].to_numpy().T) > SONDE_REACH_KM
    if far.any():
        names = listed(launches["station"][far].unique())
        warn("sondes", f"Sondes over {SONDE_REACH_KM:g} km from the grid are not used: {names}.")
    if far.all():
        return []
    soundings = soundings.take(np.flatnonzero(~far))
    checked = check_soundings(soundings)
    count_rejections(soundings.launches, checked)
    return ascents_of(soundings.launches, checked)


def _models(inputs: Inputs, domain: Domain, epochs: TimeArray) -> list[ModelBackground]:
    """The finest first."""
    files, models = inputs.load(Kind.WEATHER_MODEL), []
    found = series_by_grid(files)
    if files and not found:
        warn("weather", "The weather model has no pressure levels, and is not used.")
    for model in (ModelBackground(series, domain) for series in found):
        if model.covers_network and model.series.covers(epochs).any():
            models.append(model)
        else:
            lacks = "the run's time" if model.covers_network else "the network"
            warn("weather", f"The model of {model.series.describe()} does not cover {lacks}.")
    return sorted(models, key=lambda model: model.cell_km)


def _run_hygrometers(run: RunRecord) -> list[SurfaceRecord]:
    """A run keeps no humidity, so its weather files are read again, if they are unchanged."""
    formats = {each.name for each in FORMATS if each.kind == Kind.SURFACE_WEATHER}
    wanted = {file.sha256: Path(file.path) for file in run.inputs if file.format in formats}
    # The path of a zip file's member continues that of the zip file.
    paths = {step for path in wanted.values() for step in (path, *path.parents) if step.is_file()}
    if not wanted:
        return []
    reading = resolve_settings(run.solved_with, None, None).reading
    with collect(), survey(sorted(paths), reading) as found:  # the run has announced their faults
        same = Inputs(tuple(file for file in found.files if file.sha256 in wanted))
        records = _hygrometers(same)
    if lost := wanted.keys() - {file.sha256 for file in same.files}:
        names = listed(sorted(wanted[key].name for key in lost), 3)
        cause = f"The run's weather files {names} have moved or changed"
        warn("weather", f"{cause}. Add them to the paths to use their humidity.")
    return records


def _hygrometers(inputs: Inputs) -> list[SurfaceRecord]:
    records = (record for file in inputs.load(Kind.SURFACE_WEATHER) for record in file)
    return [record for record in records if np.isfinite(record.humidity_pct).any()]


def _span(epochs: TimeArray) -> str:
    return f"{format_time(epochs[0])} to {format_time(epochs[-1])}"
