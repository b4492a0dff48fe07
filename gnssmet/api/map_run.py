"""The second half of the main job."""

from contextlib import nullcontext

from gnssmet.api.open_run import Run, open_run, stored_run
from gnssmet.config.network import Overrides, PathLike, nested, resolve_settings
from gnssmet.config.settings import MAP_SECTIONS, Settings
from gnssmet.core.errors import InputError
from gnssmet.core.notices import Notice
from gnssmet.core.record import RunRecord
from gnssmet.formats.vapour_file import VAPOUR_FILES
from gnssmet.pipeline.maps import map_stage
from gnssmet.pipeline.pictures import importing_matplotlib, picture_stage
from gnssmet.storage.commit import updating
from gnssmet.storage.runs import SOLVED_FILES, commit_run, read_record


def map_run(
    run: PathLike,
    *,
    preset: str | None = None,
    settings: Overrides | None = None,
    pictures: bool = True,
) -> Run:
    """Make the maps, animation and report of a solved run; again, if other settings are given.

    The settings start from those that the run was solved with.
    Raises InputError for a Run whose folder holds another solution by now.
    """
    given = stored_run(run)
    with updating(given.folder) as update:
        record = read_record(update.folder).without_maps()
        if isinstance(run, Run) and not record.has_solution_of(given.record):
            remedy = "Solve this run again, or give the folder to map what it holds now."
            raise InputError("another run has replaced this one", remedy, given.folder)
        chosen = _map_settings(record, preset, settings)
        if preset and preset != record.solved_with["preset"]:
            note = f"The run was solved without {preset}, so only its map settings apply."
            record = record.with_stage("map", [Notice("preset", note)], {})
        with importing_matplotlib() if pictures else nullcontext():
            record, _ = map_stage(update, record, chosen)
        if pictures:
            record = picture_stage(update, record, chosen)
        commit_run(update, record, keep=(*SOLVED_FILES, *VAPOUR_FILES))
        return open_run(update.folder)


def _map_settings(record: RunRecord, preset: str | None, overrides: Overrides | None) -> Settings:
    """Those of the solution, with the changes that need no new one."""
    solved = record.solved_with
    changed = resolve_settings(solved, preset, overrides)
    if fixed := [key for key in nested(overrides or {}) if key not in MAP_SECTIONS]:
        cause = f"The {fixed[0]} settings cannot change once a run is solved"
        raise InputError(cause, "Give them to `gnssmet run` or `gnssmet solve`.")
    sections = changed.model_dump(mode="json", include=set(MAP_SECTIONS))
    return resolve_settings(solved | sections, None, None)
