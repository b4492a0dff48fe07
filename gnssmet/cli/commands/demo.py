"""`gnssmet demo`."""

from pathlib import Path
from typing import Annotated

import typer

from gnssmet.cli.options import NoPictures, Preset, Set, overrides
from gnssmet.cli.terminal import show_summary, working


def command(
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The run's folder; by default outputs/demo.")
    ] = None,
    preset: Preset = None,
    settings: Set = None,
    no_pictures: NoPictures = False,
) -> None:
    """Simulate a day of 16 stations and run it. Needs no files and no network.

    Example: gnssmet demo --set simulation.seed=7
    """
    from gnssmet.api.demo import demo

    with working():
        result = demo(out, preset=preset, settings=overrides(settings), pictures=not no_pictures)
    show_summary(result)
