"""A finished run, read from its folder on demand."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from gnssmet.config.network import Overrides, PathLike, nested, resolve_settings
from gnssmet.config.settings import Settings
from gnssmet.core.errors import InputError
from gnssmet.core.record import SOLUTION_KEYS
from gnssmet.storage.runs import StoredRun, open_stored

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, repr=False)
class Run:
    """The results in a run folder. docs/outputs.md explains the columns and variables.

    It goes on giving its own tables and maps after a later run has replaced them in the folder.
    Where it cannot, as on Windows, it raises InputError.
    """

    folder: Path
    record: dict[str, Any]
    """The content of run.json."""

    def __repr__(self) -> str:
        return f"Run({str(self.folder)!r})"

    def __fspath__(self) -> str:
        return str(self.folder)

    @cached_property
    def stations(self) -> pd.DataFrame:
        """The antennas' positions, and `receiver`, `antenna`, `radome` and `domes` where known."""
        return self._stored.table("stations")

    @cached_property
    def zenith(self) -> pd.DataFrame:
        """The table of zenith.csv."""
        return self._stored.table("zenith")

    @cached_property
    def slants(self) -> pd.DataFrame:
        """The table of slants.csv."""
        return self._stored.table("slants")

    @cached_property
    def double_differences(self) -> pd.DataFrame:
        """The residuals from which those of the slants were converted."""
        return self._stored.table("double_differences")

    @property
    def maps(self) -> "xr.Dataset":
        """ipw.nc, opened lazily."""
        return self._stored.maps()

    @property
    def warnings(self) -> list[str]:
        """All that limits the results, in plain words."""
        return [warning["message"] for warning in self.record["warnings"]]

    @cached_property
    def _stored(self) -> StoredRun:
        """Set by `open_run`. Only a Run that was constructed directly comes here."""
        stored = open_stored(self.folder)
        now = stored.record.as_dict()
        if any(self.record.get(key, now[key]) != now[key] for key in SOLUTION_KEYS):
            raise InputError("another run has replaced this one", "Open it again.", self.folder)
        return stored


def open_run(folder: PathLike) -> Run:
    """The run that a folder of `run`, `solve` or `demo` holds now."""
    stored = open_stored(Path(folder))
    run = Run(stored.folder, stored.record.as_dict())
    vars(run)["_stored"] = stored
    return run


def stored_run(run: PathLike) -> StoredRun:
    """What a function's argument `run` stands for.

    A folder stands for the run that it holds now. A Run stands for its own solution, with the
    latest maps that were made of it.
    """
    if not isinstance(run, Run):
        return open_stored(Path(run))
    with suppress(InputError):
        now = open_stored(run.folder)
        if now.record.map and now.record.has_solution_of(run._stored.record):
            return now
    return run._stored


def settings_of(run: StoredRun, overrides: Overrides | None) -> Settings:
    """Those that a run was last mapped with, but for changes to maps and to reading tables."""
    settings = resolve_settings(run.record.settings, None, overrides)
    if fixed := [key for key in nested(overrides or {}) if key not in ("map", "reading")]:
        cause = f"The {fixed[0]} settings have no effect on a run that is solved"
        raise InputError(cause, "Give them to `gnssmet run` or `gnssmet solve`.")
    return settings
