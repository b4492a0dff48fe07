"""The `gnssmet` program."""

import gc
import pkgutil
import sys
from importlib import import_module
from typing import Annotated

import typer

from gnssmet.cli import commands
from gnssmet.core.errors import InputError
from gnssmet.core.version import __version__

FIRST = ("demo", "run", "solve", "map", "check", "init", "sample", "validate", "export")

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"gnssmet {__version__}")
        raise typer.Exit


@app.callback()
def _program(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Water-vapour maps and slant water from a regional GNSS network.

    Start with `gnssmet demo`, then point `gnssmet run` at a folder of your own files.
    """


_found = [module.name for module in pkgutil.iter_modules(commands.__path__)]
for _name in [*(n for n in FIRST if n in _found), *(n for n in _found if n not in FIRST)]:
    app.command(_name)(import_module(f"{commands.__name__}.{_name}").command)


def main(arguments: list[str] | None = None) -> None:
    """Exit with 0 on success, and with 2 and one message on bad input."""
    gc.set_threshold(50_000)  # importing the libraries would set off hundreds of idle collections
    try:
        app(arguments, prog_name="gnssmet")
    except InputError as error:
        typer.echo(f"Error: {error}", err=True)
        sys.exit(2)
    except MemoryError:
        remedy = "Try fewer stations, a longer estimation.interval_s or a coarser grid."
        typer.echo(f"Error: There is not enough memory. {remedy}", err=True)
        sys.exit(2)
    finally:
        if arguments is None:
            gc.freeze()  # the process ends here, and need not collect first
