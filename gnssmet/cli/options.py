"""Arguments that several commands share."""

import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer

from gnssmet.core.errors import InputError

Paths = Annotated[
    list[Path], typer.Argument(metavar="PATH...", help="Files, folders or a network.toml.")
]
RunFolder = Annotated[Path, typer.Argument(metavar="RUN", help="A run's folder.")]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="The run's folder; by default outputs/<name>.")
]
Preset = Annotated[str | None, typer.Option(metavar="NAME", help="luo2008: the paper's method.")]
Set = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Override a setting of network.toml; can be repeated."
    ),
]
Workers = Annotated[int, typer.Option(metavar="N", help="Solve days or clusters in N processes.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Send them to a Dask scheduler instead.")
]
Fetch = Annotated[bool, typer.Option("--fetch", help="First download what the inputs lack.")]
NoPictures = Annotated[bool, typer.Option("--no-pictures", help="Skip PNGs, animation and report.")]


def overrides(assignments: list[str] | None) -> dict[str, Any]:
    """The settings of `--set`. A value is text, which its setting converts, or a TOML list."""
    parsed: dict[str, Any] = {}
    for assignment in assignments or []:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not (key and equals):
            raise InputError(
                f"--set {assignment} is not KEY=VALUE", "Write, for example, map.grid_km=2."
            )
        try:
            parsed[key] = tomllib.loads(f"value = {text}")["value"] if text[:1] in "[{\"'" else text
        except tomllib.TOMLDecodeError:
            parsed[key] = text.strip("[]")
    return parsed
