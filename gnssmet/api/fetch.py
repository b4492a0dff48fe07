"""Downloading what a network lacks, to where `run` finds it."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

import pandas as pd

from gnssmet.archives.order import report_missing
from gnssmet.archives.store import Result
from gnssmet.config.network import (
    NETWORK_FILE,
    Network,
    Overrides,
    PathLike,
    built_in_networks,
    configure,
    find_network,
)
from gnssmet.core.errors import InputError, unwritable
from gnssmet.inputs.fetching import Fetcher, connect, names_stations
from gnssmet.inputs.files import SOLVED_KINDS
from gnssmet.inputs.survey import find_sources, survey
from gnssmet.storage.commit import replacing


def fetch(
    network: PathLike | Iterable[PathLike], *, settings: Overrides | None = None
) -> pd.DataFrame:
    """Download what some inputs lack, and the stations that they name; see docs/fetching.md.

    `network` is files, folders or a network.toml, as for `run`; or a built-in name, whose file is
    then copied to `<name>/network.toml`. Files at hand are kept, unless better ones have appeared.
    Returns one row a file: `kind`, `grade`, `station`, `time`, `status` (fetched, kept or
    missing) and `file`. Raises InputError if there are no observations or delays.
    """
    wanted = _configure(network, settings)
    with connect(wanted, patient=False) as fetcher:
        fetcher.stations()
        with survey(_current_files(fetcher), wanted.settings.reading) as inputs:
            if not inputs.of_kind(*SOLVED_KINDS):
                raise fetcher.no_stations() if names_stations(wanted) else _nothing_named(wanted)
            fetcher.products(inputs)
    report_missing(fetcher.results)
    return _table(fetcher.results)


def _configure(given: PathLike | Iterable[PathLike], settings: Overrides | None) -> Network:
    paths = [Path(p) for p in ([given] if isinstance(given, str | os.PathLike) else given)]
    is_name = len(paths) == 1 and str(paths[0]).removesuffix(".toml") in built_in_networks()
    if not is_name or (file := find_network(paths[0])) in (paths[0], paths[0] / NETWORK_FILE):
        return configure(paths, None, settings)
    if not names_stations(built_in := configure(file, None, settings)):
        raise _nothing_named(built_in)  # so that no copy is left of a simulated network
    # The installed package is no place for data, and `run <name>` finds this folder.
    copy = Path(file.stem) / NETWORK_FILE
    try:
        if not copy.exists():
            copy.parent.mkdir(exist_ok=True)
            with replacing(copy) as partial:
                partial.write_bytes(file.read_bytes())
    except OSError as error:
        raise unwritable(error, "Work in another folder.", copy) from None
    return configure(copy, None, settings)


def _current_files(fetcher: Fetcher) -> set[Path]:
    """All inputs but the downloads of other times, so that the work does not grow with them."""
    network, store = fetcher.network, fetcher.order.store.folder
    if not (store and names_stations(network)):
        return set(network.paths)
    found = (source.path for source in find_sources(filter(Path.exists, network.paths)))
    stations = (r.path for r in fetcher.results if r.path and r.wanted.kind in SOLVED_KINDS)
    return {*stations, *(path for path in found if not path.absolute().is_relative_to(store))}


def _nothing_named(network: Network) -> InputError:
    return InputError(
        "it has no observations or delays, and names no stations to fetch",
        'Give RINEX files, or set fetch.bounds_deg, or fetch.stations as in ["BRUX00BEL"].',
        network.file or network.name,
    )


def _table(results: Sequence[Result]) -> pd.DataFrame:
    rows = [
        (
            result.wanted.kind.value,
            result.wanted.grade,
            result.wanted.station,
            result.wanted.span[0].replace(second=0) if result.wanted.span else None,
            result.status,
            str(result.path or ""),
        )
        for result in results
    ]
    return pd.DataFrame(rows, columns=["kind", "grade", "station", "time", "status", "file"])
