"""Fitting a regional climatology to the records of weather stations."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from gnssmet.assessment.calibration import calibrate_grid
from gnssmet.assessment.calibration_stations import OBSERVED, Place, Stations, seasonal_sums
from gnssmet.atmosphere.barometers import SurfaceRecord
from gnssmet.atmosphere.humidity import vapour_pressure_hpa
from gnssmet.atmosphere.unb3m import unb3m
from gnssmet.core.arrays import FloatArray, TimeArray
from gnssmet.core.errors import InputError
from gnssmet.core.notices import announce, collect, leave_out, warn
from gnssmet.formats.source import Source
from gnssmet.formats.weather import calibrated_grid
from gnssmet.formats.weather.isd import IsdYear
from gnssmet.geodesy.site import Site
from gnssmet.geodesy.time import day_of_year
from gnssmet.pipeline.configure import Overrides, PathLike, configure
from gnssmet.pipeline.folder import replacing
from gnssmet.pipeline.inputs import Inputs
from gnssmet.pipeline.survey import survey

# No climate is further from UNB3m than this in the median: K, hPa, hPa of vapour.
MOST_OFFSET = (45.0, 45.0, 30.0)
Record = tuple[Place, TimeArray, FloatArray]
"""Readings on (OBSERVED, time)."""


def calibrate(
    paths: PathLike | Iterable[PathLike],
    out: PathLike | None = None,
    *,
    grid_deg: float = 5.0,
    free_lapse: bool = False,
    settings: Overrides | None = None,
) -> pd.DataFrame:
    """Fit a grid of UNB3m's values to ISD-Lite files, weather tables or RINEX met files.

    `out` is the netCDF file or its folder; by default `outputs/<name>/calibrated.nc`. With
    `free_lapse` the lapse rates are adjusted too. Returns the scores at control stations beside
    UNB3m's; `attrs["file"]` is the file, which `delay` and the main job accept.
    """
    network = configure(paths, None, settings)
    target = Path(out or network.default_folder)
    target = target if target.suffix and not target.is_dir() else target / "calibrated.nc"
    if target.exists() and not calibrated_grid.FORMAT.recognises(Source(target)):
        raise InputError(
            "it is no calibrated grid, and will not be replaced",
            "Choose another with --out.",
            target,
        )
    with collect() as notices, survey(network.paths, network.settings.reading) as inputs:
        sums = _sums(inputs, network.settings.stations.exclude)
    if not sums:
        lost = [notice.message for notice in notices if notice.left_out][:2]
        remedy = "Give ISD-Lite files with isd-history.csv, or weather tables with positions."
        raise InputError("No weather station can be used", " ".join([remedy, *lost]))
    for notice in notices:
        announce(notice)
    stations = Stations.of(sorted(sums), [sums[place] for place in sorted(sums)])
    if (share := np.median(stations.count.any(axis=0).mean(axis=1))) < 0.75:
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
        raise InputError(
            f"it cannot be written ({error.strerror})", "Choose another with --out.", target
        ) from None
    scores.attrs["file"] = target
    return scores


def _sums(inputs: Inputs, exclude: tuple[str, ...]) -> dict[Place, FloatArray]:
    """One file is in memory at a time."""
    sums: dict[Place, FloatArray] = {}
    for place, time, values in _records(inputs):
        if place.name in exclude:
            continue
        own = seasonal_sums(time, _possible(place, time, values))
        if own.any():
            sums[place] = sums.get(place, 0) + own
    return sums


def _records(inputs: Inputs) -> Iterator[Record]:
    known = {name: place for file in inputs.load("ISD stations") for name, place in file.items()}
    for file in inputs.of_kind("ISD weather"):
        year: IsdYear = file.load()
        if year.station in known:
            lat_deg, lon_deg, altitude_m = known[year.station]
            yield _of_isd(year, Place(year.station, lat_deg, lon_deg, altitude_m, reduced=True))
        else:
            leave_out(
                "stations", year.station, "no isd-history.csv among the inputs gives its place"
            )
    for file in inputs.of_kind("surface weather"):
        for record in file.load():
            if np.isfinite([record.lat_deg, record.lon_deg, record.height_m]).all():
                yield _of_sensor(record)
            else:
                leave_out(
                    "stations", record.station, "its lat_deg, lon_deg and height_m are not given"
                )


def _of_isd(year: IsdYear, place: Place) -> Record:
    usual_hpa = unb3m(place.lat_deg, place.altitude_m, 1.0).pressure_hpa
    vapour_hpa = vapour_pressure_hpa(100.0, year.dew_point_k, usual_hpa)
    return place, year.time, np.array([year.temperature_k, year.sea_level_hpa, vapour_hpa])


def _of_sensor(record: SurfaceRecord) -> Record:
    site = Site.at(record.station, record.lat_deg, record.lon_deg, record.height_m)
    place = Place(site.name, site.lat_deg, site.lon_deg, site.altitude_m, reduced=False)
    usual_hpa = unb3m(place.lat_deg, place.altitude_m, 1.0).pressure_hpa
    vapour_hpa = vapour_pressure_hpa(record.humidity_pct, record.temperature_k, usual_hpa)
    return place, record.time, np.array([record.temperature_k, record.pressure_hpa, vapour_hpa])


def _possible(place: Place, time: TimeArray, values: FloatArray) -> FloatArray:
    """The readings, less any quantity that is in a wrong unit or for a wrong height."""
    day = day_of_year(time)
    usual = unb3m(place.lat_deg, place.altitude_m, day)
    if place.reduced:
        usual = replace(usual, pressure_hpa=unb3m(place.lat_deg, 0.0, day).pressure_hpa)
    for series, name, most in zip(values, OBSERVED, MOST_OFFSET, strict=True):
        off = (series - getattr(usual, name))[np.isfinite(series)]
        if len(off) and abs(np.median(off)) > most:
            reason = (
                f"it is {np.median(off):+.0f} from UNB3m. Check its unit and the station's height, "
                "and give pressure as measured, not reduced to sea level"
            )
            leave_out("stations", f"The {name} of {place.name}", reason)
            series[:] = np.nan
    return values
