"""An assessment of delay models against ray-traced soundings, with all its tables."""

from dataclasses import dataclass

import pandas as pd

from gnssmet.assessment import error_statistics, model_errors
from gnssmet.atmosphere.delay_models import DelayModel
from gnssmet.atmosphere.water import MEAN_TEMPERATURES, MIN_SOUNDINGS, fit_mean_temperature
from gnssmet.core.arrays import FloatArray
from gnssmet.core.notices import listed
from gnssmet.geodesy.time import day_of_year

# A judgement: with fewer calendar months, the annual cycle passes for a semi-annual one.
MIN_MONTHS_FOR_CURVE = 10
Tables = dict[str, pd.DataFrame]


@dataclass(frozen=True)
class Assessment:
    """The errors of each model at each sounding, and their statistics."""

    soundings: pd.DataFrame
    predicted_mm: pd.DataFrame
    errors_mm: pd.DataFrame
    """Model minus ray-traced."""
    yearly_extremes_mm: pd.DataFrame
    tables: Tables
    """By the stem of their files; docs/assessment.md has the columns."""
    tm: list[float] | None
    """The soundings' own regression of Tm on surface temperature, as `weather.tm` takes it."""
    notes: list[str]
    """Which fits there were too few soundings for, and how well Tm is modelled."""


def assess_models(
    soundings: pd.DataFrame, models: dict[str, DelayModel], satellites_m: FloatArray
) -> Assessment:
    """Score the models. A day of satellite positions turns delay errors into height errors."""
    predicted_mm = model_errors.predict_mm(soundings, models)
    errors_mm = model_errors.errors_mm(predicted_mm, soundings)
    yearly_mm = error_statistics.yearly_extremes(soundings["time"], errors_mm["ztd"])
    factors = error_statistics.height_factors(soundings, satellites_m)
    heights = error_statistics.height_errors(soundings["station"], errors_mm["ztd"], factors)
    fits, notes = _fits(soundings, predicted_mm, errors_mm, yearly_mm)
    tm, tm_scores, tm_note = _mean_temperature(soundings)
    tables = _scores(soundings, errors_mm, models) | fits
    tables |= {"height_factors": factors, "height_errors": heights, "mean_temperature": tm_scores}
    return Assessment(soundings, predicted_mm, errors_mm, yearly_mm, tables, tm, [*notes, tm_note])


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
    """The fits to the ZTD errors for which there are enough soundings, and notes on the others."""
    time, total_mm = soundings["time"], errors_mm["ztd"]
    tables, notes = {"bounds": error_statistics.error_bounds(predicted_mm["zwd"], total_mm)}, []
    if tables["bounds"].empty:
        needed = f"{error_statistics.MIN_BIN_COUNT} soundings of like wet delay"
        notes.append(f"No 68 % and 95 % bounds: they need {needed}.")
    if (months := time.dt.month.nunique()) >= MIN_MONTHS_FOR_CURVE:
        tables["error_curves"] = error_statistics.error_curves(
            day_of_year(time.to_numpy()), total_mm
        )
    else:
        needed = f"{MIN_MONTHS_FOR_CURVE} calendar months"
        notes.append(f"No semi-annual curve: it needs {needed}, and the soundings cover {months}.")
    if (years := len(yearly_mm)) >= error_statistics.MIN_YEARS:
        tables["extremes"] = error_statistics.return_levels(yearly_mm)
    else:
        needed = f"{error_statistics.MIN_YEARS} full years"
        notes.append(f"No extreme-value fit: it needs {needed}, and the soundings cover {years}.")
    return {name: table for name, table in tables.items() if not table.empty}, notes


def _mean_temperature(soundings: pd.DataFrame) -> tuple[list[float] | None, pd.DataFrame, str]:
    """The fitted Tm regression as a setting, its scores beside the published ones, and a note."""
    lines, setting = dict(MEAN_TEMPERATURES), None
    advice = f"A line of your own needs {MIN_SOUNDINGS} soundings."
    if len(soundings) >= MIN_SOUNDINGS:
        line = fit_mean_temperature(*soundings[["temperature_k", "tm_k"]].to_numpy().T)
        lines["fitted"] = line
        setting = [round(line.intercept_k, 2), round(line.slope, 4), round(line.scatter_k, 2)]
        advice = f"To use the fit, set weather.tm = {setting}."
    scores = model_errors.score_mean_temperatures(soundings, lines)
    rms = listed(f"{row.model} {row.rms_k:.2f} K" for row in scores[: len(lines)].itertuples())
    return setting, scores, f"RMS of the mean temperature: {rms}. {advice}"
