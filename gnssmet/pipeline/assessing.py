"""`gnssmet assess`: every delay model against traced soundings."""

import json
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from gnssmet.assessment import error_models, extremes, model_errors
from gnssmet.assessment.height_errors import height_errors, height_factors
from gnssmet.atmosphere.delay_models import MODELS, DelayModel
from gnssmet.atmosphere.mean_temperature import (
    FEWEST_SOUNDINGS,
    MEAN_TEMPERATURES,
    fit_mean_temperature,
)
from gnssmet.core.errors import InputError
from gnssmet.core.notices import listed, warn
from gnssmet.formats.csv_writer import csv_blocks
from gnssmet.geodesy.time import day_of_year
from gnssmet.pipeline.configure import Network, Overrides, PathLike, configure
from gnssmet.pipeline.constellation import gps_day
from gnssmet.pipeline.inputs import Inputs
from gnssmet.pipeline.results import new_results
from gnssmet.pipeline.sondes import load_soundings, placed_soundings, traceable
from gnssmet.pipeline.tracing import surveyed, wanted_span
from gnssmet.raytracing.columns import Request
from gnssmet.raytracing.sondes import trace_checked

FORMAT_VERSION = 1
# With fewer calendar months, the annual cycle passes for a semi-annual one.
MONTHS_FOR_CURVE = 10
Tables = dict[str, pd.DataFrame]


def assess(
    paths: PathLike | Iterable[PathLike],
    out: PathLike | None = None,
    *,
    pictures: bool = True,
    settings: Overrides | None = None,
) -> pd.DataFrame:
    """Score every delay model, and any calibrated grid among the paths, against soundings.

    Returns bias, scatter and RMS of model less traced delay, ranked for each of ZHD, ZWD and ZTD.
    The other tables and the plots go into the folder `out`, by default `outputs/<name>`, and
    `attrs["files"]` names them. `attrs["tm"]` is the soundings' own line for the setting
    `weather.tm`, or None. `attrs["notes"]` says which satellites gave the height errors, and what
    there were too few soundings for. See docs/assessment.md.
    """
    network = configure(paths, None, settings)
    with surveyed(network, ("soundings",), "sounding") as inputs:
        soundings, rejected = _traced(inputs, network)
        models = MODELS | _grids(inputs, soundings)
        satellites_m, constellation = gps_day(inputs)
    predicted_mm = model_errors.predict_mm(soundings, models)
    errors_mm = model_errors.errors_mm(predicted_mm, soundings)
    yearly_mm = extremes.yearly_extremes(soundings["time"], errors_mm["ztd"])
    factors = height_factors(soundings, satellites_m)
    fits, lacking = _fits(soundings, predicted_mm, errors_mm, yearly_mm)
    tm, tm_scores, tm_note = _mean_temperature(soundings)
    tables = _scores(soundings, errors_mm, models) | fits
    tables |= {
        "height_factors": factors,
        "height_errors": height_errors(soundings["station"], errors_mm["ztd"], factors),
        "mean_temperature": tm_scores,
    }

    files = {f"{name}.csv": b"".join(csv_blocks(table)) for name, table in tables.items()}
    if pictures:
        from gnssmet.display.assessment import assessment_pictures

        files |= assessment_pictures(soundings, predicted_mm, errors_mm, yearly_mm, tables)
    notes = [f"The height errors are for {constellation}.", *lacking, tm_note]
    about = {"tm": tm, "notes": notes, "rejected": rejected}
    folder = Path(out) if out is not None else network.default_folder
    record = {"format_version": FORMAT_VERSION, **about}
    with new_results(folder, "assessment") as staging:
        (staging / "assessment.json").write_text(json.dumps(record, indent=1) + "\n")
        for name, content in files.items():
            (staging / name).write_bytes(content)
    tables["scores"].attrs = about | {"files": [str(folder / name) for name in files]}
    return tables["scores"]


def _traced(inputs: Inputs, network: Network) -> tuple[pd.DataFrame, dict[str, int]]:
    """The soundings that have a place and pass quality control, and why others fail."""
    soundings = load_soundings(inputs, wanted_span(network), network.settings.reading)
    wanted = ~soundings.launches["station"].isin(network.settings.stations.exclude)
    if not wanted.any():
        remedy = "Check time.start, time.end and stations.exclude."
        raise InputError("The settings leave no sounding", remedy)
    soundings = placed_soundings(soundings.take(np.flatnonzero(wanted)))
    checked, rejected = traceable(soundings)
    return trace_checked(soundings.launches, checked, Request()), rejected


