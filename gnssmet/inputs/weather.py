"""Choosing the weather source and mapping function for the files at hand."""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np
import pandas as pd

from gnssmet.atmosphere.barometers import Barometers, SurfaceRecord
from gnssmet.atmosphere.delay_models import MAPPING_FUNCTIONS
from gnssmet.atmosphere.gpt3 import Gpt3
from gnssmet.atmosphere.mapping import MappingFunction, gmf
from gnssmet.atmosphere.overlay import MAX_READING_AGE
from gnssmet.atmosphere.settings import WeatherSettings
from gnssmet.atmosphere.surface_models import saastamoinen_zhd
from gnssmet.atmosphere.vmf import (
    GridSeries,
    GridWeather,
    SiteWeather,
    VmfGrid,
    VmfMapping,
    VmfSiteRows,
    join_rows,
    site_coefficients,
)
from gnssmet.atmosphere.water import MEAN_TEMPERATURES, MeanTemperature, pwv_conversion_factor
from gnssmet.atmosphere.weather import (
    CLIMATOLOGIES,
    CLIMATOLOGY_SOURCES,
    ColumnClimate,
    WeatherSource,
    WithModels,
    climate_sigma_hpa,
    climatology,
)
from gnssmet.core.errors import InputError
from gnssmet.core.names import StationId, are_namesakes
from gnssmet.core.notices import listed, warn
from gnssmet.formats.format import Kind
from gnssmet.formats.profiles.model import ModelFile
from gnssmet.formats.solutions.imported import vector
from gnssmet.geodesy.frames import geodetic_to_ecef
from gnssmet.inputs.files import InputFile, Inputs
from gnssmet.raytracing.traced_model import TracedModel

REACH = dict.fromkeys(
    (Kind.SURFACE_WEATHER, Kind.VMF_GRID, Kind.VMF_SITES, Kind.WEATHER_MODEL), MAX_READING_AGE
)
"""The kinds of weather file, and how far beyond its epochs each is of use."""
OROGRAPHY_NAMES = {1.0: "orography_ell_1x1", 2.0: "orography_ell", 5.0: "orography_ell_5x5"}


def choose_weather(inputs: Inputs, settings: WeatherSettings) -> WeatherSource:
    """All sources at hand, each falling back on the poorer ones; or the one that is named."""
    source = _climatology(inputs, settings.source)
    if settings.source == "best":
        source = _over_climatology(inputs, source)
    tm = settings.tm
    line = MEAN_TEMPERATURES.get(tm) if isinstance(tm, str) else MeanTemperature(*tm)
    return WithModels(source, settings.model, line)


def without_far_weather(inputs: Inputs, start: np.datetime64, end: np.datetime64) -> Inputs:
    """Of each series of weather files, keep only those that overlap or bracket a span.

    The others would not change the span's weather, but each new one would have it solved again.
    """
    series: dict[object, list[InputFile[object]]] = {}
    for file in inputs.of_kind(*REACH):
        if file.span and (file.stations or file.kind != Kind.SURFACE_WEATHER):
            key = (
                file.format,
                file.stations,
                file.source.path.parent,
                re.sub(r"\d", "", file.source.name),
            )
            series.setdefault(key, []).append(file)
    far = set()
    for files in series.values():
        first, last = np.array([file.span for file in files]).T
        opening = first[first <= start].max(initial=first.min())
        closing = last[last >= end].min(initial=last.max())
        far |= {
            file.sha256
            for file, outside in zip(files, (last < opening) | (first > closing), strict=True)
            if outside
        }
    return replace(inputs, files=tuple(file for file in inputs.files if file.sha256 not in far))


def choose_mapping(inputs: Inputs, settings: WeatherSettings) -> MappingFunction:
    """The best mapping function at hand, or the one that the settings name."""
    wanted = settings.mapping
    if wanted in MAPPING_FUNCTIONS:
        return MAPPING_FUNCTIONS[wanted]
    if wanted == "gpt3":
        return _gpt3(inputs, "mapping").mapping
    mapping: MappingFunction = gmf
    for series in _grid_series(inputs):
        if wanted in ("best", series.grids[0].version):
            mapping = VmfMapping(series.coefficients, mapping)
    for rows in _site_rows(inputs):
        if wanted in ("best", rows.version):
            mapping = VmfMapping(partial(site_coefficients, rows), mapping)
    if wanted == "best" and (files := inputs.of_kind(Kind.WEATHER_MODEL)):
        mapping = partial(_traced_model(tuple(files)).factors, mapping)
    if wanted != "best" and mapping is gmf:
        cause = f"weather.mapping is {wanted}, but no {wanted.upper()} file covers this time"
        raise InputError(cause, "Add the grids or site files, or choose `best`.")
    return mapping


