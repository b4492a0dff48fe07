"""Archives that pack a station's years into one zip file: NGL's delays and IGRA's soundings.

The zip file stays in the cache, and only the wanted days go into the network's folder.
"""

import re
import zipfile
import zlib
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np

from gnssmet.archives.store import Result, Store, WantedFile
from gnssmet.formats.profiles.igra import STATION_LINE
from gnssmet.formats.source import MAX_BYTES, Source
from gnssmet.geodesy.frames import distance_km

Parts = dict[datetime, tuple[str, bytes]]
"""By day, a file's name and content."""
Cut = Callable[[zipfile.ZipFile, Collection[datetime]], Parts]


def unbundle(
    store: Store, bundle: WantedFile, days: Mapping[datetime, WantedFile], cut: Cut
) -> list[Result]:
    """The files of some days. The bundle is asked for only if one of them is not at hand."""
    due = [day for day, wanted in days.items() if not store.current(wanted)]
    parts: Parts = {}
    failures: tuple[str, ...] = ()
    if due:
        whole = store.obtain(bundle)
        failures = whole.failures
        if whole.path:
            try:
                with zipfile.ZipFile(whole.path) as archive:
                    if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                        raise zipfile.BadZipFile("it is too large")
                    parts = cut(archive, due)
            except (zipfile.BadZipFile, zlib.error, EOFError) as error:
                whole.path.unlink(missing_ok=True)  # or it would never be downloaded again
                failures += (f"{whole.path.name} cannot be unpacked ({error})",)
    results = []
    for day, wanted in days.items():
        result = store.keep(wanted, *parts[day]) if day in parts else store.obtain(wanted)
        results.append(replace(result, failures=failures + result.failures))
    return results


def ngl_days(archive: zipfile.ZipFile, days: Collection[datetime]) -> Parts:
    """NGL packs a file a day, named like ABMF.2008.246.trop.gz."""
    wanted = {f"{day:%Y.%j}": day for day in days}
    return {
        wanted[found[1]]: (Path(name).name, archive.read(name))
        for name in archive.namelist()
        if (found := re.search(r"\.(\d{4}\.\d{3})\.trop(\.gz)?$", name)) and found[1] in wanted
    }


def igra_days(archive: zipfile.ZipFile, days: Collection[datetime]) -> Parts:
    """IGRA packs one text, in which a header with station and date begins each sounding."""
    wanted = {f"{day:%Y %m %d}".encode(): day for day in days}
    lines: dict[datetime, list[bytes]] = {}
    day = None
    with archive.open(archive.namelist()[0]) as text:
        for line in text:
            if line.startswith(b"#"):
                day = wanted.get(line[13:23])
            if day:
                lines.setdefault(day, []).append(line)
    return {
        day: (f"{own[0][1:12].decode('latin-1')}-{day:%Y%m%d}.txt", b"".join(own))
        for day, own in lines.items()
    }


def sondes_near(
    station_list: Path, places_deg: Sequence[tuple[float, float]], years: Iterable[int], km: float
) -> list[str]:
    """IGRA's stations that lie within so many km of a place, and launched in those years."""
    lat_deg, lon_deg = np.array(places_deg).T
    years, names = list(years), []
    for line in Source(station_list).lines():
        launched = re.fullmatch(r"(\d{4}) (\d{4})", line[72:81])
        if not (launched and STATION_LINE.match(line.encode("latin-1"))):
            continue
        lat, lon = float(line[12:20]), float(line[21:30])  # a ship's are beyond the pole
        # In January a list may not yet know of the new year.
        if int(launched[1]) <= max(years) and min(years) <= int(launched[2]) + 1 and abs(lat) <= 90:
            names += [line[:11]] if distance_km(lat, lon, lat_deg, lon_deg).min() <= km else []
    return names
