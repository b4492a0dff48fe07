"""Progress, warnings, tables and summaries."""

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import typer

from gnssmet.core.errors import unwritable
from gnssmet.core.notices import collect, follow_progress, listed

if TYPE_CHECKING:
    import pandas as pd

    from gnssmet.api.open_run import Run

MAX_WARNINGS, MAX_ROWS, MAX_FILES = 25, 200, 4


@contextmanager
def working() -> Iterator[None]:
    """Show the enclosed code's progress, and afterwards its warnings, on standard error."""
    with collect() as notices, _progress():
        yield
    _show_warnings(notice.message for notice in notices)


@contextmanager
def _progress() -> Iterator[None]:
    if not sys.stderr.isatty():  # a log gets one line for each stage
        begun: set[str] = set()

        def log(label: str, _done: int, _total: int) -> None:
            if label not in begun:
                begun.add(label)
                typer.echo(f"{label} ...", err=True)

        with follow_progress(log):
            yield
        return
    from rich.console import Console
    from rich.progress import Progress, TaskID

    tasks: dict[str, TaskID] = {}
    with Progress(console=Console(stderr=True), transient=True) as bars:

        def draw(label: str, done: int, total: int) -> None:
            if label not in tasks:
                tasks[label] = bars.add_task(label)
            bars.update(tasks[label], completed=done, total=total)

        with follow_progress(draw):
            yield


def _show_warnings(messages: Iterable[str]) -> None:
    """Each on its own line of standard error."""
    for message in messages:
        typer.echo(typer.style("Warning: ", fg="yellow") + message, err=True)


@contextmanager
def _output() -> Iterator[None]:
    """Call a full or closed standard output by its name. A reader that has left is no error."""
    remedy = "Send it to a terminal, or to a file on a disk with room."
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise unwritable(error, remedy, "Standard output") from None


def drop_unwritten_output() -> None:
    """Python would try again as it exits, and print a second error."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


@_output()
def show_table(table: "pd.DataFrame") -> None:
    """Aligned for a terminal, and as CSV for anything else."""
    from gnssmet.formats.csv_writer import csv_blocks

    if not sys.stdout.isatty():
        for block in csv_blocks(table):
            typer.echo(block if hasattr(sys.stdout, "buffer") else block.decode(), nl=False)
        return
    import csv

    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    header, *rows = csv.reader(b"".join(csv_blocks(table.head(MAX_ROWS))).decode().splitlines(True))
    shown = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for name, kind in zip(header, table.dtypes, strict=True):
        shown.add_column(
            Text(name), justify="right" if kind.kind in "fi" else "left", overflow="fold"
        )
    for row in rows:
        shown.add_row(*map(Text, row))
    Console().print(shown)
    if len(table) > MAX_ROWS:
        typer.echo(f"{len(table) - MAX_ROWS} more rows; send the output to a file for all of them.")


def show_files(table: "pd.DataFrame") -> None:
    """Name the first files that were written with a table."""
    for file in table.attrs.get("files", [])[:MAX_FILES]:
        typer.echo(f"Look at {file}", err=True)


@_output()
def show_summary(run: "Run") -> None:
    """The warnings, what was made, and where to look."""
    from gnssmet.core.record import RunRecord

    record = RunRecord.model_validate(run.record)
    summary, quality = record.summary, record.quality
    _show_warnings(run.warnings[:MAX_WARNINGS])
    if len(run.warnings) > MAX_WARNINGS:
        _show_warnings([f"{len(run.warnings) - MAX_WARNINGS} more are in run.json."])
    start, end = (time[:16].replace("T", " ") for time in (summary.start, summary.end))
    stations = summary.stations
    lines = {
        "Stations": f"{len(stations)}: {listed(stations)}",
        "Time": f"{start} to {end}",
        "Slants": f"{summary.slants:,}",
    }
    if modelled := summary.modelled_slants:
        how_many = "all" if modelled == summary.slants else f"{modelled:,} of them"
        lines["Slants"] += f", {how_many} only modelled from zenith delays and gradients"
    if (rms_mm := quality.residual_rms_mm) is not None:
        lines["Residuals"] = f"{rms_mm:.1f} mm RMS"
        if quality.ambiguities:
            lines["Residuals"] += f", {quality.ambiguities.fixed_share:.0%} of ambiguities fixed"
    if record.map:
        lines["Maps"] = f"{record.map.frames} frames from {len(record.map.stations)} stations"
    if record.left_out:
        lines["Left out"] = listed(record.left_out)
    look = [
        name
        for name in ("report.html", "ipw.gif", "zenith.csv", "slants.csv")
        if name in record.files
    ]
    lines["Look at"] = "\n            ".join(str(run.folder / name) for name in look)
    typer.secho(record.name + " (simulated)" * record.simulated, bold=True)
    for name, text in lines.items():
        typer.echo(f"  {name:<10}{text}")
