"""The `[pictures]` section."""

from pydantic import Field

from gnssmet.core.settings import Section


class PictureSettings(Section):
    """The pictures and the animation."""

    mp4: bool = False
    """Write ipw.mp4 beside ipw.gif; needs the extra `mp4`."""
    frames_per_second: float = Field(default=6.0, gt=0, le=50)
    """Speed of the animation."""