def _grids(inputs: Inputs, soundings: pd.DataFrame) -> dict[str, DelayModel]:
    """Each under its file's name, or its whole path where that name is taken."""
    files, models = inputs.of_kind("calibrated grid"), {}
    uses = Counter([*MODELS, *(file.source.name for file in files)])
    for file in files:
        name = file.source.name if uses[file.source.name] == 1 else str(file.source.path)
        climate = file.load()
        inside = climate.lattice.contains(*soundings[["lat_deg", "lon_deg"]].to_numpy().T)
        if not inside.all():
            outside = listed(soundings["station"][~inside].unique())
            warn("assessment", f"The grid {name} does not reach {outside}; there it is UNB3m.")
        models[name] = climate.model
    return models


def _scores(
    soundings: pd.DataFrame, errors_mm: pd.DataFrame, models: dict[str, DelayModel]
) -> Tables:
    scores = model_errors.score(errors_mm)
    by_station = model_errors.score_by(errors_mm, soundings["station"])
    return {
        "scores": scores.assign(
            measured=[models[name].measured for name in scores["model"]],
            checked=[models[name].checked for name in scores["model"]],
        ),
        "by_station": by_station,
        "by_season": model_errors.score_by(errors_mm, model_errors.seasons(soundings)),
        "by_zone": model_errors.score_by(errors_mm, model_errors.zones(soundings)),
        "rankings": model_errors.rankings(by_station),
        "distribution": model_errors.distribution(errors_mm),
    }


def _fits(
    soundings: pd.DataFrame,
    predicted_mm: pd.DataFrame,
    errors_mm: pd.DataFrame,
    yearly_mm: pd.DataFrame,
) -> tuple[Tables, list[str]]:
    """The fits to the total errors that the soundings can bear, and a note for each other."""
    time, total_mm = soundings["time"], errors_mm["ztd"]
    tables, notes = {"bounds": error_models.error_bounds(predicted_mm["zwd"], total_mm)}, []
    if tables["bounds"].empty:
        needed = f"{error_models.FEWEST_IN_BIN} soundings of like wet delay"
        notes.append(f"No 68 % and 95 % bounds: they need {needed}.")
    if (months := time.dt.month.nunique()) >= MONTHS_FOR_CURVE:
        tables["error_curves"] = error_models.error_curves(day_of_year(time.to_numpy()), total_mm)
    else:
        needed = f"{MONTHS_FOR_CURVE} calendar months"
        notes.append(f"No semi-annual curve: it needs {needed}, and the soundings cover {months}.")
    if (years := len(yearly_mm)) >= extremes.FEWEST_YEARS:
        tables["extremes"] = extremes.return_levels(yearly_mm)
    else:
        needed = f"{extremes.FEWEST_YEARS} full years"
        notes.append(f"No extreme-value fit: it needs {needed}, and the soundings cover {years}.")
    return {name: table for name, table in tables.items() if not table.empty}, notes


def _mean_temperature(soundings: pd.DataFrame) -> tuple[list[float] | None, pd.DataFrame, str]:
    """The soundings' own line as the setting takes it, the scores of all lines, and a note."""
    lines, setting = dict(MEAN_TEMPERATURES), None
    advice = f"A line of your own needs {FEWEST_SOUNDINGS} soundings."
    if len(soundings) >= FEWEST_SOUNDINGS:
        line = fit_mean_temperature(*soundings[["temperature_k", "tm_k"]].to_numpy().T)
        lines["fitted"] = line
        setting = [round(line.intercept_k, 2), round(line.slope, 4), round(line.scatter_k, 2)]
        advice = f"To use the fit, set weather.tm = {setting}."
    scores = model_errors.score_mean_temperatures(soundings, lines)
    rms = listed(f"{row.model} {row.rms_k:.2f} K" for row in scores[: len(lines)].itertuples())
    return setting, scores, f"RMS of the mean temperature: {rms}. {advice}"
