"""`gnssmet simulate`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from gnssmet.cli.options import Set, overrides
from gnssmet.cli.terminal import working
from gnssmet.core.notices import listed


def command(
    network: Annotated[
        str, typer.Argument(metavar="NETWORK", help="A network.toml, or baden-wuerttemberg.")
    ],
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where to write; by default outputs/<name>-campaign."),
    ] = None,
    settings: Set = None,
) -> None:
    """Write a synthetic campaign and its truth.

    Example: gnssmet simulate baden-wuerttemberg --set simulation.hours=6
    """
    from gnssmet.api.simulate import simulate
    from gnssmet.simulation.files import TRUTH_FILE

    with working():
        campaign = simulate(network, out, settings=overrides(settings))
    stations, used = campaign.stations["station"], campaign.settings
    typer.secho(f"{campaign.folder} (simulated)", bold=True)
    typer.echo(f"  Stations  {len(stations)}: {listed(stations)}")
    typer.echo(f"  Time      {used.hours:g} h from {used.start:%Y-%m-%d %H:%M}")
    typer.echo(f"  Truth     {campaign.folder / TRUTH_FILE}")
    typer.echo(f"  Next      gnssmet run {shlex.quote(str(campaign.folder))}")
