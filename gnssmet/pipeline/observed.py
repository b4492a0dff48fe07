"""A solution estimated from the observation files."""

from dataclasses import replace

import numpy as np

from gnssmet.atmosphere.mapping import MappingFunction
from gnssmet.atmosphere.weather import WeatherSource
from gnssmet.core.errors import InputError
from gnssmet.core.notices import leave_out
from gnssmet.core.observations import Observations, join_observations
from gnssmet.core.solution import Solution
from gnssmet.estimation.network import estimate
from gnssmet.estimation.sampling import TAG_SLACK
from gnssmet.geodesy.time import Span
from gnssmet.pipeline.inputs import Inputs
from gnssmet.pipeline.products import gather_products
from gnssmet.pipeline.settings import Settings


def estimated_solution(
    inputs: Inputs,
    span: Span,
    weather: WeatherSource,
    mapping: MappingFunction,
    settings: Settings,
) -> Solution:
    """The network solution of a span of time."""
    start, end = span[0] - TAG_SLACK, span[1] + TAG_SLACK
    pieces: dict[str, list[Observations]] = {}
    for file in inputs.of_kind("observations"):
        for records in file.load():
            name = inputs.names[records.identity]
            if name in settings.stations.exclude:
                continue
            wanted = {s: r for s, r in records.tracking.items() if s in settings.estimation.systems}
            piece = replace(records, station=name, tracking=wanted).between(start, end)
            if not wanted:
                leave_out(
                    "stations",
                    name,
                    f"it tracks none of estimation.systems = {settings.estimation.systems}",
                )
            if piece.tracking:
                pieces.setdefault(name, []).append(piece)
    if not pieces:
        remedy = "Check stations.exclude, estimation.systems, time.start and time.end."
        raise InputError("The settings leave no observations", remedy)
    in_turn = (pieces.pop(name) for name in sorted(pieces))
    stations = [join_observations(own) if len(own) > 1 else own[0] for own in in_turn]
    spans = np.array([station.span for station in stations])
    products = gather_products(inputs, spans.min(), spans.max())
    return estimate(stations, products, weather, mapping, settings.estimation)
