"""`gnssmet solve`."""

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
    """Turn observations or another program's delays into water.

    Solving draws nothing, so --no-pictures changes nothing here.

    Example: gnssmet solve my-network/ --set estimation.interval_s=30
    """
    from gnssmet.api.solve import solve

    with working():
        result = solve(
            paths,
            out,
            preset=preset,
            settings=overrides(settings),
            workers=workers,
            scheduler=scheduler,
        )
    show_summary(result)
