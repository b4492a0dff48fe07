"""`gnssmet sample`."""

from pathlib import Path
from typing import Annotated

import typer

from gnssmet.cli.options import RunFolder, Set, overrides
from gnssmet.cli.terminal import show_table, working

Points = Annotated[
    Path,
    typer.Argument(metavar="POINTS.csv", help="lat_deg, lon_deg, height_m (ellipsoidal) and time."),
]


def command(run: RunFolder, points: Points, settings: Set = None) -> None:
    """Give IPW and its sigma at places, heights and times.

    The rows keep their order, and are empty outside the network or its time.

    Example: gnssmet sample outputs/my-network points.csv > ipw.csv
    """
    from gnssmet.api.sample import sample

    with working():
        table = sample(run, points, settings=overrides(settings))
    show_table(table)
