"""The commands that provide a network's files: its settings, downloads, or a simulation."""

import shlex
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import gnssmet
from gnssmet.cli.options import (
    Set,
    overrides,
)
from gnssmet.cli.terminal import show_table, working
from gnssmet.core.notices import listed


def init(
    paths: Annotated[
        list[Path] | None, Argument(metavar="PATH...", help="Files or folders, if you have any.")
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="PATH", help="The file or its folder; by default here.")
    ] = None,
    bounds: Annotated[
        str | None, Option(metavar="S,N,W,E", help="A region whose stations are to be fetched.")
    ] = None,
    start: Annotated[str | None, Option(metavar="TIME", help="Such as 2024-07-09.")] = None,
    end: Annotated[
        str | None, Option(metavar="TIME", help="For a region, by default a day later.")
    ] = None,
    source: Annotated[
        str | None, Option(metavar="NAME", help="rinex, the default; or ngl for finished delays.")
    ] = None,
) -> None:
    """Write a commented network.toml for some files, or for a region.

    Example: gnssmet init --bounds 50,54,3,8 --start 2024-07-09 --source ngl
    """
    with working():
        written = gnssmet.init(paths or (), out, bounds=bounds, start=start, end=end, source=source)
    command = f"gnssmet run {shlex.quote(str(written))}" + " --fetch" * (bounds is not None)
    typer.echo(f"Wrote {written}. Edit it as needed, then: {command}")


def fetch(
    network: Annotated[
        str,
        Argument(metavar="PATH", help="A file, a folder, a network.toml, or a built-in name."),
    ],
    more: Annotated[
        list[str] | None, Argument(metavar="PATH...", help="Further files or folders.")
    ] = None,
    last_hours: Annotated[
        int | None, Option(metavar="N", help="The hourly files of the last N hours.")
    ] = None,
    settings: Set = None,
) -> None:
    """Download what the inputs lack, without running them.

    Example: gnssmet fetch my-rinex/ && gnssmet run my-rinex/
    """
    hours = {} if last_hours is None else {"fetch.last_hours": last_hours}
    with working():
        files = gnssmet.fetch([network, *(more or [])], settings=overrides(settings) | hours)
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
