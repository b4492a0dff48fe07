"""`gnssmet map`."""

from gnssmet.cli.options import NoPictures, Preset, RunFolder, Set, overrides
from gnssmet.cli.terminal import show_summary, working


def command(
    run: RunFolder, preset: Preset = None, settings: Set = None, no_pictures: NoPictures = False
) -> None:
    """Make the maps, animation and report of a solved run.

    Example: gnssmet map outputs/my-network --set map.frame_min=3
    """
    from gnssmet.api.map_run import map_run

    with working():
        result = map_run(run, preset=preset, settings=overrides(settings), pictures=not no_pictures)
    show_summary(result)
