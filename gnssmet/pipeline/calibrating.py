"""Fitting a regional climatology to the records of weather stations."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from gnssmet.assessment.calibration import SPELL_DAYS, calibrate_grid
from gnssmet.assessment.calibration_stations import Place, Stations, seasonal_sums
from gnssmet.atmosphere.barometers import SurfaceRecord
from gnssmet.atmosphere.gpt import gpt
from gnssmet.atmosphere.humidity import vapour_pressure_hpa
from gnssmet.atmosphere.screening import REMEDY
from gnssmet.atmosphere.unb3m import unb3m
from gnssmet.atmosphere.weather import climate_sigma_hpa
from gnssmet.core.arrays import FloatArray, TimeArray
from gnssmet.core.errors import InputError, unwritable
from gnssmet.core.notices import announce, collect, leave_out, warn
from gnssmet.formats.source import Source
from gnssmet.formats.weather import calibrated_grid
from gnssmet.formats.weather.isd import IsdYear
from gnssmet.geodesy.site import Site
from gnssmet.pipeline.configure import Overrides, PathLike, configure
from gnssmet.pipeline.folder import replacing
from gnssmet.pipeline.inputs import Inputs
from gnssmet.pipeline.survey import survey

# GPT knows a place's mean pressure better than this at sea level, and twice this at 2 km.
GPT_ERROR_HPA = 8.0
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
        raise unwritable(error, "Choose another with --out.", target) from None
    scores.attrs["file"] = target
    return scores


def _sums(inputs: Inputs, exclude: tuple[str, ...]) -> dict[Place, FloatArray]:
    """One file is in memory at a time."""
    sums: dict[Place, FloatArray] = {}
    for place, time, values in _records(inputs):
        if place.name in exclude:
            continue
        own = seasonal_sums(time, _with_possible_pressure(place, time, values))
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


def _with_possible_pressure(place: Place, time: TimeArray, values: FloatArray) -> FloatArray:
    """The readings, less pressures that belong to another height."""
    known = np.isfinite(values[1])
    if place.reduced or not known.any():
        return values
    usual_hpa, _ = gpt(place.lat_deg, place.lon_deg, place.altitude_m, time[known])
    off_hpa = np.median(values[1, known] - usual_hpa)
    spells = max(len(np.unique(time[known].astype("datetime64[D]"))) / SPELL_DAYS, 1)
    weather_hpa = 3 * climate_sigma_hpa(np.array(place.lat_deg)) / np.sqrt(spells)
    if abs(off_hpa) > GPT_ERROR_HPA * (1 + place.altitude_m / 2000) + weather_hpa:
        reason = f"it reads {off_hpa:+.0f} hPa from what is expected at its height. {REMEDY}"
        leave_out("stations", f"The barometer of {place.name}", reason)
        values[1] = np.nan
    return values
