"""The commands that provide a network's files: its settings, downloads, or a simulation."""

import shlex
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import gnssmet
from gnssmet.cli.options import (
    Paths,
    Set,
    overrides,
)
from gnssmet.cli.terminal import show_table, working
from gnssmet.core.notices import listed


def init(
    paths: Paths,
    out: Annotated[
        Path | None, Option(metavar="PATH", help="The file or its folder; by default here.")
    ] = None,
) -> None:
    """Write a commented network.toml for some files.

    Example: gnssmet init rinex/ products/
    """
    with working():
        written = gnssmet.init(paths, out)
    typer.echo(f"Wrote {written}. Edit it as needed, then: gnssmet run {written}")


def fetch(
    network: Annotated[
        str,
        Argument(metavar="NETWORK", help="A network.toml, its folder, or a built-in name."),
    ],
    last_hours: Annotated[
        int | None, Option(metavar="N", help="The hourly files of the last N hours.")
    ] = None,
    settings: Set = None,
) -> None:
    """Download a network's observations and products.

    Example: gnssmet fetch benelux && gnssmet run benelux
    """
    hours = {} if last_hours is None else {"fetch.last_hours": last_hours}
    with working():
        files = gnssmet.fetch(network, settings=overrides(settings) | hours)
    counts = files.groupby(["kind", "grade"], sort=False)["status"].value_counts()
    statuses = counts.unstack(fill_value=0).reindex(
        columns=["fetched", "kept", "missing"], fill_value=0
    )
    show_table(statuses.reset_index())


def simulate(
    network: Annotated[
        str, Argument(metavar="NETWORK", help="A network.toml, or baden-wuerttemberg.")
    ],
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="Where to write; by default outputs/<name>-campaign."),
    ] = None,
    settings: Set = None,
) -> None:
    """Write a synthetic campaign and its truth.

    Example: gnssmet simulate baden-wuerttemberg --set simulation.hours=6
    """
    with working():
        campaign = gnssmet.simulate(network, out, settings=overrides(settings))
    stations, used = campaign.stations["station"], campaign.settings
    typer.secho(f"{campaign.folder} (simulated)", bold=True)
    typer.echo(f"  Stations  {len(stations)}: {listed(stations)}")
    typer.echo(f"  Time      {used.hours:g} h from {used.start:%Y-%m-%d %H:%M}")
    typer.echo(f"  Truth     {campaign.folder / 'truth.nc'}")
    typer.echo(f"  Next      gnssmet run {shlex.quote(str(campaign.folder))}")


COMMANDS = {"init": init, "fetch": fetch, "simulate": simulate}
