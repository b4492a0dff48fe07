"""Starting the service."""

import importlib.util
import ipaddress
import logging
import os
import socket
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from gnssmet import InputError

TOKEN_VARIABLE = "GNSSMET_TOKEN"
SHUTDOWN_S = 5

log = logging.getLogger("gnssmet.serve")


def serve(
    paths: str | os.PathLike[str] | Iterable[str | os.PathLike[str]] = (),
    *,
    host: str = "127.0.0.1",
    port: int = 8000,
    watch: bool = False,
    fetch: bool = False,
    token: str | None = None,
    public: bool = False,
    out: str | os.PathLike[str] | None = None,
    last_days: int | None = None,
    preset: str | None = None,
    settings: Mapping[str, Any] | None = None,
    pictures: bool = True,
) -> None:
    """Serve runs, soundings and weather models as a web page and an HTTP API, until interrupted.

    `paths` are run folders, networks, soundings and weather models; without any, the demo.
    `watch` runs a network again when files arrive, and `last_days` keeps it to so many UTC days.
    A `host` other than loopback needs a `token`, by default that of the environment variable
    GNSSMET_TOKEN, or `public=True`. `port=0` takes any free port.
    `out`, `preset`, `settings`, `pictures` and `fetch` are those of `run`.
    It logs to the logger `gnssmet.serve`. docs/service.md describes the routes and limits.
    """
    token = os.environ.get(TOKEN_VARIABLE) or None if token is None else token
    _check_access(host, token, public)
    if last_days is not None and not 1 <= last_days <= 31:
        raise InputError(f"The last {last_days} days cannot be kept", "Give 1 to 31.")
    if not all(map(importlib.util.find_spec, ("fastapi", "uvicorn"))):
        remedy = "Install them with the extra gnssmet[serve]: pip install '.[serve]' in a clone."
        raise InputError("The service needs FastAPI and uvicorn", remedy)
    import uvicorn

    from gnssmet.api.demo import demo
    from gnssmet.api.serve.holdings import Holdings, Plan
    from gnssmet.service.routes import create_app

    given = [Path(p) for p in ([paths] if isinstance(paths, str | os.PathLike) else paths)]
    folder = None if out is None else Path(out)
    plan = Plan(watch, fetch, folder, preset, settings or {}, last_days, pictures)
    with _bound(host, port) as listener:  # a port in use is reported before any work
        if not given:
            log.info("Making the demo ...")
            given = [demo(out, preset=preset, settings=settings, pictures=pictures).folder]
        with Holdings(given, plan) as holdings:
            app = create_app(holdings, token, local_only=not (token or public))
            config = uvicorn.Config(
                app,
                log_level="warning",
                server_header=False,
                timeout_graceful_shutdown=SHUTDOWN_S,
            )
            listener.listen()
            shown = f"[{host}]" if ":" in host else host
            log.info("Serving at http://%s:%d/", shown, listener.getsockname()[1])
            uvicorn.Server(config).run([listener])


def is_loopback(host: str) -> bool:
    """By its spelling alone, since what a name resolves to can change."""
    try:
        return host.lower() == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def _check_access(host: str, token: str | None, public: bool) -> None:
    if token is not None and not token.strip():
        raise InputError("The token is empty", "Give a long random text.")
    if not (is_loopback(host) or token or public):
        raise InputError(
            f"On the host {host!r} other machines could use the service",
            f"Set a token with {TOKEN_VARIABLE} or --token, or give --public to admit anyone.",
        )


def _bound(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    # asyncio turns Nagle's algorithm off, which costs 40 ms an answer, only if TCP is named.
    listener = socket.socket(family, socket.SOCK_STREAM, socket.IPPROTO_TCP)
    try:
        if os.name == "posix":  # a restart need not wait for old connections to expire
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind((host, port))
    except (OSError, OverflowError, TypeError) as error:
        listener.close()
        cause = f"Port {port} of {host} cannot be used ({error})"
        raise InputError(cause, "Choose another with --port, or check --host.") from None
    return listener
