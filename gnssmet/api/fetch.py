"""Downloading a network's observations and products to where `run` finds them."""

from collections.abc import Sequence
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

import pandas as pd

from gnssmet.archives.client import Client
from gnssmet.archives.order import HOUR, Order, report_missing
from gnssmet.archives.store import Result, Store
from gnssmet.config.network import (
    NETWORK_FILE,
    Network,
    Overrides,
    PathLike,
    configure,
    find_network,
)
from gnssmet.core.errors import InputError, unwritable
from gnssmet.core.notices import warn
from gnssmet.storage.commit import replacing

STORE = "fetched"


def fetch(network: PathLike, *, settings: Overrides | None = None) -> pd.DataFrame:
    """Download the observations and products of a network.toml; see docs/fetching.md.

    `network` is such a file, its folder, or a built-in name, whose file is then copied to
    `<name>/network.toml`. Files that are at hand are kept, unless better ones have appeared.
    Returns one row a file: `kind`, `grade`, `station`, `time`, `status` (fetched, kept or
    missing) and `file`. Raises InputError if no observations are to be had.
    """
    file = find_network(network)
    try:
        if file not in (Path(network), Path(network) / NETWORK_FILE):
            _stations(configure(file, None, settings))  # no copy is left of a simulated network
            file = _own_copy(file)
        wanted = configure(file, None, settings)
        stations, now = _stations(wanted), _now()
        start, end = _span(wanted, now)
        with closing(Client(wanted.settings.fetch)) as client:
            order = Order(start, end, now, wanted.settings.fetch, Store(_store(wanted), client))
            results = order.download(stations)
    except OSError as error:
        remedy = "Free some space or change `inputs`; the files so far are kept."
        raise unwritable(error, remedy, error.filename or network) from None
    report_missing(results, order)
    return _table(results)


def _now() -> datetime:
    return datetime.now(UTC).replace(tzinfo=None)


def _stations(network: Network) -> list[str]:
    settings = network.settings
    names = [n for n in settings.fetch.stations if not {n, n[:4]} & set(settings.stations.exclude)]
    if not names:
        remedy = 'List them under [fetch], as in stations = ["BRUX00BEL", "WSRT00NLD"].'
        raise InputError("it names no stations to fetch", remedy, network.file)
    return names


def _span(network: Network, now: datetime) -> tuple[datetime, datetime]:
    time, hours = network.settings.time, network.settings.fetch.last_hours
    if hours:
        end = now.replace(minute=0, second=0, microsecond=0)
        if time.end and time.end < end:
            warn(
                "fetch", "`gnssmet run` will pass over the latest hours until time.end is removed."
            )
        return end - hours * HOUR, end
    if not time.start:
        remedy = "Set time.start and time.end, or fetch.last_hours."
        raise InputError("it names no time to fetch", remedy, network.file)
    if time.start >= now:
        raise InputError("time.start lies in the future", "Times are in UTC.", network.file)
    return time.start, min(time.end or now, now)


def _own_copy(built_in: Path) -> Path:
    """The installed package is no place for data, and `run <name>` finds this folder."""
    copy = Path(built_in.stem) / NETWORK_FILE
    if not copy.exists():
        copy.parent.mkdir(exist_ok=True)
        with replacing(copy) as partial:
            partial.write_bytes(built_in.read_bytes())
    return copy


def _store(network: Network) -> Path:
    for path in network.paths:
        if not path.is_file():
            return path / STORE
    raise InputError("its `inputs` name no folder to download into", "Add one.", network.file)


def _table(results: Sequence[Result]) -> pd.DataFrame:
    rows = [
        {
            "kind": result.wanted.kind.value,
            "grade": result.wanted.grade,
            "station": result.wanted.station,
            "time": result.wanted.span[0].replace(second=0) if result.wanted.span else None,
            "status": result.status,
            "file": str(result.path or ""),
        }
        for result in results
    ]
    return pd.DataFrame(rows)
