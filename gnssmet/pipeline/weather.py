"""Choosing the weather source and mapping function for the files at hand."""

import numpy as np
import pandas as pd

from gnssmet.atmosphere.barometers import Barometers
from gnssmet.atmosphere.mapping import MAPPING_FUNCTIONS, MappingFunction
from gnssmet.atmosphere.settings import WeatherSettings
from gnssmet.atmosphere.weather import CLIMATOLOGIES, WeatherSource
from gnssmet.core.notices import listed, warn
from gnssmet.pipeline.inputs import Inputs

REACH = {"surface weather": np.timedelta64(12, "h")}
"""The kinds of weather file, and how far beyond its epochs each is of use."""


def choose_weather(inputs: Inputs, settings: WeatherSettings) -> WeatherSource:
    """The best source at hand, or the one that the settings name."""
    if settings.source != "best":
        return CLIMATOLOGIES[settings.source]
    records = [record for file in inputs.load("surface weather") for record in file]
    return Barometers(records, CLIMATOLOGIES["gpt"])


def choose_mapping(inputs: Inputs, settings: WeatherSettings) -> MappingFunction:
    """The best mapping function at hand, or the one that the settings name."""
    return MAPPING_FUNCTIONS["gmf" if settings.mapping == "best" else settings.mapping]


def warn_of_guessed_pressure(zenith: pd.DataFrame) -> None:
    """Name the stations whose pressure comes from a climatology, and what that costs."""
    guessed = zenith[zenith["met_source"].str.startswith(tuple(CLIMATOLOGIES))]
    if len(guessed):
        warn(
            "weather",
            f"No barometer or weather model for {listed(sorted(set(guessed['station'])))}. Their "
            "pressure comes from a climatology, which can shift IPW by 3–4 mm at all of them "
            "alike; the sigma includes that. Add RINEX met files, a weather table or VMF grids.",
        )
