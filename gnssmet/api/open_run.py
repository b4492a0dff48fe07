"""A finished run, read from its folder on demand."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from gnssmet.config.network import Overrides, PathLike, nested, resolve_settings
from gnssmet.config.settings import Settings
from gnssmet.core.errors import InputError
from gnssmet.formats.solution_file import read_table
from gnssmet.storage.commit import read_record

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, repr=False)
class Run:
    """The results in a run folder. docs/outputs.md explains the columns and variables."""

    folder: Path
    record: dict[str, Any]
    """The content of run.json."""

    def __repr__(self) -> str:
        return f"Run({str(self.folder)!r})"

    def __fspath__(self) -> str:
        return str(self.folder)

    @cached_property
    def stations(self) -> pd.DataFrame:
        """The antennas' positions."""
        return read_table(self.folder / "solution.nc", "stations")

    @cached_property
    def zenith(self) -> pd.DataFrame:
        """The table of zenith.csv."""
        return read_table(self.folder / "solution.nc", "zenith")

    @cached_property
    def slants(self) -> pd.DataFrame:
        """The table of slants.csv."""
        return read_table(self.folder / "solution.nc", "slants")

    @cached_property
    def double_differences(self) -> pd.DataFrame:
        """The residuals from which those of the slants were converted."""
        return read_table(self.folder / "solution.nc", "double_differences")

    @property
    def maps(self) -> "xr.Dataset":
        """ipw.nc, opened lazily."""
        import xarray as xr

        if "ipw.nc" not in self.record["files"]:
            raise InputError("it holds no maps", "Run `gnssmet map` on it.", self.folder)
        return xr.open_dataset(self.folder / "ipw.nc")

    @property
    def warnings(self) -> list[str]:
        """All that limits the results, in plain words."""
        return [warning["message"] for warning in self.record["warnings"]]


def open_run(folder: PathLike) -> Run:
    """The run in a folder that `run`, `solve` or `demo` wrote."""
    return Run(Path(folder), read_record(Path(folder)))


def settings_of(run: Run, overrides: Overrides | None) -> Settings:
    """Those that a run was last mapped with, but for changes to maps and to reading tables."""
    settings = resolve_settings(run.record["settings"], None, overrides)
    if fixed := [key for key in nested(overrides or {}) if key not in ("map", "reading")]:
        cause = f"The {fixed[0]} settings have no effect on a run that is solved"
        raise InputError(cause, "Give them to `gnssmet run` or `gnssmet solve`.")
    return settings
