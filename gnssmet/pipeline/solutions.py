"""Where a span's solution comes from."""

from dataclasses import replace

from gnssmet.atmosphere.mapping import MappingFunction
from gnssmet.atmosphere.weather import WeatherSource
from gnssmet.core.errors import InputError
from gnssmet.core.notices import Notice, announce
from gnssmet.core.solution import Solution
from gnssmet.formats.settings import ReadingSettings
from gnssmet.geodesy.time import Span
from gnssmet.pipeline.importing.merging import merge_solutions
from gnssmet.pipeline.importing.sight import with_lines_of_sight
from gnssmet.pipeline.inputs import Inputs
from gnssmet.pipeline.observed import estimated_solution
from gnssmet.pipeline.settings import Settings


def of_one_origin(inputs: Inputs, settings: ReadingSettings) -> Inputs:
    """The inputs with either observations or imported solutions, since a run never mixes them."""
    observed, imported = inputs.of_kind("observations"), inputs.of_kind("solution")
    if settings.use and (observed or imported) and not inputs.of_kind(settings.use):
        cause = f"reading.use asks for {settings.use}, and the inputs hold none for the wanted time"
        raise InputError(cause, "Add them, or remove that setting.")
    if not (observed and imported):
        return inputs
    if settings.use is None:
        for file in imported:
            message = (
                f"{file.source} is left out: the observations are solved instead. Set "
                "reading.use = solution to use it, or give it to `gnssmet validate --against`."
            )
            announce(Notice("input", message, str(file.source)))
    unused = "observations" if settings.use == "solution" else "solution"
    return replace(inputs, files=tuple(file for file in inputs.files if file.kind != unused))


def obtain_solution(
    inputs: Inputs, span: Span, weather: WeatherSource, mapping: MappingFunction, settings: Settings
) -> Solution:
    """The solution of the files at hand: estimated from observations, or else imported."""
    if inputs.of_kind("observations"):
        return estimated_solution(inputs, span, weather, mapping, settings)
    solution = merge_solutions(inputs, span, settings.reading, settings.stations.exclude)
    return with_lines_of_sight(solution, inputs, weather, mapping, settings.estimation)
