"""`gnssmet init`."""

from pathlib import Path
from typing import Annotated

import typer

from gnssmet.cli.options import Paths
from gnssmet.cli.terminal import working

Out = Annotated[
    Path | None, typer.Option(metavar="PATH", help="The file or its folder; by default here.")
]


def command(paths: Paths, out: Out = None) -> None:
    """Write a commented network.toml for some files.

    Example: gnssmet init rinex/ products/
    """
    from gnssmet.api.init import init

    with working():
        written = init(paths, out)
    typer.echo(f"Wrote {written}. Edit it as needed, then: gnssmet run {written}")
