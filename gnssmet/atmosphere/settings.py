"""The `[weather]` section."""

from contextlib import suppress
from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import BeforeValidator

from gnssmet.atmosphere.delay_models import DELAY_MODELS, MAPPING_FUNCTIONS, model_name
from gnssmet.atmosphere.water import MEAN_TEMPERATURES, MeanTemperature
from gnssmet.core.errors import InputError
from gnssmet.core.settings import Section

if TYPE_CHECKING:
    MappingName = str
else:
    # VMF3, VMF1 and GPT3 are built from files among the inputs.
    MappingName = Literal["best", "vmf3", "vmf1", "gpt3", *MAPPING_FUNCTIONS]


def _surface_model(value: object) -> str:
    choices = [name for name, model in DELAY_MODELS.items() if model.measured]
    with suppress(InputError):
        if (name := model_name(str(value))) in choices:
            return name
    raise ValueError(f"choose among {', '.join(choices)}; climatologies go in weather.source")


def _tm_line(value: object) -> object:
    if isinstance(value, str) and value.lower() in ("best", *MEAN_TEMPERATURES):
        return value.lower()
    with suppress(TypeError, ValueError):
        words = value if isinstance(value, list | tuple) else str(value).split(",")
        line = MeanTemperature(*map(float, words))
        if 250 < line(288.0) < 295 and 0 <= line.slope < 1.5 and 0 <= line.scatter_k < 20:
            return tuple(line)
    raise ValueError("write best, bevis, mendes, or a line in kelvin such as [70.2, 0.72, 4.7]")


class WeatherSettings(Section):
    """Pressure, temperature, delay models and mapping functions."""

    source: Literal["best", "gpt", "gpt3", "calibrated", "unb3", "unb3m", "standard"] = "best"
    """`best` takes the best sources among the inputs. The others are one climatology alone."""
    model: Annotated[str, BeforeValidator(_surface_model)] = "saastamoinen"
    """Turns the weather into the hydrostatic and the a priori wet delay; see `gnssmet delay`."""
    mapping: MappingName = "best"
    """`best` is a weather model's or the VMF files' mapping function where given, else GMF."""
    tm: Annotated[str | tuple[float, float, float], BeforeValidator(_tm_line)] = "best"
    """The vapour's mean temperature: `best` is the weather source's; or `bevis`, `mendes`, or your
    own line in the surface temperature as [intercept_k, slope, scatter_k]."""
