"""`gnssmet calibrate`."""

from pathlib import Path
from typing import Annotated

import typer

from gnssmet.cli.options import Paths, Set, overrides
from gnssmet.cli.terminal import show_table, working


def command(
    paths: Paths,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="By default outputs/<name>/calibrated.nc.")
    ] = None,
    grid_deg: Annotated[float, typer.Option(metavar="DEG", help="Spacing of the nodes.")] = 5.0,
    free_lapse: Annotated[
        bool, typer.Option("--free-lapse", help="Adjust the lapse rates too.")
    ] = False,
    settings: Set = None,
) -> None:
    """Fit a regional delay model to weather stations.

    Reads ISD-Lite files with isd-history.csv, or weather tables with positions. Prints the scores
    at control stations beside UNB3m's.

    Example: gnssmet calibrate isd/ --out my-region.nc
    """
    from gnssmet.api.calibrate import calibrate

    with working():
        scores = calibrate(
            paths, out, grid_deg=grid_deg, free_lapse=free_lapse, settings=overrides(settings)
        )
    show_table(scores)
    typer.echo(f"Wrote {scores.attrs['file']}", err=True)
