"""One model's delays at given places and times."""

from collections.abc import Sequence
from datetime import date as Date  # noqa: N812 - `date` is an argument here
from pathlib import Path

import numpy as np
import pandas as pd

from gnssmet.atmosphere.delay_models import DELAY_MODELS, DelayModel, SurfaceConditions, model_name
from gnssmet.atmosphere.limits import surface_weather, within_limits
from gnssmet.atmosphere.water import BEVIS, MEAN_TEMPERATURES
from gnssmet.config.network import PathLike
from gnssmet.core.arrays import FloatArray, Floats, TimeArray
from gnssmet.core.errors import InputError
from gnssmet.core.notices import warn
from gnssmet.formats.source import Source
from gnssmet.formats.weather import calibrated_grid
from gnssmet.geodesy.time import day_of_year

Dates = str | Date | np.datetime64 | TimeArray | Sequence[str | Date]


def delay(
    model: PathLike,
    lat_deg: Floats,
    lon_deg: Floats,
    altitude_m: Floats,
    date: Dates,
    elevation_deg: Floats = 90.0,
    *,
    pressure_hpa: Floats | None = None,
    temperature_k: Floats | None = None,
    humidity_pct: Floats | None = None,
    vapour_hpa: Floats | None = None,
) -> pd.DataFrame:
    """A model's zenith and slant delays; a row for each element of the broadcast arguments.

    `model` is a name from docs/delay-models.md, or a file that `calibrate` wrote. `altitude_m` is
    above sea level. Surface values that a model needs and is not given come from UNB3m.
    Raises InputError, naming the likely cause, for values out of range.
    """
    stated = {
        "pressure": pressure_hpa,
        "temperature": temperature_k,
        "humidity": humidity_pct,
        "vapour pressure": vapour_hpa,
    }
    numbers = {
        "latitude": lat_deg,
        "longitude": lon_deg,
        "height": altitude_m,
        "elevation": elevation_deg,
    }
    numbers |= {name: values for name, values in stated.items() if values is not None}
    arrays = [within_limits(name, values) for name, values in numbers.items()]
    try:
        time, *arrays = (array.ravel() for array in np.broadcast_arrays(_times(date), *arrays))
    except ValueError:
        raise InputError(
            "The arguments differ in length", "Give one value each, or one a row."
        ) from None
    lat, lon, altitude, elevation, *given = arrays
    day, surface = day_of_year(time), dict(zip(list(numbers)[4:], given, strict=True))

    # A model of the mean temperature alone goes with Saastamoinen's delays.
    tm_model = MEAN_TEMPERATURES.get(name := str(model).lower())
    name, chosen = (
        (name, DELAY_MODELS["saastamoinen"]) if tm_model else _find_model(model, lat, lon)
    )
    if chosen.measured:
        weather = surface_weather(surface, lat, altitude, day)
    else:
        weather = np.full((3, len(lat)), np.nan)
        if surface:
            warn("delay", f"The model {name} takes no surface values, so those given are not used.")
    air = SurfaceConditions(lat, lon, altitude, day, *weather)
    zenith, slant_m, hydrostatic_factor, wet_factor = chosen.slant(air, elevation)
    column = chosen.column(air) if chosen.column else None
    return pd.DataFrame(
        {
            "model": name,
            "time": time,
            "lat_deg": lat,
            "lon_deg": lon,
            "altitude_m": altitude,
            "elevation_deg": elevation,
            **zenith._asdict(),
            "slant_m": slant_m,
            "hydrostatic_factor": hydrostatic_factor,
            "wet_factor": wet_factor,
            **{
                k: getattr(column or air, k)
                for k in ("pressure_hpa", "temperature_k", "vapour_hpa")
            },
            "tm_k": column.tm_k if column else (tm_model or BEVIS)(air.temperature_k),
        }
    )


def _find_model(
    model: PathLike, lat_deg: FloatArray, lon_deg: FloatArray
) -> tuple[str, DelayModel]:
    """A model by its name or its file, with a warning where it is not to be trusted."""
    path = Path(model)
    if not (path.suffix or path.is_file()):
        name = model_name(str(model))
        if not (chosen := DELAY_MODELS[name]).checked:
            warn("delay", f"The formulas of {name} are unchecked against {chosen.source}.")
        return name, chosen
    if not calibrated_grid.FORMAT.recognises(source := Source(path)):
        raise source.error("it is not a calibrated grid", remedy="`gnssmet calibrate` writes one.")
    climate = calibrated_grid.read_calibrated_grid(source)
    if not climate.lattice.contains(lat_deg, lon_deg).all():
        warn("delay", f"Outside the grid of {path} the values are UNB3m's.")
    return path.stem, climate.model


def _times(date: Dates) -> TimeArray:
    remedy = "Write it as 2024-02-08 or 2024-02-08T06:00."
    try:
        given = np.asarray(date)
        if given.dtype.kind not in "MOU":
            raise ValueError
        time = (
            pd.to_datetime(given.ravel(), format="ISO8601", utc=True)
            .tz_localize(None)
            .as_unit("ns")
        )
    except (ValueError, TypeError, OverflowError):
        raise InputError(f"The date {str(date)[:40]} is not understood", remedy) from None
    if time.hasnans:
        raise InputError("A date is missing", remedy)
    return np.asarray(time).reshape(given.shape)
