"""What an export draws on, and the formats that gnssmet writes but cannot read.

SINEX_TRO, COST-716 and BUFR are written beside their readers, in `solutions`.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gnssmet.atmosphere.weather import CLIMATOLOGY_SOURCES
from gnssmet.formats.exports.settings import ExportSettings
from gnssmet.formats.format import SIMULATED

DayTable = Callable[[np.datetime64], pd.DataFrame]

RAYS_TITLE = "GNSS rays through voxels"
LITTLE_R_SOURCE = "GNSSMET"
_LITTLE_R = re.compile(
    rf"[ -~]{{120}}FM-11[14] GPS[ZDPW]+ +({LITTLE_R_SOURCE}|{SIMULATED})".encode()
)
_FILE_NAMES = re.compile(
    r".+\.(swd|neu|(simulated|modelled)\.txt)|(simulated_)?ipw_\d{8}T\d{4}\.tif"
    r"|\d{8}\.ztd(\.rsc)?",
    re.IGNORECASE,
)
TITLE_WITHIN_BYTES = 4096
MODELLED = "only modelled from zenith delays and gradients, not measured"
"""Said of the slants that have no residual."""


@dataclass(frozen=True)
class Extract:
    """The part of a run that is exported, read one day at a time."""

    name: str
    simulated: bool
    stations: pd.DataFrame
    """By name: position, equipment, the series' `first` and `last` time, and its worst `met`."""
    dates: Sequence[np.datetime64]
    zenith_on: DayTable
    slants_on: DayTable
    """With the columns that `retrieval.slants.with_total_delays` adds."""
    zenith_step_s: float
    """Zero where there is only one epoch."""
    systems: str
    """The constellations' letters; empty for an imported solution."""
    settings: ExportSettings

    @property
    def label(self) -> str:
        """The name for a file's header. A simulation's mark comes first, to survive truncation."""
        return f"{SIMULATED} {self.name}" if self.simulated else self.name

    @cached_property
    def modelled_note(self) -> str:
        """How many of the slants are no measurements; empty if all are."""
        counts = [(slants["modelled"].sum(), len(slants)) for slants in self.slant_days()]
        modelled, total = np.sum([(0, 0), *counts], axis=0)
        return f"{modelled:,} of {total:,} slants are {MODELLED}" if modelled else ""

    def slant_days(self) -> Iterator[pd.DataFrame]:
        """The slants of each day that has any."""
        return (slants for slants in map(self.slants_on, self.dates) if len(slants))


def met_source_code(met_source: str) -> str:
    """A source of pressure as SINEX_TRO and COST-716 name it. The least reliable sorts first."""
    if met_source.startswith((*CLIMATOLOGY_SOURCES, "imported")):
        return "NONE"
    return "OBS/LOCAL" if met_source == "barometer" else "NWP"


def antenna_type(site: Any) -> str:
    """The IGS's 20 characters of antenna and radome; empty if the antenna is unknown."""
    return f"{site.antenna:15} {site.radome}" if site.antenna else ""


def is_unreadable_export(path: Path) -> bool:
    """Whether a file is an export that is no input, and so is skipped without a warning."""
    if not path.is_file():
        return False
    head = b""
    with suppress(OSError), path.open("rb") as file:
        head = file.read(TITLE_WITHIN_BYTES)
    if path.suffix.lower() == ".nc":
        return RAYS_TITLE.encode() in head
    return bool(_FILE_NAMES.fullmatch(path.name) or _LITTLE_R.match(head))
