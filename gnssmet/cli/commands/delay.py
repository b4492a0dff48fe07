"""`gnssmet delay`."""

from typing import Annotated

import typer

from gnssmet.cli.terminal import show_table, working


def command(
    model: Annotated[
        str, typer.Option(metavar="NAME", help="A model, or a calibrated grid's file.")
    ],
    lat: Annotated[float, typer.Option(metavar="DEG", help="Latitude, north positive.")],
    lon: Annotated[float, typer.Option(metavar="DEG", help="Longitude, east positive.")],
    height: Annotated[float, typer.Option(metavar="M", help="Height above sea level.")],
    date: Annotated[str, typer.Option(metavar="TIME", help="2024-02-08 or 2024-02-08T06:00.")],
    elevation: Annotated[float, typer.Option(metavar="DEG", help="Of the slant delay.")] = 90.0,
    pressure: Annotated[float | None, typer.Option(metavar="HPA", help="At that height.")] = None,
    temperature: Annotated[float | None, typer.Option(metavar="K", help="At that height.")] = None,
    humidity: Annotated[
        float | None, typer.Option(metavar="PERCENT", help="Relative humidity.")
    ] = None,
    vapour: Annotated[
        float | None, typer.Option(metavar="HPA", help="Vapour pressure, in place of the humidity.")
    ] = None,
) -> None:
    """Print one model's zenith and slant delays.

    From surface values: saastamoinen, hopfield, baby, askne-nordius, berman70, berman74,
    berman-tmod, callahan, chao, ifadis, unb98zw, unb3-surface. Without any: unb3, unb3m, rtca,
    nato, waas1995. For the mean temperature: bevis, mendes.

    Example: gnssmet delay --model unb3m --lat 49 --lon 8.4 --height 170 --date 2024-07-01
    """
    from gnssmet.api.delay import delay

    with working():
        table = delay(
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
