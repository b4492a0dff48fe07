"""The `[weather]` section."""

from typing import Literal

from gnssmet.core.settings import Section


class WeatherSettings(Section):
    """Pressure, temperature and mapping functions."""

    source: Literal["best", "gpt", "gpt3", "standard"] = "best"
    """`best` takes the best source among the inputs; the others ignore all weather files."""
    mapping: Literal["best", "vmf3", "vmf1", "gpt3", "gmf", "niell"] = "best"
    """The mapping function."""
