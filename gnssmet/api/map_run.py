"""`gnssmet map`."""

from pathlib import Path
from typing import TYPE_CHECKING

from gnssmet.api.open_run import Run, open_run
from gnssmet.config.network import Overrides, PathLike, nested, resolve_settings
from gnssmet.config.settings import MAP_SECTIONS
from gnssmet.core.errors import InputError
from gnssmet.core.notices import Notice
from gnssmet.pipeline.solve import SOLVED_FILES
from gnssmet.storage.commit import read_record, update

if TYPE_CHECKING:
    import xarray as xr

    Given = PathLike | xr.Dataset
from gnssmet.api.run import _add_warnings, _map


def map_run(
    run: PathLike,
    *,
    preset: str | None = None,
    settings: Overrides | None = None,
    pictures: bool = True,
) -> Run:
    """Make the maps, animation and report of a solved run; again, if other settings are given.

    The settings start from those that the run was solved with.
    """
    folder = Path(run)
    read_record(folder)
    with update(folder) as change:
        record = read_record(folder)
        solved = record["solved_with"]
        if fixed := [key for key in nested(settings or {}) if key not in MAP_SECTIONS]:
            resolve_settings(solved, None, settings)  # a misspelt key gets its suggestion first
            cause = f"The {fixed[0]} settings cannot change once a run is solved"
            raise InputError(cause, "Give them to `gnssmet run` or `gnssmet solve`.")
        changed = resolve_settings(solved, preset, settings).model_dump(
            mode="json", include=set(MAP_SECTIONS)
        )
        record["warnings"] = [w for w in record["warnings"] if w["stage"] == "solve"]
        if preset and preset != solved["preset"]:
            note = f"The run was solved without {preset}, so only its map settings apply."
            _add_warnings(record, [Notice("preset", note)], "map")
        _map(change, record, resolve_settings(solved | changed, None, None), pictures)
        change.commit(record, keep=SOLVED_FILES)
    return open_run(folder)
