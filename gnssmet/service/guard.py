"""What every request must pass: access, and the limits of size and concurrency."""

import asyncio
import base64
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.exceptions import HTTPException
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from gnssmet.service.server import is_loopback

MAX_BODY_BYTES = 2**20
MAX_BODY_S = 20
MAX_SAMPLE_POINTS, MAX_TRACE_POINTS = 5000, 500
MAX_REQUESTS = 128
MAX_HEAVY = 4
"""Of the requests under way: traces, uploads, and samples of several parts."""

_HEADERS = {"X-Content-Type-Options": "nosniff", "Referrer-Policy": "no-referrer"}


class Slots:
    """Room for so many at once; the next is refused, not queued. For the event loop's thread."""

    def __init__(self, count: int, what: str):
        self._free, self._refusal = count, f"{count} {what} are under way. Try again shortly."

    @contextmanager
    def taken(self) -> Iterator[None]:
        """Hold one for the enclosed code."""
        if not self._free:
            raise HTTPException(429, self._refusal, {"Retry-After": "1"})
        self._free -= 1
        try:
            yield
        finally:
            self._free += 1


class Guard:
    """ASGI middleware. `/health` passes without a token, and then says only whether all is well."""

    def __init__(self, app: ASGIApp, token: str | None, local_only: bool):
        self._app, self._token, self._local_only = app, token, local_only
        self._slots = Slots(MAX_REQUESTS, "requests")

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Refuse a request, or pass it on with its whole body."""
        if scope["type"] != "http":
            return await self._app(scope, receive, send)

        async def marked(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        try:
            headers = Headers(scope=scope)
            self._check_access(scope, headers)
            if scope["path"] == "/health" and scope["method"] == "GET":  # also under full load
                return await self._app(scope, receive, marked)
            with self._slots.taken():
                return await self._app(scope, await _buffered(headers, receive), marked)
        except HTTPException as error:
            refusal = JSONResponse({"detail": error.detail}, error.status_code, error.headers)
            return await refusal(scope, receive, marked)

    def _check_access(self, scope: Scope, headers: Headers) -> None:
        # A foreign page can point its own name at loopback, and then read what is served there.
        if self._local_only and not _names_loopback(headers.get("host", "localhost")):
            raise HTTPException(403, "Only localhost is served. Set a token, or give --public.")
        scope["admitted"] = self._token is None or secrets.compare_digest(
            _offered_token(headers.get("authorization", "")), self._token.encode()
        )
        if not (scope["admitted"] or scope["path"] == "/health"):
            remedy = "Send the token as `Authorization: Bearer TOKEN`, or as a browser's password."
            raise HTTPException(401, remedy, {"WWW-Authenticate": 'Basic realm="gnssmet"'})


def _names_loopback(host: str) -> bool:
    with suppress(ValueError):
        return is_loopback(urlsplit(f"//{host}").hostname or "")
    return False


def _offered_token(authorization: str) -> bytes:
    scheme, _, value = authorization.partition(" ")
    if scheme.lower() == "basic":
        with suppress(ValueError):
            return base64.b64decode(value).partition(b":")[2]
    return value.strip().encode("latin-1") if scheme.lower() == "bearer" else b""


async def _buffered(headers: Headers, receive: Receive) -> Receive:
    """Read the body within its limits, whether or not its length is declared."""
    too_large = HTTPException(413, f"A request may hold at most {MAX_BODY_BYTES:,} bytes.")
    if int(headers.get("content-length", 0)) > MAX_BODY_BYTES:
        raise too_large
    body, more = bytearray(), True
    try:
        async with asyncio.timeout(MAX_BODY_S):
            while more:
                message = await receive()
                body += message.get("body", b"")
                more = message.get("more_body", False)
                if len(body) > MAX_BODY_BYTES:
                    raise too_large
    except TimeoutError:
        raise HTTPException(408, f"A request must arrive within {MAX_BODY_S} s.") from None
    whole: list[Message] = [{**message, "body": bytes(body)}]

    async def replay() -> Message:
        return whole.pop() if whole else await receive()

    return replay
