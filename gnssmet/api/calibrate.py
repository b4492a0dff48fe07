"""Fitting a regional climatology to the records of weather stations."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from gnssmet.assessment.calibration import (
    StationRecord,
    StationStatistics,
    WeatherStation,
    calibrate_grid,
    isd_record,
    screen_pressure,
    seasonal_sums,
    sensor_record,
)
from gnssmet.config.network import Overrides, PathLike, configure
from gnssmet.core.arrays import FloatArray
from gnssmet.core.errors import InputError, unwritable
from gnssmet.core.notices import announce, collect, leave_out, warn
from gnssmet.formats.format import Kind
from gnssmet.formats.source import Source
from gnssmet.formats.weather import calibrated_grid
from gnssmet.geodesy.frames import distance_km
from gnssmet.inputs.files import Inputs
from gnssmet.inputs.survey import survey
from gnssmet.storage.commit import replacing

MIN_SHARE_OF_YEAR = 0.75
"""Below it, a warning. A judgement: a whole season is then unobserved."""
SAME_SITE_KM, SAME_SITE_M = 3.0, 30.0
"""In distance and height. A judgement: ISD and GHCNh may name different points of an airfield."""


def calibrate(
    paths: PathLike | Iterable[PathLike],
    out: PathLike | None = None,
    *,
    grid_deg: float = 5.0,
    free_lapse: bool = False,
    settings: Overrides | None = None,
) -> pd.DataFrame:
    """Fit a grid of UNB3m's values to GHCNh, ISD-Lite or RINEX met files, or weather tables.

    `out` is the netCDF file or its folder; by default `outputs/<name>/calibrated.nc`. With
    `free_lapse` the lapse rates are adjusted too. Returns the scores at control stations beside
    UNB3m's; `attrs["file"]` is the file, which `delay` and the main job accept.
    """
    network = configure(paths, None, settings)
    target = Path(out or network.default_folder)
    target = target if target.suffix and not target.is_dir() else target / "calibrated.nc"
    if target.exists() and not calibrated_grid.FORMAT.recognises(Source(target)):
        raise InputError(
            "it is not a calibrated grid, and will not be replaced",
            "Choose another with --out.",
            target,
        )
    with collect() as notices, survey(network.paths, network.settings.reading) as inputs:
        sums = _seasonal_sums(inputs, network.settings.stations.exclude)
    if not sums:
        lost = [notice.message for notice in notices if notice.left_out][:2]
        remedy = "Give GHCNh files, ISD-Lite with isd-history.csv, or tables with positions."
        raise InputError("No weather station can be used", " ".join([remedy, *lost]))
    for notice in notices:
        announce(notice)
    stations = StationStatistics.of(sorted(sums), [sums[station] for station in sorted(sums)])
    if (share := np.median(stations.count.any(axis=0).mean(axis=1))) < MIN_SHARE_OF_YEAR:
        warn(
            "calibration",
            f"The records cover only {share:.0%} of the year, so the grid stays close to UNB3m "
            "and its scores say little of other seasons. Give whole years.",
        )
    climate, scores = calibrate_grid(stations, grid_deg, free_lapse)
    about = {
        "stations": len(stations),
        "lapse_rates": "free" if free_lapse else "fixed",
        "control_scores": scores.to_csv(index=False),
    }
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with replacing(target) as partial:
            calibrated_grid.write_calibrated_grid(partial, climate, about)
    except OSError as error:
        raise unwritable(error, "Choose another with --out.", target) from None
    scores.attrs["file"] = target
    return scores


def _seasonal_sums(inputs: Inputs, exclude: tuple[str, ...]) -> dict[WeatherStation, FloatArray]:
    """One file is in memory at a time."""
    sums: dict[WeatherStation, FloatArray] = {}
    for station, time, values in _station_records(inputs, exclude):
        if station.name in exclude:
            continue
        own = seasonal_sums(time, screen_pressure(station, time, values))
        if own.any():
            sums[station] = sums.get(station, 0) + own
    return sums


def _is_same_site(a: WeatherStation, b: WeatherStation) -> bool:
    apart_km = distance_km(a.lat_deg, a.lon_deg, b.lat_deg, b.lon_deg)
    return abs(a.altitude_m - b.altitude_m) < SAME_SITE_M and bool(apart_km < SAME_SITE_KM)


def _station_records(inputs: Inputs, exclude: tuple[str, ...]) -> Iterator[StationRecord]:
    known = {name: at for file in inputs.load(Kind.ISD_STATIONS) for name, at in file.items()}
    placed: dict[str, WeatherStation] = {}
    # ISD comes first, so that a station keeps its name and place when it goes on in GHCNh.
    for file in sorted(inputs.of_kind(Kind.ISD_WEATHER), key=lambda f: "ISD" not in f.format):
        year = file.load()
        if year.station in exclude:
            continue
        if year.station not in placed and (place := year.place or known.get(year.station)):
            station = WeatherStation(year.station, *place, reduced=True)
            same = (s for s in placed.values() if year.place and _is_same_site(s, station))
            placed[year.station] = next(same, station)
        if year.station in placed:
            yield isd_record(year, placed[year.station])
        else:
            reason = "neither its file nor an isd-history.csv among the inputs gives its position"
            leave_out("stations", year.station, reason)
    for sensors in inputs.of_kind(Kind.SURFACE_WEATHER):
        for record in sensors.load():
            if np.isfinite([record.lat_deg, record.lon_deg, record.height_m]).all():
                yield sensor_record(record)
            else:
                leave_out(
                    "stations", record.station, "its lat_deg, lon_deg and height_m are not given"
                )
