"""From a solution to water: the stages of the retrieval in order."""

from dataclasses import replace
from typing import Any

import pandas as pd

from gnssmet.atmosphere.mapping import MappingFunction
from gnssmet.atmosphere.weather import WeatherSource
from gnssmet.core.solution import Solution, Water
from gnssmet.geodesy.heights import sites_of
from gnssmet.retrieval.conversion import zero_differences_m
from gnssmet.retrieval.settings import RetrievalSettings
from gnssmet.retrieval.slants import slant_water
from gnssmet.retrieval.zenith import zenith_water

# A correlation of fewer says little (judgement).
MIN_PATHS_TO_COMPARE = 30
# Beyond this a one-way residual holds a jump of the products, as between two days (judgement).
MAX_CLOCK_ERROR_M = 0.05


def retrieve(
    solution: Solution,
    weather: WeatherSource,
    mapping: MappingFunction,
    settings: RetrievalSettings,
    centre_of_mass_m: float,
    common_part: bool = True,
) -> tuple[Water, dict[str, Any]]:
    """Zenith and slant water, and the quality figures of the conversion.

    Without `common_part` the slants' sigmas take no account of what the conversion loses.
    """
    sites = sites_of(solution.stations)
    if not settings.geoid:
        sites = {name: replace(site, altitude_m=site.height_m) for name, site in sites.items()}
    zenith = zenith_water(solution.zenith, sites, weather, settings)

    paths, differences, quality = solution.paths, solution.double_differences, {}
    if len(differences):
        converted_m = pd.Series(zero_differences_m(differences, paths), paths.index)
        quality = _agreement(converted_m, paths["residual_m"])
        paths = _with_best_residuals(paths, converted_m)
        if not common_part:
            paths["common_sigma_m"] = 0.0
    slants = slant_water(paths, zenith, sites, mapping, centre_of_mass_m)
    in_time = differences.sort_values("time_gps", kind="stable", ignore_index=True)
    return Water(solution.stations, zenith, slants, in_time), quality


def _with_best_residuals(paths: pd.DataFrame, converted_m: pd.Series) -> pd.DataFrame:
    """Restored residuals, or else converted ones; one-way ones at a station in no baseline."""
    # One-way residuals hold what the converted ones have lost, so a station gets one kind.
    differenced = converted_m.notna().groupby(paths["station"], observed=True).transform("any")
    best_m = paths["restored_m"].fillna(converted_m) if "restored_m" in paths else converted_m
    return paths.assign(
        residual_m=best_m.where(differenced, paths["residual_m"]), converted_residual_m=converted_m
    )


def _agreement(converted_m: pd.Series, single_station_m: pd.Series) -> dict[str, Any]:
    """How the converted residuals compare with one-way ones, at the precise clocks' epochs."""
    both = pd.DataFrame({"converted": converted_m, "single_station": single_station_m}).dropna()
    both["difference"] = both["converted"] - both["single_station"]
    both = both[both["difference"].abs() <= MAX_CLOCK_ERROR_M]
    if len(both) < MIN_PATHS_TO_COMPARE:
        return {}
    figures = {
        f"{name}_rms_mm": round(1000 * float((both[name] ** 2).mean() ** 0.5), 2) for name in both
    }
    correlation = round(float(both["converted"].corr(both["single_station"])), 3)
    return {"conversion": {"paths": len(both), "correlation": correlation, **figures}}
