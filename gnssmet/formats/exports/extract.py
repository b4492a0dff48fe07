"""The part of a run that is exported, read one day at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gnssmet.atmosphere.weather import GUESSED
from gnssmet.formats.format import SIMULATED

DayTable = Callable[[np.datetime64], pd.DataFrame]


@dataclass(frozen=True)
class Extract:
    """What the writers draw on."""

    name: str
    simulated: bool
    stations: pd.DataFrame
    """By name: position, `altitude_m`, the series' `first` and `last` time, its weakest `met`."""
    dates: Sequence[np.datetime64]
    zenith_on: DayTable
    slants_on: DayTable
    """With the columns that `retrieval.total_delays` adds."""
    zenith_step_s: float
    """Zero where there is only one epoch."""

    @property
    def label(self) -> str:
        """The name for a file's header; first the mark of a simulation, so that no cut loses it."""
        return f"{SIMULATED} {self.name}" if self.simulated else self.name

    def slant_days(self) -> Iterator[pd.DataFrame]:
        """The slants of each day that has any."""
        return (slants for slants in map(self.slants_on, self.dates) if len(slants))


def met_word(met_source: str) -> str:
    """A source of pressure as SINEX_TRO and COST-716 name it. The weaker words sort first."""
    if met_source.startswith((*GUESSED, "imported")):
        return "NONE"
    return "OBS/LOCAL" if met_source == "barometer" else "NWP"
