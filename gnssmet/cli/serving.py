"""The command that starts the service."""

import logging
from contextlib import suppress
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import gnssmet
from gnssmet.cli.options import Fetch, NoPictures, Out, Preset, Set, overrides


def serve(
    paths: Annotated[
        list[Path] | None,
        Argument(metavar="[PATH...]", help="Runs, networks, sondes and weather models."),
    ] = None,
    host: Annotated[
        str, Option(metavar="H", help="Any but loopback needs a token or --public.")
    ] = "127.0.0.1",
    port: Annotated[int, Option(metavar="N", help="0 takes any free one.")] = 8000,
    watch: Annotated[
        bool, Option("--watch", help="Run a network again when files arrive.")
    ] = False,
    fetch: Fetch = False,
    last_days: Annotated[
        int | None, Option(metavar="N", help="Run only the last N days, today included.")
    ] = None,
    token: Annotated[
        str | None,
        Option(metavar="TEXT", help="Demand it of each request; safer in GNSSMET_TOKEN."),
    ] = None,
    public: Annotated[bool, Option("--public", help="Admit anyone, without a token.")] = False,
    out: Out = None,
    preset: Preset = None,
    settings: Set = None,
    no_pictures: NoPictures = False,
) -> None:
    """Serve maps and ray tracing as a web page and an HTTP API.

    Without a path it serves the demo. Ctrl-C ends it.

    Example: gnssmet serve my-network/ era5.nc --watch
    """
    log, handler = logging.getLogger("gnssmet.serve"), logging.StreamHandler()
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        with suppress(KeyboardInterrupt):
            gnssmet.serve(
                paths or (),
                host=host,
                port=port,
                watch=watch,
                fetch=fetch,
                token=token,
                public=public,
                out=out,
                last_days=last_days,
                preset=preset,
                settings=overrides(settings),
                pictures=not no_pictures,
            )
    finally:
        log.removeHandler(handler)


COMMANDS = {"serve": serve}
