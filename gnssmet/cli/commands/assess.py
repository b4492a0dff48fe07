"""`gnssmet assess`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from gnssmet.cli.options import Paths, Set, overrides
from gnssmet.cli.terminal import show_table, working

FOR_A_TERMINAL = ["part", "model", "bias_mm", "scatter_mm", "rms_mm", "beyond_20cm_pct"]


def command(
    paths: Paths,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="For tables and plots; by default outputs/<name>."),
    ] = None,
    no_pictures: Annotated[bool, typer.Option("--no-pictures", help="Skip the plots.")] = False,
    settings: Set = None,
) -> None:
    """Score the delay models against traced soundings.

    Prints each model less the traced delays, and fits the mean temperature for weather.tm.
    A calibrated grid among the paths is scored too. An SP3 or navigation file gives the height
    errors a real constellation.

    Example: gnssmet assess sondes/ my-region.nc igs21385.sp3
    """
    from gnssmet.api.assess import assess

    with working():
        scores = assess(paths, out, pictures=not no_pictures, settings=overrides(settings))
    if sys.stdout.isatty():  # all columns would not fit
        marked = scores["model"].where(scores["checked"], scores["model"] + "*")
        show_table(scores.assign(model=marked)[FOR_A_TERMINAL])
        typer.echo("Model less traced, the best first. * is unchecked against its source.")
    else:
        show_table(scores)
    for note in scores.attrs["notes"]:
        typer.echo(note, err=True)
    files = scores.attrs["files"]
    typer.echo(f"Wrote {len(files)} files to {Path(files[0]).parent}", err=True)
