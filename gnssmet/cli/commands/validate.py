"""`gnssmet validate`."""

from pathlib import Path
from typing import Annotated

import typer

from gnssmet.cli.options import RunFolder, Set, overrides
from gnssmet.cli.terminal import show_table, working
from gnssmet.core.errors import InputError


def command(
    run: RunFolder,
    more: Annotated[
        list[Path] | None,
        typer.Argument(metavar="PATH", help="Further references, after --against."),
    ] = None,
    against: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="PATH...",
            help="Sondes, a radiometer, a weather model, another solution or another run.",
        ),
    ] = None,
    distance_km: Annotated[
        float | None,
        typer.Option(
            metavar="KM", help="How far a reference may be from a station; by default 30."
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="For the pairs and their plot; by default RUN/validation."
        ),
    ] = None,
    no_pictures: Annotated[bool, typer.Option("--no-pictures", help="Skip the plot.")] = False,
    settings: Set = None,
) -> None:
    """Score the maps, or the stations against references.

    The maps are scored by leaving out each station in turn.

    Example: gnssmet validate outputs/my-network --against sondes/
    """
    if not against and (more or out or distance_km is not None):
        raise InputError(
            "Further paths, --out and --distance-km are for references", "Add --against."
        )
    with working():
        if against:
            from gnssmet.api.compare import DISTANCE_KM, compare

            table = compare(
                run,
                [
                    *against,
                    *(more or []),
                ],  # an option takes one value; the rest arrive as arguments
                distance_km=DISTANCE_KM if distance_km is None else distance_km,
                out=out,
                pictures=not no_pictures,
                settings=overrides(settings),
            )
        else:
            from gnssmet.api.validate import validate

            table = validate(run, settings=overrides(settings))
    show_table(table)
    for file in table.attrs.get("files", []):
        typer.echo(f"Look at {file}", err=True)
