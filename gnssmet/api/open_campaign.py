"""A simulated campaign and its truth, read from its folder on demand."""

import dataclasses
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from gnssmet.config.network import PathLike
from gnssmet.core.arrays import FloatArray
from gnssmet.formats.truth import read_truth_settings, read_truth_table
from gnssmet.simulation.air import Air
from gnssmet.simulation.files import TRUTH_FILE
from gnssmet.simulation.land import Land
from gnssmet.simulation.propagation import vertical_water_mm
from gnssmet.simulation.settings import SimulationSettings
from gnssmet.storage.pinned import PinnedFile

if TYPE_CHECKING:
    import xarray as xr


@dataclasses.dataclass(frozen=True, repr=False)
class Campaign:
    """A folder that `run` takes, and the truth behind it. docs/simulation.md has the columns.

    It goes on giving its own truth after a later simulation has replaced it in the folder.
    """

    folder: Path
    settings: SimulationSettings
    _truth: PinnedFile = dataclasses.field(init=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "_truth", PinnedFile(Path(self.folder) / TRUTH_FILE))

    def __repr__(self) -> str:
        return f"Campaign({str(self.folder)!r})"

    def __fspath__(self) -> str:
        return str(self.folder)

    @cached_property
    def stations(self) -> pd.DataFrame:
        """The antennas' reference points."""
        return self._table("stations").astype({"station": "str"})

    @cached_property
    def zenith(self) -> pd.DataFrame:
        """Zenith delays and IPW, every 5 min."""
        return self._table("zenith").astype({"station": "str"})

    @cached_property
    def rays(self) -> pd.DataFrame:
        """Delays and water along every recorded path."""
        return self._table("rays")

    @cached_property
    def arcs(self) -> pd.DataFrame:
        """The integer ambiguities of each path, from `time_gps` until its next row."""
        return self._table("arcs")

    @property
    def field(self) -> "xr.Dataset":
        """IPW over the terrain, every 30 min, opened lazily."""
        return self._truth.xarray("field")

    def vapour_g_m3(
        self, lat_deg: ArrayLike, lon_deg: ArrayLike, altitude_m: ArrayLike, time: ArrayLike
    ) -> FloatArray:
        """Vapour density at heights above sea level. The arguments broadcast."""
        up_km, hours = np.asarray(altitude_m) / 1000, self._air.hours(_times(time))
        place_km = self._place_km(lat_deg, lon_deg)
        return self._air.vapour_and_temperature(*place_km, up_km, hours)[0]

    def ipw_mm(
        self, lat_deg: ArrayLike, lon_deg: ArrayLike, altitude_m: ArrayLike, time: ArrayLike
    ) -> FloatArray:
        """Precipitable water above heights above sea level. The arguments broadcast."""
        place_km = self._place_km(lat_deg, lon_deg)
        return vertical_water_mm(self._air, *place_km, np.asarray(altitude_m), _times(time))

    @cached_property
    def _air(self) -> Air:
        return Air(self.settings, Land(self.settings).plane)

    def _place_km(self, lat_deg: ArrayLike, lon_deg: ArrayLike) -> tuple[FloatArray, FloatArray]:
        return self._air.plane.project_km(np.asarray(lat_deg, float), np.asarray(lon_deg, float))

    def _table(self, name: str) -> pd.DataFrame:
        return read_truth_table(self._truth, name)


def open_campaign(folder: PathLike) -> Campaign:
    """The campaign in a folder that `simulate` wrote."""
    stored = read_truth_settings(Path(folder) / TRUTH_FILE)
    return Campaign(Path(folder), SimulationSettings.model_validate_json(stored))


def _times(time: ArrayLike) -> np.ndarray:
    return np.asarray(time, "datetime64[ns]")
