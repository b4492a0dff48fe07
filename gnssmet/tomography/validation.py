"""The field against sondes, each site left out in turn."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from gnssmet.core.arrays import FloatArray
from gnssmet.tomography.field import Moment, at_points
from gnssmet.tomography.sondes import Ascent

FACES_M = np.array([0.0, 1000, 2000, 3000, 4000, 6000, 8000])
"""Of the scored layers, above sea level."""
MAX_LAG = np.timedelta64(1, "h")
"""Between an ascent and the field that it scores."""
PROFILE_STEP, PROFILE_TOP_M = 4, 8000.0


class Comparison(NamedTuple):
    """An ascent, and the field that was made without its site."""

    ascent: Ascent
    layers: pd.DataFrame
    altitude_m: FloatArray
    wet_ppm: FloatArray
    sigma_ppm: FloatArray
    background_ppm: FloatArray


def compare_left_out(
    moment: Moment, due: Sequence[Ascent], ascents: Sequence[Ascent]
) -> Iterator[Comparison]:
    """For the ascents that are `due`. No ascent of the site, at any time, enters its field."""
    if not due:
        return
    levels, alone = moment.domain.levels, moment.analysis()
    for ascent in due:
        analysis = moment.analysis([other for other in ascents if other.site != ascent.site])
        bottom_m, top_m, sonde_ppm = ascent.measured_layers(FACES_M + ascent.geoid_m)
        known = np.isfinite(sonde_ppm) & (bottom_m >= levels.height_m[0])
        place = np.array([ascent.lat_deg]), np.array([ascent.lon_deg])
        weights = levels.mean(bottom_m[known], top_m[known])
        found, from_gnss = (each.layers(*place, weights) for each in (analysis, alone))
        layers = {
            "site": ascent.site,
            "bottom_m": FACES_M[:-1][known],
            "top_m": FACES_M[1:][known],
            "error": found.value[:, 0] - sonde_ppm[known],
            "sigma": np.sqrt(found.variance[:, 0]),
            "gnss_error": from_gnss.value[:, 0] - sonde_ppm[known],
            "gnss_sigma": np.sqrt(from_gnss.variance[:, 0]),
            "background_error": found.background[:, 0] - sonde_ppm[known],
        }
        height_m = ascent.height_m[ascent.height_m <= PROFILE_TOP_M][::PROFILE_STEP]
        lat_deg, lon_deg = np.repeat(place, len(height_m), 1)
        wet_ppm, sigma_ppm, *_ = at_points(analysis, lat_deg, lon_deg, height_m)
        background_ppm = levels.at(height_m) @ analysis.epoch.background.wet_at(*place)[0]
        profile = height_m - ascent.geoid_m, wet_ppm, sigma_ppm, background_ppm
        yield Comparison(ascent, pd.DataFrame(layers), *profile)


def score_layers(layers: pd.DataFrame) -> pd.DataFrame:
    """By site and layer, and then for `all` sites; field less sonde."""
    rows = pd.concat([layers.sort_values("site"), layers.assign(site="all")])
    rows = rows.assign(
        inside=100.0 * (rows["error"].abs() <= 1.96 * rows["sigma"]),
        gnss_inside=100.0 * (rows["gnss_error"].abs() <= 1.96 * rows["gnss_sigma"]),
    )
    table = rows.groupby(["site", "bottom_m", "top_m"]).agg(
        count=("error", "size"),
        bias_ppm=("error", "mean"),
        rms_ppm=("error", _rms),
        sigma_ppm=("sigma", _rms),
        coverage_pct=("inside", "mean"),
        without_sondes_rms_ppm=("gnss_error", _rms),
        without_sondes_coverage_pct=("gnss_inside", "mean"),
        background_rms_ppm=("background_error", _rms),
    )
    table = table.round(2).reset_index()
    return table.sort_values(
        "site", key=lambda site: site == "all", kind="stable", ignore_index=True
    )


def _rms(values: pd.Series) -> float:
    return float(np.sqrt(np.mean(values**2)))
