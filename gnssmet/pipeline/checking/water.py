"""What each station's weather source, and the lack of terrain, cost in water."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from gnssmet.atmosphere.weather import GUESSED, WeatherSource
from gnssmet.core.arrays import robust_sigma
from gnssmet.core.notices import listed
from gnssmet.core.solution import ZENITH_COLUMNS, table
from gnssmet.geodesy.site import Site
from gnssmet.geodesy.time import Span, regular_times
from gnssmet.pipeline.checking.finding import Finding
from gnssmet.pipeline.inputs import Inputs
from gnssmet.pipeline.settings import Settings

# IPW falls by a third over 1 km of height.
VAPOUR_SCALE_HEIGHT_M = 2500.0


def likely_delays(sites: Sequence[Site], span: Span, weather: WeatherSource) -> pd.DataFrame:
    """A zenith table of a priori delays, to stand in for the solution."""
    time = regular_times(*span, 3600)
    ztd_m = np.add(*weather(sites, time).delays_m(sites, time))
    names = np.repeat([site.name for site in sites], len(time))
    return table(
        ZENITH_COLUMNS,
        {"station": names, "time": np.tile(time, len(sites)), "ztd_m": ztd_m.ravel()},
    )


def weather_sums(zenith: pd.DataFrame) -> pd.DataFrame:
    """What the findings need of a day's zenith water, by station and source."""
    rows = zenith.assign(epochs=1, variance=zenith["ipw_shared_sigma_mm"] ** 2)
    return rows.groupby(["station", "met_source"])[["epochs", "variance", "ipw_mm"]].sum()


def weather_findings(sums: pd.DataFrame) -> Iterator[Finding]:
    """Each station's sources, and the error that their pressure and Tm put into IPW."""
    for station, own in sums.groupby("station"):
        epochs = own["epochs"].groupby("met_source").sum().sort_values(ascending=False)
        share = epochs / epochs.sum()
        text = ", ".join(name + f" ({part:.0%})" * (len(share) > 1) for name, part in share.items())
        cost_mm = float(np.sqrt(own["variance"].sum() / epochs.sum()))
        if not (guessed := share.index.str.startswith(GUESSED)).any():
            yield Finding("weather", station, "ok", f"From {text}.", cost_mm)
            continue
        text = (
            f"From {text}: a climatology stands in for a barometer or weather model. "
            "Add RINEX met files, a weather table or VMF grids."
        )
        yield Finding("weather", station, "missing" if guessed.all() else "limited", text, cost_mm)


def terrain_finding(
    inputs: Inputs, settings: Settings, sites: Mapping[str, Site], ipw_mm: float
) -> Finding:
    """Which surface is mapped."""
    if len(sites) < 3:
        return Finding("terrain", "", "unused", "With fewer than three stations there is no map.")
    if settings.map.method == "linear":
        return Finding("terrain", "", "unused", "Linear maps ignore height.")
    if settings.map.altitude_m is not None:
        return Finding(
            "terrain", "", "unused", f"The map is of the level {settings.map.altitude_m:g} m."
        )
    named = (
        [settings.map.terrain]
        if settings.map.terrain
        else [f.source.name for f in inputs.of_kind("terrain")]
    )
    if named and named != ["none"]:
        return Finding("terrain", "", "ok", f"The ground is that of {listed(named)}.")
    altitude_m = np.array([site.altitude_m for site in sites.values()])
    relief_m = robust_sigma(altitude_m - np.median(altitude_m))
    text = (
        "The map is of a smooth surface through the stations; the cost is that on ground as uneven "
        "as their heights. Add an elevation model."
    )
    return Finding("terrain", "", "missing", text, ipw_mm * relief_m / VAPOUR_SCALE_HEIGHT_M)
