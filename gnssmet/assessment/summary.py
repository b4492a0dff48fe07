"""The tables of an assessment."""

import pandas as pd

from gnssmet.assessment import error_statistics as error_models
from gnssmet.assessment import error_statistics as extremes
from gnssmet.assessment import model_errors
from gnssmet.atmosphere.delay_models import DelayModel
from gnssmet.atmosphere.water import MEAN_TEMPERATURES, MIN_SOUNDINGS, fit_mean_temperature
from gnssmet.core.notices import listed
from gnssmet.geodesy.time import day_of_year

# With fewer calendar months, the annual cycle passes for a semi-annual one.
MONTHS_FOR_CURVE = 10
Tables = dict[str, pd.DataFrame]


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
    advice = f"A line of your own needs {MIN_SOUNDINGS} soundings."
    if len(soundings) >= MIN_SOUNDINGS:
        line = fit_mean_temperature(*soundings[["temperature_k", "tm_k"]].to_numpy().T)
        lines["fitted"] = line
        setting = [round(line.intercept_k, 2), round(line.slope, 4), round(line.scatter_k, 2)]
        advice = f"To use the fit, set weather.tm = {setting}."
    scores = model_errors.score_mean_temperatures(soundings, lines)
    rms = listed(f"{row.model} {row.rms_k:.2f} K" for row in scores[: len(lines)].itertuples())
    return setting, scores, f"RMS of the mean temperature: {rms}. {advice}"
