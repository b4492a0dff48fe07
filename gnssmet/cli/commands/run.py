"""`gnssmet run`."""

from gnssmet.cli.options import NoPictures, Out, Paths, Preset, Scheduler, Set, Workers, overrides
from gnssmet.cli.terminal import show_summary, working


def command(
    paths: Paths,
    out: Out = None,
    preset: Preset = None,
    settings: Set = None,
    no_pictures: NoPictures = False,
    workers: Workers = 1,
    scheduler: Scheduler = None,
) -> None:
    """Solve a network and map it: the main job.

    Example: gnssmet run my-network/ --set map.grid_km=2
    """
    from gnssmet.api.run import run

    with working():
        result = run(
            paths,
            out,
            preset=preset,
            settings=overrides(settings),
            workers=workers,
            scheduler=scheduler,
            pictures=not no_pictures,
        )
    show_summary(result)
