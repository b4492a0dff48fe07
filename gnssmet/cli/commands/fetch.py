"""`gnssmet fetch`."""

from typing import Annotated

import typer

from gnssmet.cli.options import Set, overrides
from gnssmet.cli.terminal import show_table, working


def command(
    network: Annotated[
        str,
        typer.Argument(metavar="NETWORK", help="A network.toml, its folder, or a built-in name."),
    ],
    last_hours: Annotated[
        int | None, typer.Option(metavar="N", help="The hourly files of the last N hours.")
    ] = None,
    settings: Set = None,
) -> None:
    """Download a network's observations and products.

    Example: gnssmet fetch benelux && gnssmet run benelux
    """
    from gnssmet.api.fetch import fetch

    hours = {} if last_hours is None else {"fetch.last_hours": last_hours}
    with working():
        files = fetch(network, settings=overrides(settings) | hours)
    counts = files.groupby(["kind", "grade"], sort=False)["status"].value_counts()
    statuses = counts.unstack(fill_value=0).reindex(
        columns=["fetched", "kept", "missing"], fill_value=0
    )
    show_table(statuses.reset_index())
