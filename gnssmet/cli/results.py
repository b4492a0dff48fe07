"""The commands that query a finished run."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option, echo

import gnssmet
from gnssmet.cli.options import (
    RunFolder,
    Set,
    overrides,
)
from gnssmet.cli.terminal import show_files, show_table, working
from gnssmet.core.errors import InputError

Points = Annotated[
    Path,
    Argument(metavar="POINTS.csv", help="lat_deg, lon_deg, height_m (ellipsoidal) and time."),
]


def sample(run: RunFolder, points: Points, settings: Set = None) -> None:
    """Give IPW, its sigma, ZWD and ZTD at places, heights and times.

    The rows keep their order, and an empty one says why.

    Example: gnssmet sample outputs/my-network points.csv > ipw.csv
    """
    with working():
        table = gnssmet.sample(run, points, settings=overrides(settings))
    show_table(table)


def validate(
    run: RunFolder,
    more: Annotated[
        list[Path] | None,
        Argument(metavar="PATH", help="Further references, after --against."),
    ] = None,
    against: Annotated[
        list[Path] | None,
        Option(
            metavar="PATH...",
            help="Sondes, a radiometer, a weather model, another solution or another run.",
        ),
    ] = None,
    distance_km: Annotated[
        float | None,
        Option(metavar="KM", help="How far a reference may be from a station; by default 30."),
    ] = None,
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="For the pairs and their plot; by default RUN/validation."),
    ] = None,
    no_pictures: Annotated[bool, Option("--no-pictures", help="Skip the plot.")] = False,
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
            distance = {} if distance_km is None else {"distance_km": distance_km}
            table = gnssmet.compare(
                run,
                against + (more or []),  # an option takes one value; the rest are arguments
                **distance,
                out=out,
                pictures=not no_pictures,
                settings=overrides(settings),
            )
        else:
            table = gnssmet.validate(run, settings=overrides(settings))
    show_table(table)
    show_files(table)


def tomography(
    run: RunFolder,
    paths: Annotated[
        list[Path] | None,
        Argument(metavar="[PATH...]", help="Sondes, a weather model or surface weather."),
    ] = None,
    points: Annotated[
        Path | None,
        Option(
            metavar="POINTS.csv", help="Print the field at lat_deg, lon_deg, height_m and time."
        ),
    ] = None,
    no_pictures: Annotated[bool, Option("--no-pictures", help="Skip PNGs and animation.")] = False,
    settings: Set = None,
) -> None:
    """Estimate the 3-D field of water vapour, as RUN/vapour.nc.

    With sondes and without --points, it prints the errors by layer, each site left out in turn.

    Example: gnssmet tomography outputs/my-network sondes/ --set tomography.voxel_km=10
    """
    import pandas as pd

    with working():
        result = gnssmet.reconstruct(
            run, paths or (), points=points, settings=overrides(settings), pictures=not no_pictures
        )
    if points:
        show_table(result)
    else:
        echo(result.attrs["comment"], err=True)
        for file in result.attrs["files"]:
            if file.endswith(".csv"):
                show_table(pd.read_csv(file, dtype={"site": str}))
    show_files(result)


COMMANDS = {"sample": sample, "validate": validate, "tomography": tomography}