def warn_of_climatological_pressure(zenith: pd.DataFrame) -> None:
    """Name the stations whose pressure comes from a climatology, and what that costs."""
    climatological = zenith["met_source"].str.startswith(CLIMATOLOGY_SOURCES)
    if not climatological.any():
        return
    rows = zenith[climatological]
    lat_deg = rows["lat_deg"].to_numpy()
    # A distant or old reading still reduces the error below the climatology's own.
    implied_m = np.sqrt((rows["zwd_sigma_m"] ** 2 - rows["ztd_sigma_m"] ** 2).clip(lower=0))
    zhd_sigma_m = np.minimum(implied_m, saastamoinen_zhd(climate_sigma_hpa(lat_deg), lat_deg, 0.0))
    cost_mm = 1000 * np.median(pwv_conversion_factor(rows["tm_k"].to_numpy()) * zhd_sigma_m)
    partly = set(rows["station"]) <= set(zenith["station"][~climatological])
    remedy = "Add RINEX met files, a weather table or VMF grids."
    if rows["met_source"].str.startswith(("standard", "unb3")).any():
        remedy = "Weather files are used only with weather.source = best."
    warn(
        "weather",
        f"No barometer or weather model for {listed(sorted(set(rows['station'])))}"
        f"{' for part of the time' * partly}. Their pressure comes from a climatology, which "
        f"shifts IPW by about {max(cost_mm, 1):.0f} mm at all of them alike; the sigma includes "
        f"that. {remedy}",
    )


def _climatology(inputs: Inputs, name: str) -> WeatherSource:
    if name == "calibrated" or (name == "best" and inputs.of_kind(Kind.CALIBRATED_GRID)):
        grids = inputs.load(Kind.CALIBRATED_GRID)
        if len(grids) != 1:
            cause = f"The inputs hold {len(grids)} calibrated grids"
            raise InputError(cause, "Give one file that `gnssmet calibrate` wrote.")
        return ColumnClimate("calibrated", grids[0].column, sigma_scale=1.0)
    if name == "gpt3" or (name == "best" and inputs.of_kind(Kind.GPT3)):
        return _gpt3(inputs, "source")
    return CLIMATOLOGIES.get(name, climatology)


def _over_climatology(inputs: Inputs, climate: WeatherSource) -> WeatherSource:
    source = climate
    orographies = {len(height_m): height_m for height_m in inputs.load(Kind.VMF_OROGRAPHY)}
    for series in _grid_series(inputs):
        first = series.grids[0]
        if first.lattice.size in orographies:
            source = GridWeather(series, orographies[first.lattice.size], climate, source)
        else:
            warn(
                "weather",
                f"The {first.version.upper()} grids give mapping functions but no pressure, since "
                "the heights of their delays are unknown. Add TU Wien's "
                f"{OROGRAPHY_NAMES[first.lattice.lat_step_deg]}.",
            )
    for rows in _site_rows(inputs):
        source = SiteWeather(rows, source)
    if files := inputs.of_kind(Kind.WEATHER_MODEL):
        source = partial(_traced_model(tuple(files)).weather, source)
    records = (record for file in inputs.load(Kind.SURFACE_WEATHER) for record in file)
    return Barometers([_at_its_station(record, inputs.names) for record in records], source)


def _at_its_station(record: SurfaceRecord, names: Mapping[StationId, str]) -> SurfaceRecord:
    """A sensor's readings under the name that its own station, and no namesake, has in the run."""
    marker, place = (
        record.marker or record.station,
        [record.lat_deg, record.lon_deg, record.height_m],
    )
    xyz_m = geodetic_to_ecef(*place) if np.isfinite(place).all() else np.zeros(3)
    sensor = StationId(record.station, marker, vector(xyz_m))
    alike = {i: name for i, name in names.items() if i.name == record.station or i.marker == marker}
    fitting = {i: name for i, name in alike.items() if not are_namesakes(i, sensor)}
    same = {name for i, name in fitting.items() if i.marker == marker} or set(fitting.values())
    if len(same) == 1:
        return replace(record, station=same.pop())
    return replace(record, station=marker) if alike else record


@lru_cache(maxsize=1)
def _traced_model(files: tuple[InputFile[ModelFile], ...]) -> TracedModel:
    """One object for a day's weather source and mapping function, so that it is traced once."""
    return TracedModel([file.load() for file in files])


def _gpt3(inputs: Inputs, key: str) -> Gpt3:
    if not (grids := inputs.load(Kind.GPT3)):
        cause = f"weather.{key} is gpt3, but its grid is not among the inputs"
        raise InputError(cause, "Add TU Wien's gpt3_1.grd or gpt3_5.grd.")
    return max(grids, key=lambda grid: grid.lattice.size)


def _grid_series(inputs: Inputs) -> list[GridSeries]:
    """Each product's epochs, the coarsest product first."""
    products: dict[tuple[int, str], dict[np.datetime64, VmfGrid]] = {}
    for grid in inputs.load(Kind.VMF_GRID):
        products.setdefault((grid.lattice.size, grid.version), {})[grid.time] = grid
    return [GridSeries([grids[t] for t in sorted(grids)]) for _, grids in sorted(products.items())]


def _site_rows(inputs: Inputs) -> list[VmfSiteRows]:
    files = inputs.load(Kind.VMF_SITES)
    return [rows for version in ("vmf1", "vmf3") if (rows := join_rows(files, version))]
