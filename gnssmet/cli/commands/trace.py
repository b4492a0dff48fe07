"""`gnssmet trace`."""

from pathlib import Path
from typing import Annotated

import typer

from gnssmet.cli.options import Paths, Set, overrides
from gnssmet.cli.terminal import show_table, working
from gnssmet.core.errors import InputError

MOST_FILES_NAMED = 4


def _number(metavar: str, text: str) -> object:
    return typer.Option(metavar=metavar, help=text)


def command(
    paths: Paths,
    points: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A table of lat_deg, lon_deg, height_m and time."),
    ] = None,
    lat: Annotated[float | None, _number("DEG", "Latitude of one point.")] = None,
    lon: Annotated[float | None, _number("DEG", "Its longitude.")] = None,
    height: Annotated[float | None, _number("M", "Its height above the ellipsoid.")] = None,
    time: Annotated[
        str | None, typer.Option("--time", metavar="TIME", help="Its time; by default every epoch.")
    ] = None,
    elevation: Annotated[
        float | None, _number("DEG", "Add a slant ray at this vacuum elevation.")
    ] = None,
    apparent: Annotated[
        bool, typer.Option("--apparent", help="The elevation is that at which the ray arrives.")
    ] = False,
    azimuth: Annotated[
        float | None, _number("DEG", "Add what a model's gradients give that ray.")
    ] = None,
    vmf1: Annotated[bool, typer.Option("--vmf1", help="Add the coefficients of VMF1.")] = False,
    pairs: Annotated[
        bool, typer.Option("--pairs", help="Trace from each sonde toward the others of its time.")
    ] = False,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="For a grid's maps; by default outputs/<name>-traced."),
    ] = None,
    altitude: Annotated[
        float | None, _number("M", "Map this height above sea level, not the terrain.")
    ] = None,
    no_pictures: Annotated[
        bool, typer.Option("--no-pictures", help="Write only traced.nc.")
    ] = False,
    settings: Set = None,
) -> None:
    """Trace delays and water through soundings or a weather model.

    Soundings give a row each. A weather model gives a row for each point or, without points,
    maps of its whole grid.

    Example: gnssmet trace era5.nc --lat 47.5 --lon 19.1 --height 180 --elevation 5
    """
    import pandas as pd

    from gnssmet.api.trace import trace

    place = {"lat_deg": lat, "lon_deg": lon, "height_m": height, "time": time}
    stated = {name: [value] for name, value in place.items() if value is not None}
    if stated and (points or None in (lat, lon, height)):
        remedy = "Give either --points, or --lat, --lon and --height with or without --time."
        raise InputError("The point is incomplete, or given twice", remedy)
    with working():
        table = trace(
            paths,
            pd.DataFrame(stated) if stated else points,
            elevation_deg=elevation,
            apparent=apparent,
            azimuth_deg=azimuth,
            vmf1=vmf1,
            pairs=pairs,
            out=out,
            altitude_m=altitude,
            pictures=not no_pictures,
            settings=overrides(settings),
        )
    show_table(table)
    for file in table.attrs.get("files", [])[:MOST_FILES_NAMED]:
        typer.echo(f"Look at {file}", err=True)
