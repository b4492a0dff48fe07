"""One line of what `check` reports."""

from typing import Literal, NamedTuple

import numpy as np

from gnssmet.atmosphere.water import water_per_delay

Status = Literal["ok", "unused", "limited", "missing", "left out", "fatal"]
"""From best to worst. `fatal` stops a day, or the whole run."""

IPW_MM_PER_DELAY_M = 1000 * float(water_per_delay(275.0))


class Finding(NamedTuple):
    """What was found of one topic, for a station, a file or a day."""

    topic: str
    subject: str
    status: Status
    finding: str
    cost_ipw_mm: float = np.nan
    """The error in IPW that comes from it, at one sigma."""
