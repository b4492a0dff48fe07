"""The `gnssmet` program."""

import gc
import os
import sys
from typing import Annotated, NoReturn

import typer

from gnssmet.cli import export, models, networks, results, running, serving
from gnssmet.cli.terminal import drop_unwritten_output
from gnssmet.core.errors import InputError
from gnssmet.core.process import tune_process
from gnssmet.core.version import __version__
from gnssmet.storage.faults import keeping_tracebacks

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


for _module in (running, networks, results, export, models, serving):
    for _name, _command in _module.COMMANDS.items():
        app.command(_name)(_command)


def main(arguments: list[str] | None = None) -> None:
    """Exit with 0 on success, 2 on bad input, and 1 on a fault of gnssmet's own."""
    if arguments is None:
        tune_process()
    if sys.stdout is None:  # it is closed; now each write fails as an OSError
        sys.stdout = os.fdopen(os.open(os.devnull, os.O_RDONLY), "w")
    try:
        with keeping_tracebacks(None):  # unless the job has kept it in its own folder
            app(arguments, prog_name="gnssmet")
    except (InputError, OSError, Warning) as error:
        _fail(str(error), 2)
    except MemoryError:
        remedy = "Try fewer stations, a longer estimation.interval_s or a coarser grid."
        _fail(f"There is not enough memory. {remedy}", 2)
    except Exception as error:
        fault = f"This is a fault in gnssmet, not in your files ({type(error).__name__}: {error})."
        _fail("\n".join([fault, *error.__notes__]), 1)
    finally:
        if arguments is None:
            gc.freeze()  # the process ends here, and need not collect first


def _fail(message: str, code: int) -> NoReturn:
    drop_unwritten_output()
    typer.echo(f"Error: {message}", err=True)
    sys.exit(code)
