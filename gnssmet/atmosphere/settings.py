"""The `[weather]` section."""

from typing import Literal

from gnssmet.core.settings import Section


class WeatherSettings(Section):
    """Pressure, temperature and mapping functions."""

    source: Literal["best", "gpt", "standard"] = "best"
    """`best` takes the best source among the inputs; the others ignore all weather files."""
    mapping: Literal["best", "gmf", "niell"] = "best"
    """The mapping function."""
