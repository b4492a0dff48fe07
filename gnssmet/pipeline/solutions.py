"""Where a span's solution comes from."""

import numpy as np

from gnssmet.atmosphere.mapping import MappingFunction
from gnssmet.atmosphere.weather import WeatherSource
from gnssmet.core.solution import Solution
from gnssmet.pipeline.inputs import Inputs
from gnssmet.pipeline.observed import estimated_solution
from gnssmet.pipeline.settings import Settings


def obtain_solution(
    inputs: Inputs,
    span: tuple[np.datetime64, np.datetime64],
    weather: WeatherSource,
    mapping: MappingFunction,
    settings: Settings,
) -> Solution:
    """The solution of the files at hand."""
    return estimated_solution(inputs, span, weather, mapping, settings)
