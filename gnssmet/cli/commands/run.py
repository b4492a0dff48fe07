"""`gnssmet run`."""

from gnssmet.cli.options import NoPictures, Out, Paths, Preset, Set, overrides
from gnssmet.cli.terminal import show_summary, working


def command(
    paths: Paths,
    out: Out = None,
    preset: Preset = None,
    settings: Set = None,
    no_pictures: NoPictures = False,
) -> None:
    """Solve a network and map it: the main job.

    Example: gnssmet run my-network/ --set map.grid_km=2
    """
    from gnssmet.pipeline.jobs import run

    with working():
        result = run(
            paths, out, preset=preset, settings=overrides(settings), pictures=not no_pictures
        )
    show_summary(result)
