"""Choosing the weather source and mapping function for the files at hand."""

from functools import partial

import numpy as np
import pandas as pd

from gnssmet.atmosphere.barometers import Barometers
from gnssmet.atmosphere.fading import MEMORY
from gnssmet.atmosphere.gpt3 import Gpt3
from gnssmet.atmosphere.mapping import MAPPING_FUNCTIONS, MappingFunction, gmf
from gnssmet.atmosphere.settings import WeatherSettings
from gnssmet.atmosphere.vienna import GridSeries, GridWeather, ViennaGrid, ViennaMapping
from gnssmet.atmosphere.vienna_sites import SiteRows, SiteWeather, join_rows, site_coefficients
from gnssmet.atmosphere.water import water_per_delay
from gnssmet.atmosphere.weather import CLIMATOLOGIES, WeatherSource, climatology
from gnssmet.core.errors import InputError
from gnssmet.core.notices import listed, warn
from gnssmet.pipeline.inputs import Inputs

REACH = dict.fromkeys(("surface weather", "VMF grid", "VMF sites"), MEMORY)
"""The kinds of weather file, and how far beyond its epochs each is of use."""
GUESSED = (*CLIMATOLOGIES, "gpt3")
"""How `met_source` begins where the pressure is mostly a climatology's."""
OROGRAPHY_NAMES = {1.0: "orography_ell_1x1", 2.0: "orography_ell", 5.0: "orography_ell_5x5"}


def choose_weather(inputs: Inputs, settings: WeatherSettings) -> WeatherSource:
    """Every source at hand, each laid over the poorer ones; or the one that the settings name."""
    if settings.source == "gpt3":
        return _gpt3(inputs, "source")
    if settings.source != "best":
        return CLIMATOLOGIES[settings.source]
    source = climate = _gpt3(inputs, "source") if inputs.of_kind("GPT3") else climatology
    orographies = {len(height_m): height_m for height_m in inputs.load("VMF orography")}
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
    return Barometers([r for file in inputs.load("surface weather") for r in file], source)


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
            mapping = ViennaMapping(series.coefficients, mapping)
    for rows in _site_rows(inputs):
        if wanted in ("best", rows.version):
            mapping = ViennaMapping(partial(site_coefficients, rows), mapping)
    if wanted != "best" and mapping is gmf:
        cause = f"weather.mapping is {wanted}, but no {wanted.upper()} file covers this time"
        raise InputError(cause, "Add the grids or site files, or choose `best`.")
    return mapping


def warn_of_guessed_pressure(zenith: pd.DataFrame) -> None:
    """Name the stations whose pressure comes from a climatology, and what that costs."""
    is_guessed = zenith["met_source"].str.startswith(GUESSED)
    if not is_guessed.any():
        return
    guessed = zenith[is_guessed]
    zhd_sigma_m = np.sqrt((guessed["zwd_sigma_m"] ** 2 - guessed["ztd_sigma_m"] ** 2).clip(lower=0))
    cost_mm = 1000 * np.median(water_per_delay(guessed["tm_k"].to_numpy()) * zhd_sigma_m)
    partly = set(guessed["station"]) <= set(zenith["station"][~is_guessed])
    warn(
        "weather",
        f"No barometer or weather model for {listed(sorted(set(guessed['station'])))}"
        f"{' for part of the time' * partly}. Their pressure comes from a climatology, which "
        f"shifts IPW by about {max(cost_mm, 1):.0f} mm at all of them alike; the sigma includes "
        "that. Add RINEX met files, a weather table or VMF grids.",
    )


def _gpt3(inputs: Inputs, key: str) -> Gpt3:
    if not (grids := inputs.load("GPT3")):
        cause = f"weather.{key} is gpt3, but its grid is not among the inputs"
        raise InputError(cause, "Add TU Wien's gpt3_1.grd or gpt3_5.grd.")
    finest: Gpt3 = max(grids, key=lambda grid: grid.lattice.size)
    return finest


def _grid_series(inputs: Inputs) -> list[GridSeries]:
    """Each product's epochs, the coarsest product first."""
    products: dict[tuple[int, str], dict[np.datetime64, ViennaGrid]] = {}
    for grid in inputs.load("VMF grid"):
        products.setdefault((grid.lattice.size, grid.version), {})[grid.time] = grid
    return [GridSeries([grids[t] for t in sorted(grids)]) for _, grids in sorted(products.items())]


def _site_rows(inputs: Inputs) -> list[SiteRows]:
    files = inputs.load("VMF sites")
    return [rows for version in ("vmf1", "vmf3") if (rows := join_rows(files, version))]
