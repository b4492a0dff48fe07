"""Polite downloading: time-outs, a few retries, and no more calls to a server that stays down."""

from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from email.utils import parsedate_to_datetime
from pathlib import Path
from time import monotonic, sleep, time

from gnssmet.archives.settings import FetchSettings
from gnssmet.core.errors import InputError
from gnssmet.core.version import __version__
from gnssmet.formats.source import MAX_BYTES

# Judgements: patient with a busy archive, yet a dead one costs minutes and not hours.
FIRST_PAUSE_S, MAX_PAUSE_S = 1.0, 60.0
MAX_DOWNLOAD_S = 1800.0
MAX_FAILURES = 3
"""Of files in a row, after which a server is left alone."""
NOT_FOUND, REFUSED = (404, 410), (401, 403, 407, 451)
TRANSIENT = (408, 429, 500, 502, 503, 504)

_missed: dict[str, tuple[float, str | None]] = {}
"""Until when this process leaves a file alone, and what went wrong if it was not just absent."""


class UnavailableError(Exception):
    """An address gave no usable file, though it may hold one. The message says why."""


class Client:
    """Downloads for several threads at once."""

    def __init__(self, settings: FetchSettings, recheck_s: float = 0.0):
        import httpx  # slow to import, and most runs download nothing

        self.settings, self._recheck_s = settings, recheck_s
        for key in [key for key, (until, _) in _missed.copy().items() if until < monotonic()]:
            _missed.pop(key, None)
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

    def located(self, address: str) -> str:
        """Where an address is asked for: at `<mirror>/<host>/<path>`, if there is a mirror."""
        mirror = self.settings.mirror
        if not mirror or redacted(f"{address}/").startswith(redacted(f"{mirror}/")):
            return address
        _, _, server, path = f"{address}/".split("/", 3)
        return f"{mirror}/{server.rpartition('@')[2]}/{path[:-1]}"

    def unless_just_tried(self, file: str, attempt: Callable[[], Path | None]) -> Path | None:
        """The outcome of an attempt. A miss stands for a while, since a service asks all day."""
        key, path = f"{self.settings.mirror} {file}", None
        if self._recheck_s and (missed := _missed.get(key)):
            failure = missed[1]
        else:
            try:
                path, failure = attempt(), None
            except UnavailableError as error:
                failure = str(error)
            if self._recheck_s and not path:
                _missed[key] = monotonic() + self._recheck_s, failure
        if failure:
            raise UnavailableError(failure)
        return path

    def download(self, address: str, path: Path) -> bool:
        """Write an address's whole content to `path`; False if the server has no such file."""
        import httpx

        server, retries = redacted(address).split("/")[2], self.settings.retries
        if self.settings.mirror:
            server, address = f"the mirror of {server}", self.located(address)
        if self._failures[server] >= MAX_FAILURES:
            raise UnavailableError(f"{server} keeps failing, and was not asked again")
        for attempt in range(retries + 1):
            pause_s = FIRST_PAUSE_S * 2**attempt
            try:
                found = self._try(address, path)
                self._failures[server] = 0
                return found
            except httpx.HTTPStatusError as error:
                status, wait = error.response.status_code, error.response.headers.get("Retry-After")
                failure = f"{server} answers with HTTP {status}"
                if status in REFUSED:
                    failure = f"access to {server} is refused (HTTP {status}), by it or by a proxy"
                if status not in TRANSIENT:
                    raise UnavailableError(failure) from None
                pause_s = _requested_pause_s(wait) or pause_s
            except (httpx.RequestError, httpx.InvalidURL, UnicodeError) as error:
                failure = (
                    f"the transfer from {server} failed ({str(error) or type(error).__name__})"
                )
            if attempt < retries:
                sleep(min(pause_s, MAX_PAUSE_S))
        self._failures[server] += 1
        raise UnavailableError(failure)

    def _try(self, address: str, path: Path) -> bool:
        import httpx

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


def _requested_pause_s(retry_after: str | None) -> float | None:
    """The header holds seconds or a date."""
    if retry_after and retry_after.isdecimal():
        return float(retry_after)
    with suppress(ValueError):
        return max(parsedate_to_datetime(retry_after or "").timestamp() - time(), 0.0)
    return None


def redacted(address: str) -> str:
    """An address without the password or token that it may hold."""
    scheme, _, server, path = address.partition("?")[0].split("/", 3)
    return f"{scheme}//{server.rpartition('@')[2]}/{path}"
