"""The `[pictures]` section."""

from typing import Annotated

from pydantic import AfterValidator, BeforeValidator, Field

from gnssmet.core.settings import Section

_REMEDY = "give the lower limit and then the upper, from 0 to 200 mm, such as 5,30"


def _two_limits(value: object) -> object:
    limits = value.split(",") if isinstance(value, str) else value
    if not isinstance(limits, list | tuple) or len(limits) != 2:
        raise ValueError(_REMEDY)
    return limits


def _rising(range_mm: tuple[float, float]) -> tuple[float, float]:
    if not 0 <= range_mm[0] <= range_mm[1] - 0.1 < 200:
        raise ValueError(_REMEDY)
    return range_mm


Range = Annotated[tuple[float, float], BeforeValidator(_two_limits), AfterValidator(_rising)]


class PictureSettings(Section):
    """The pictures and the animation."""

    range_mm: Range | None = None
    """Lower and upper end of the IPW colour scale, such as 5,30; by default it fits the run."""
    mp4: bool = False
    """Write ipw.mp4 beside ipw.gif; needs the extra `mp4`."""
    frames_per_second: float = Field(default=6.0, gt=0, le=50)
    """Speed of the animation."""
