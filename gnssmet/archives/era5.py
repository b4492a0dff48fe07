"""ERA5 from the Copernicus Climate Data Store (CDS), which makes each file on request."""

import math
import warnings
from collections.abc import Sequence
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from time import monotonic, sleep
from typing import Any
from urllib.parse import urlsplit

import numpy as np

from gnssmet.archives.client import MAX_DOWNLOAD_S, Client, UnavailableError, redacted
from gnssmet.archives.store import WantedFile
from gnssmet.formats.format import Kind

CDS = "https://cds.climate.copernicus.eu"
DATASET = "reanalysis-era5-pressure-levels"
LEVELS_HPA = (
    *(1, 2, 3, 5, 7, 10, 20, 30, 50, 70),
    *range(100, 250, 25),
    *range(250, 750, 50),
    *range(750, 1001, 25),
)
LATENCY = timedelta(days=6)
"""From a day's start until all of it is there: ERA5 runs five days behind."""
MARGIN_DEG = 2
"""Around the stations, for the gradients and the map's edge. A judgement."""
POLL_S = 5.0
LOG_LEVELS = ("debug", "info", "warning", "error")
LOOPBACK = ("localhost", "127.0.0.1", "::1")

Area = tuple[int, int, int, int]
"""North, west, south and east, as the CDS orders them."""


def area_around(places_deg: Sequence[tuple[float, float]]) -> Area:
    """In whole degrees, so that it seldom changes when a station comes or goes."""
    lat_deg, lon_deg = np.array(places_deg).T
    lon_deg = min((lon_deg + 180) % 360 - 180, lon_deg % 360, key=lambda lon: np.ptp(lon) // 1)
    north, south = math.ceil(lat_deg.max()) + MARGIN_DEG, math.floor(lat_deg.min()) - MARGIN_DEG
    west, east = math.floor(lon_deg.min()) - MARGIN_DEG, math.ceil(lon_deg.max()) + MARGIN_DEG
    west, east = (-180, 180) if east - west >= 360 else (west, east)
    return min(north, 90), west, max(south, -90), east


def era5_day(day: datetime, area: Area, mirrored: bool) -> WantedFile:
    """The CDS has no addresses for its files, so these name them for the cache and a mirror.

    A mirror's file for an area of its own choice counts only if `mirrored`.
    """
    request = {
        "product_type": ["reanalysis"],
        "variable": ["geopotential", "temperature", "specific_humidity"],
        "pressure_level": [str(level) for level in LEVELS_HPA],
        "year": [f"{day:%Y}"],
        "month": [f"{day:%m}"],
        "day": [f"{day:%d}"],
        "time": [f"{hour:02d}:00" for hour in range(24)],
        "area": list(area),
        "data_format": "netcdf",
        "download_format": "unarchived",
    }
    stem = f"{CDS}/{DATASET}/{day:%Y/era5_%Y%m%d}"
    of_area, of_any_area = f"{stem}_{'_'.join(map(str, area))}.nc", f"{stem}.nc"

    def transfer(client: Client, address: str, path: Path) -> bool:
        if address == of_any_area:
            return client.download(address, path)
        if client.settings.mirror and client.download(address, path):
            return True
        return client.download(_order(client, request, address), path)

    span = day, day + timedelta(hours=23)
    addresses = (of_any_area, of_area) if mirrored else (of_area,)
    return WantedFile(Kind.WEATHER_MODEL, "", addresses, span, "ERA5", transfer=transfer)


def _order(client: Client, request: dict[str, Any], address: str) -> str:
    """Have the CDS make the file, and return where it then lies."""
    mirror = client.settings.mirror
    lacking = f"the mirror has no {redacted(client.located(address))}, and " if mirror else ""
    try:
        import cdsapi
        import requests
    except ImportError:
        raise UnavailableError(f"{lacking}ERA5 needs `pip install 'gnssmet[era5]'`") from None
    try:
        url, key, _ = cdsapi.api.get_url_key_verify(None, None, None)
    except Exception:  # cdsapi raises nothing more exact
        raise UnavailableError(f"{lacking}ERA5 needs your CDS key in ~/.cdsapirc") from None
    # Anyone's network.toml can name a mirror, so it takes the user's word to send the key there.
    if mirror and not (client.located(url) == url or urlsplit(mirror).hostname in LOOPBACK):
        raise UnavailableError(f"{lacking}your CDS key goes only to the url in ~/.cdsapirc")

    def mirrored(send: Any, method: str, target: str, **options: Any) -> Any:
        return send(method, client.located(target), **options)

    # The replies link to further addresses, which must pass through the mirror too.
    with requests.Session() as session, warnings.catch_warnings(action="ignore"):
        session.request = partial(mirrored, session.request)  # type: ignore[method-assign]
        try:
            return _await_result(cdsapi, session, client, request)
        except Exception as error:  # as above
            reason = " ".join(str(error).split())
            for secret in (key, urlsplit(mirror or "").password):
                reason = reason.replace(secret, "…") if secret else reason
            raise UnavailableError(f"{lacking}the CDS gave no ERA5 ({reason[:300]})") from None


def _await_result(cdsapi: Any, session: Any, client: Client, request: dict[str, Any]) -> str:
    # cdsapi would log the key.
    silent = {f"{level}_callback": lambda *_, **__: None for level in LOG_LEVELS}
    job = cdsapi.Client(
        session=session,
        timeout=client.settings.timeout_s,
        retry_max=client.settings.retries + 1,
        sleep_max=POLL_S,
        wait_until_complete=False,
        quiet=True,
        **silent,
    ).retrieve(DATASET, request)
    deadline = monotonic() + MAX_DOWNLOAD_S
    while not job.results_ready:
        if monotonic() > deadline:
            raise TimeoutError("the request is still in its queue; try again later")
        sleep(POLL_S)
    return str(job.get_results().location)
