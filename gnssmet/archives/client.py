"""Polite downloading: time-outs, a few retries, and no more calls to a server that stays down."""

from collections import Counter
from pathlib import Path
from time import monotonic, sleep

import httpx

from gnssmet.archives.settings import FetchSettings
from gnssmet.core.errors import InputError
from gnssmet.core.version import __version__
from gnssmet.formats.source import MAX_BYTES

# Judgements: patient with a busy archive, yet a dead one costs minutes and not hours.
FIRST_PAUSE_S, MAX_PAUSE_S = 1.0, 60.0
MAX_DOWNLOAD_S = 1800.0
MAX_FAILURES = 3
"""Of files in a row, after which a server is left alone."""
NOT_FOUND = (403, 404, 410)  # object stores answer 403 for a file that they lack
TRANSIENT = (408, 429, 500, 502, 503, 504)


class UnavailableError(Exception):
    """An address gave no usable file, though it may hold one. The message says why."""


class Client:
    """Downloads for several threads at once."""

    def __init__(self, settings: FetchSettings):
        self._retries = settings.retries
        self._failures: Counter[str] = Counter()
        try:
            self._http = httpx.Client(
                headers={"User-Agent": f"gnssmet/{__version__}"},
                timeout=settings.timeout_s,
                follow_redirects=True,
            )
        except (ImportError, OSError, ValueError, httpx.InvalidURL) as error:
            remedy = "Check the variables HTTPS_PROXY, ALL_PROXY and SSL_CERT_FILE."
            raise InputError(f"No connection can be set up ({error})", remedy) from None

    def close(self) -> None:
        """End the connections."""
        self._http.close()

    def download(self, address: str, path: Path) -> bool:
        """Write an address's whole content to `path`; False if the server has no such file."""
        server = redacted(address).split("/")[2]
        if self._failures[server] >= MAX_FAILURES:
            raise UnavailableError(f"{server} keeps failing, and was not asked again")
        for attempt in range(self._retries + 1):
            pause_s = FIRST_PAUSE_S * 2**attempt
            try:
                found = self._try(address, path)
                self._failures[server] = 0
                return found
            except httpx.HTTPStatusError as error:
                status, wait = error.response.status_code, error.response.headers.get("Retry-After")
                failure = f"{server} answers with HTTP {status}"
                if status not in TRANSIENT:
                    raise UnavailableError(failure) from None
                pause_s = float(wait) if wait and wait.isdecimal() else pause_s
            except (httpx.RequestError, httpx.InvalidURL, UnicodeError) as error:
                failure = (
                    f"the transfer from {server} failed ({str(error) or type(error).__name__})"
                )
            if attempt < self._retries:
                sleep(min(pause_s, MAX_PAUSE_S))
        self._failures[server] += 1
        raise UnavailableError(failure)

    def _try(self, address: str, path: Path) -> bool:
        deadline = monotonic() + MAX_DOWNLOAD_S
        with self._http.stream("GET", address) as response:
            if response.status_code in NOT_FOUND:
                return False
            if response.status_code != httpx.codes.OK:
                raise httpx.HTTPStatusError("", request=response.request, response=response)
            with path.open("wb") as file:
                for block in response.iter_bytes():
                    file.write(block)
                    if file.tell() > MAX_BYTES or monotonic() > deadline:
                        raise UnavailableError(f"{redacted(address)} is too large or too slow")
        return True


def redacted(address: str) -> str:
    """An address without the password or token that it may hold."""
    scheme, _, server, path = address.partition("?")[0].split("/", 3)
    return f"{scheme}//{server.rpartition('@')[2]}/{path}"
