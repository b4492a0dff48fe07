"""The command that writes a run in other programs' formats."""

from pathlib import Path
from typing import Annotated

from typer import Option

import gnssmet
from gnssmet.cli.options import RunFolder, Set, overrides
from gnssmet.cli.terminal import show_table, working
from gnssmet.core.errors import InputError


def export(
    run: RunFolder,
    format: Annotated[
        str,
        Option(
            metavar="F",
            help="swd, sinex-tro, cost716, bufr, little-r, rays, slants-csv, geotiff or gacos.",
        ),
    ],
    to: Annotated[Path, Option(metavar="PATH", help="A file; for geotiff and gacos a folder.")],
    start: Annotated[
        str | None, Option(metavar="TIME", help="First time, such as 2024-02-08T06:00.")
    ] = None,
    end: Annotated[str | None, Option(metavar="TIME", help="Last time.")] = None,
    stations: Annotated[
        list[str] | None, Option(metavar="A,B,...", help="Only these stations.")
    ] = None,
    min_elevation: Annotated[
        float | None, Option(metavar="DEG", help="Only slants at or above this elevation.")
    ] = None,
    voxel_km: Annotated[
        float | None, Option(metavar="KM", help="rays: a voxel's width; by default 10.")
    ] = None,
    heights: Annotated[
        str | None,
        Option(metavar="M,M,...", help="rays: ellipsoidal heights of the layers' faces."),
    ] = None,
    bounds: Annotated[
        str | None, Option(metavar="S,N,W,E", help="rays, gacos: the grid's sides in degrees.")
    ] = None,
    at: Annotated[str | None, Option(metavar="TIME", help="gacos: the time of the image.")] = None,
    no_slants: Annotated[
        bool, Option("--no-slants", help="sinex-tro, cost716: leave the slants out.")
    ] = False,
    settings: Set = None,
) -> None:
    """Write a run's results in a format that other programs read.

    Example: gnssmet export outputs/demo --format rays --to rays.nc --min-elevation 10
    """
    with working():
        files = gnssmet.export(
            run,
            format,
            to,
            start=start,
            end=end,
            stations=",".join(stations) if stations else None,
            min_elevation_deg=min_elevation,
            voxel_km=voxel_km,
            heights_m=_numbers("--heights", heights),
            bounds_deg=_numbers("--bounds", bounds),
            at=at,
            slants=not no_slants,
            settings=overrides(settings),
        )
    show_table(files)


def _numbers(option: str, text: str | None) -> list[float] | None:
    try:
        return None if text is None else [float(word) for word in text.split(",")]
    except ValueError:
        cause = f"{option} {text} is not a list of numbers"
        raise InputError(cause, "Separate them by commas, with a point for decimals.") from None


COMMANDS = {"export": export}
