"""The commands for ray tracing and delay models, which need no GNSS observations."""

import sys
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

import gnssmet
from gnssmet.cli.options import (
    Paths,
    Set,
    overrides,
)
from gnssmet.cli.terminal import show_files, show_table, working
from gnssmet.core.errors import InputError

TERMINAL_SCORES = ["part", "model", "bias_mm", "scatter_mm", "rms_mm", "beyond_20cm_pct"]


def trace(
    paths: Paths,
    points: Annotated[
        Path | None,
        Option(metavar="FILE", help="A table of lat_deg, lon_deg, height_m and time."),
    ] = None,
    lat: Annotated[float | None, Option(metavar="DEG", help="Latitude of one point.")] = None,
    lon: Annotated[float | None, Option(metavar="DEG", help="Its longitude.")] = None,
    height: Annotated[
        float | None, Option(metavar="M", help="Its height above the ellipsoid.")
    ] = None,
    time: Annotated[
        str | None, Option("--time", metavar="TIME", help="Its time; by default every epoch.")
    ] = None,
    elevation: Annotated[
        float | None, Option(metavar="DEG", help="Add a slant ray at this vacuum elevation.")
    ] = None,
    apparent: Annotated[
        bool, Option("--apparent", help="The elevation is that at which the ray arrives.")
    ] = False,
    azimuth: Annotated[
        float | None, Option(metavar="DEG", help="Add what a model's gradients give that ray.")
    ] = None,
    vmf1: Annotated[bool, Option("--vmf1", help="Add the coefficients of VMF1.")] = False,
    pairs: Annotated[
        bool, Option("--pairs", help="Trace from each sonde toward the others of its time.")
    ] = False,
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="For a grid's maps; by default outputs/<name>-traced."),
    ] = None,
    altitude: Annotated[
        float | None, Option(metavar="M", help="Map this height above sea level, not the terrain.")
    ] = None,
    no_pictures: Annotated[bool, Option("--no-pictures", help="Write only traced.nc.")] = False,
    settings: Set = None,
) -> None:
    """Trace delays and water through soundings or a weather model.

    Soundings give a row each. A weather model gives a row for each point or, without points,
    maps of its whole grid.

    Example: gnssmet trace era5.nc --lat 47.5 --lon 19.1 --height 180 --elevation 5
    """
    import pandas as pd

    place = {"lat_deg": lat, "lon_deg": lon, "height_m": height, "time": time}
    stated = {name: [value] for name, value in place.items() if value is not None}
    if stated and (points or None in (lat, lon, height)):
        remedy = "Give either --points, or --lat, --lon and --height with or without --time."
        raise InputError("The point is incomplete, or given twice", remedy)
    with working():
        table = gnssmet.trace(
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
    show_files(table)


def delay(
    model: Annotated[str, Option(metavar="NAME", help="A model, or a calibrated grid's file.")],
    lat: Annotated[float, Option(metavar="DEG", help="Latitude, north positive.")],
    lon: Annotated[float, Option(metavar="DEG", help="Longitude, east positive.")],
    height: Annotated[float, Option(metavar="M", help="Height above sea level.")],
    date: Annotated[str, Option(metavar="TIME", help="2024-02-08 or 2024-02-08T06:00.")],
    elevation: Annotated[float, Option(metavar="DEG", help="Of the slant delay.")] = 90.0,
    pressure: Annotated[float | None, Option(metavar="HPA", help="At that height.")] = None,
    temperature: Annotated[float | None, Option(metavar="K", help="At that height.")] = None,
    humidity: Annotated[float | None, Option(metavar="PERCENT", help="Relative humidity.")] = None,
    vapour: Annotated[
        float | None, Option(metavar="HPA", help="Vapour pressure, in place of the humidity.")
    ] = None,
) -> None:
    """Print one model's zenith and slant delays.

    From surface values: saastamoinen, hopfield, baby, askne-nordius, berman70, berman74,
    berman-tmod, callahan, chao, ifadis, unb98zw, unb3-surface. Without any: unb3, unb3m, rtca,
    nato, waas1995. For the mean temperature: bevis, mendes.

    Example: gnssmet delay --model unb3m --lat 49 --lon 8.4 --height 170 --date 2024-07-01
    """
    with working():
        table = gnssmet.delay(
            model,
            lat,
            lon,
            height,
            date,
            elevation,
            pressure_hpa=pressure,
            temperature_k=temperature,
            humidity_pct=humidity,
            vapour_hpa=vapour,
        )
    show_table(table)


def assess(
    paths: Paths,
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="For tables and plots; by default outputs/<name>."),
    ] = None,
    no_pictures: Annotated[bool, Option("--no-pictures", help="Skip the plots.")] = False,
    settings: Set = None,
) -> None:
    """Score the delay models against traced soundings.

    Prints each model minus the traced delays, and fits the mean temperature for weather.tm.
    A calibrated grid among the paths is scored too. An SP3 or navigation file gives the height
    errors a real constellation.

    Example: gnssmet assess sondes/ my-region.nc igs21385.sp3
    """
    with working():
        scores = gnssmet.assess(paths, out, pictures=not no_pictures, settings=overrides(settings))
    if sys.stdout.isatty():  # all columns would not fit
        marked = scores["model"].where(scores["checked"], scores["model"] + "*")
        show_table(scores.assign(model=marked)[TERMINAL_SCORES])
        typer.echo("Model minus ray-traced, the best first. * is unchecked against its source.")
    else:
        show_table(scores)
    for note in scores.attrs["notes"]:
        typer.echo(note, err=True)
    files = scores.attrs["files"]
    typer.echo(f"Wrote {len(files)} files to {Path(files[0]).parent}", err=True)


def calibrate(
    paths: Paths,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="By default outputs/<name>/calibrated.nc.")
    ] = None,
    grid_deg: Annotated[float, Option(metavar="DEG", help="Spacing of the nodes.")] = 5.0,
    free_lapse: Annotated[bool, Option("--free-lapse", help="Adjust the lapse rates too.")] = False,
    settings: Set = None,
) -> None:
    """Fit a regional delay model to weather stations.

    Reads GHCNh files, ISD-Lite files with isd-history.csv, or weather tables with positions.
    Prints the scores at control stations beside UNB3m's.

    Example: gnssmet calibrate isd/ --out my-region.nc
    """
    with working():
        scores = gnssmet.calibrate(
            paths, out, grid_deg=grid_deg, free_lapse=free_lapse, settings=overrides(settings)
        )
    show_table(scores)
    typer.echo(f"Wrote {scores.attrs['file']}", err=True)


COMMANDS = {"trace": trace, "delay": delay, "assess": assess, "calibrate": calibrate}
