"""The commands that make a run, and `check`, which says beforehand what it would lack."""

from pathlib import Path
from typing import Annotated

from typer import Option

import gnssmet
from gnssmet.cli.options import (
    Fetch,
    NoPictures,
    Out,
    Paths,
    Preset,
    RunFolder,
    Scheduler,
    Set,
    Workers,
    overrides,
)
from gnssmet.cli.terminal import show_summary, show_table, working


def demo(
    out: Annotated[
        Path | None, Option(metavar="DIR", help="The run's folder; by default outputs/demo.")
    ] = None,
    preset: Preset = None,
    settings: Set = None,
    no_pictures: NoPictures = False,
) -> None:
    """Simulate a day of 16 stations and run it. Needs no files and no network.

    Example: gnssmet demo --set simulation.seed=7
    """
    with working():
        result = gnssmet.demo(
            out, preset=preset, settings=overrides(settings), pictures=not no_pictures
        )
    show_summary(result)


def run(
    paths: Paths,
    out: Out = None,
    preset: Preset = None,
    settings: Set = None,
    no_pictures: NoPictures = False,
    workers: Workers = 1,
    scheduler: Scheduler = None,
    fetch: Fetch = False,
) -> None:
    """Solve a network and map it: the main job.

    Example: gnssmet run my-rinex/ --fetch --set map.grid_km=2
    """
    with working():
        result = gnssmet.run(
            paths,
            out,
            preset=preset,
            settings=overrides(settings),
            workers=workers,
            scheduler=scheduler,
            fetch=fetch,
            pictures=not no_pictures,
        )
    show_summary(result)


def solve(
    paths: Paths,
    out: Out = None,
    preset: Preset = None,
    settings: Set = None,
    no_pictures: NoPictures = False,
    workers: Workers = 1,
    scheduler: Scheduler = None,
    fetch: Fetch = False,
) -> None:
    """Turn observations or another program's delays into water.

    Solving draws nothing, so --no-pictures changes nothing here.

    Example: gnssmet solve my-network/ --set estimation.interval_s=30
    """
    with working():
        result = gnssmet.solve(
            paths,
            out,
            preset=preset,
            settings=overrides(settings),
            workers=workers,
            scheduler=scheduler,
            fetch=fetch,
        )
    show_summary(result)


def map_run(
    run: RunFolder, preset: Preset = None, settings: Set = None, no_pictures: NoPictures = False
) -> None:
    """Make the maps, animation and report of a solved run.

    Example: gnssmet map outputs/my-network --set map.frame_min=3
    """
    with working():
        result = gnssmet.map_run(
            run, preset=preset, settings=overrides(settings), pictures=not no_pictures
        )
    show_summary(result)


def check(paths: Paths, preset: Preset = None, settings: Set = None, fetch: Fetch = False) -> None:
    """Say what was recognised, what is missing, and what that costs.

    The cost is in mm of IPW, at one sigma. Nothing is solved or written.

    Example: gnssmet check my-network/
    """
    with working():
        findings = gnssmet.check(paths, preset=preset, settings=overrides(settings), fetch=fetch)
    show_table(findings)


COMMANDS = {"demo": demo, "run": run, "solve": solve, "map": map_run, "check": check}
