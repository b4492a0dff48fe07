"""The `[estimation]` section."""

import re
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from gnssmet.core.settings import Section

SYSTEM_NAMES = {"G": "GPS", "R": "GLONASS", "E": "Galileo", "C": "BeiDou"}


def _system_letters(value: object) -> str:
    words = re.findall(
        r"\w+", " ".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
    )
    by_name = {name.upper(): letter for letter, name in SYSTEM_NAMES.items()}
    letters = {letter for word in words for letter in by_name.get(word.upper(), word.upper())}
    if not letters or not letters <= set(SYSTEM_NAMES):
        raise ValueError("choose among G (GPS), R (GLONASS), E (Galileo) and C (BeiDou)")
    return "".join(letter for letter in SYSTEM_NAMES if letter in letters)


Systems = Annotated[str, BeforeValidator(_system_letters)]
"""Constellations by letter or name, as one text or a list."""


class EstimationSettings(Section):
    """The network solution."""

    interval_s: int = Field(default=180, ge=1, le=900)
    """Spacing of the epochs that are adjusted, and so of the slants."""
    systems: Systems = "GREC"
    """Constellations: G, R, E, C. Each is used where orbits and two frequencies exist."""
    cutoff_deg: float = Field(default=7.0, ge=3, le=45)
    """Lowest elevation."""
    zenith_interval_min: int = Field(default=30, ge=5, le=360)
    """Spacing of the nodes of the piecewise-linear zenith delay."""
    zenith_walk_mm: float = Field(default=3.0, gt=0)
    """How far a station's zenith delay wanders from its region's in a quiet hour. The region's
    wanders twice as far, and both get more room where they need it."""
    gradients: bool = True
    """Estimate north and east gradients, with hourly nodes."""
    estimate_loading: bool = True
    """Where no file gives a station's ocean loading, predict it from others and estimate it."""
    use_eclipses: bool = True
    """Use satellites in eclipse and in yaw turns, where their attitude is known."""
    constrain_level: bool = True
    """Hold the level with the weather's wet delay, and in a wide network with broadcast clocks."""
    baselines: Literal["short", "star"] = "short"
    """`short` spans the network with the shortest ones; `star` joins all to the reference."""
    reference: str | None = None
    """The centre of the star. By default the most central station."""
    fix_ambiguities: bool = True
    """Fix double-difference ambiguities to integers where a test allows it."""
    common_part: bool = True
    """Give the residuals back what the stations share, as far as precise clocks tell it. The
    clocks' own epochs are then adjusted too, whatever `interval_s` is."""
    coordinate_sigma_m: float | None = Field(default=None, gt=0)
    """Hold stations this tightly to known coordinates. By default all are estimated freely."""
    cluster_size: int = Field(default=20, ge=6)
    """The most stations in one adjustment. Larger networks are split into overlapping clusters."""
