"""The field epoch by epoch: on the grid, at points, and beside sondes that were left out."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from gnssmet.atmosphere.barometers import SurfaceRecord
from gnssmet.atmosphere.water import pwv_conversion_factor
from gnssmet.core.arrays import FloatArray, TimeArray
from gnssmet.core.interpolation import MAX_SERIES_STEP
from gnssmet.geodesy.heights import geoid_undulation_m
from gnssmet.tomography import observations
from gnssmet.tomography.background import ModelBackground, climatological, with_recent_sondes
from gnssmet.tomography.covariance import distances_km
from gnssmet.tomography.domain import STATION_REACH_KM, Domain
from gnssmet.tomography.inversion import (
    Analysis,
    Components,
    Epoch,
    Estimate,
    estimate_variance_components,
)
from gnssmet.tomography.observations import SLANT_WINDOW, Observed
from gnssmet.tomography.settings import TomographySettings
from gnssmet.tomography.sondes import Ascent

# All are judgements.
SONDE_WINDOW, RECENT = np.timedelta64(6, "h"), np.timedelta64(10, "D")
"""An ascent is an observation within the first, and part of the background within the second."""
FIT_EPOCHS, FIT_OBSERVATIONS = 6, 300
"""A day's variance components come from this many epochs, and that many observations of each."""
CONVERSION_SIGMA = 0.02
"""Of density per refractivity, from some 5 K of error in the temperature."""
MAX_DEPTH_M = 500.0
"""A point may lie this far under the terrain, which is too coarse to hold a valley."""
POINT_COLUMNS = (
    "wet_refractivity_ppm", "wet_refractivity_sigma_ppm", "density_g_m3", "density_sigma_g_m3",
)  # fmt: skip

Tables = Callable[[str, np.datetime64, np.datetime64], pd.DataFrame]
"""A run's table of some name, between two times."""


@dataclass(frozen=True)
class Sources:
    """What there is beside the run."""

    ascents: Sequence[Ascent] = ()
    models: Sequence[ModelBackground] = ()
    """The best first."""
    hygrometers: Sequence[SurfaceRecord] = ()


@dataclass(frozen=True)
class Moment:
    """The run's observations of one time, from which fields can be made with or without sondes."""

    time: np.datetime64
    domain: Domain
    zenith: pd.DataFrame
    observed: Sequence[Observed]
    models: Sequence[ModelBackground]
    components: Components = field(default_factory=dict)

    def epoch(self, ascents: Sequence[Ascent] = ()) -> Epoch:
        """With the best background, and each site's nearest ascent as observations."""
        levels, current, recent = self.domain.levels, dict[str, Ascent](), []
        for ascent in sorted(ascents, key=lambda ascent: abs(ascent.time - self.time)):
            if abs(ascent.time - self.time) <= SONDE_WINDOW and ascent.site not in current:
                current[ascent.site] = ascent
            elif abs(ascent.time - self.time) <= RECENT:
                recent.append(ascent)
        background = next(filter(None, (model.at(self.time) for model in self.models)), None)
        if background is None:
            climate = climatological(self.zenith, self.time, levels)
            background = with_recent_sondes(climate, recent, self.time, self.domain)
        sondes = [observations.sonde_layers(a, self.time, levels) for a in current.values()]
        observed = [part for part in (*self.observed, *sondes) if len(part.values)]
        return Epoch(self.domain, background, observed)

    def analysis(self, ascents: Sequence[Ascent] = ()) -> Analysis:
        """The field."""
        return Analysis(self.epoch(ascents), self.components)


class Points:
    """Gathers the field at places and times, linear between its epochs."""

    def __init__(
        self,
        domain: Domain,
        step: np.timedelta64,
        lat_deg: FloatArray,
        lon_deg: FloatArray,
        altitude_m: FloatArray,
        time: TimeArray,
    ):
        rows = np.flatnonzero(np.isfinite(altitude_m) & ~np.isnat(time))
        rows = rows[domain.voxels.encloses(lat_deg[rows], lon_deg[rows])]
        lat, lon = lat_deg[rows], lon_deg[rows]
        height_m = altitude_m[rows] + geoid_undulation_m(lat, lon)
        aloft = altitude_m[rows] >= domain.ground(lat, lon) - MAX_DEPTH_M
        aloft &= (height_m >= domain.levels.height_m[0]) & (height_m <= domain.voxels.height_m[-1])
        self._rows, self._places = rows[aloft], np.array([lat, lon, height_m])[:, aloft]
        self._time, self._step = time[self._rows].astype("datetime64[ns]"), step
        self._sums, self._weight = np.zeros((len(POINT_COLUMNS), len(time))), np.zeros(len(time))

    def add(self, time: np.datetime64, analysis: Analysis) -> None:
        """Count an epoch for the points next to it."""
        weight = 1 - np.abs(self._time - time) / self._step
        if (near := weight > 0).any():
            rows = self._rows[near]
            self._sums[:, rows] += weight[near] * at_points(analysis, *self._places[:, near])
            self._weight[rows] += weight[near]

    def values(self) -> FloatArray:
        """The `POINT_COLUMNS`; NaN outside the grid, and where an epoch on either side lacks."""
        return np.where(self._weight > 1 - 1e-9, self._sums, np.nan)


def moments(
    tables: Tables,
    epochs: TimeArray,
    domain: Domain,
    sources: Sources,
    settings: TomographySettings,
) -> Iterator[Moment]:
    """Those of the epochs at which a station has data. One day is in memory at a time."""
    dates = epochs.astype("datetime64[D]")
    for date in np.unique(dates):
        day = list(_day(tables, epochs[dates == date], domain, sources, settings))
        # Sondes have no part in the fit, so that they can be left out to score its sigmas.
        fitted = day[:: -(-len(day) // FIT_EPOCHS) or 1]
        components = estimate_variance_components([_for_fit(moment) for moment in fitted])
        yield from (replace(moment, components=components) for moment in day)


def on_grid(analysis: Analysis) -> dict[str, FloatArray]:
    """The variables of vapour.nc; NaN under the ground."""
    domain, background = analysis.epoch.domain, analysis.epoch.background
    lat_deg, lon_deg = (each.ravel() for each in domain.columns_deg)
    faces_m = domain.voxels.height_m
    weights = domain.levels.mean(faces_m[:-1], faces_m[1:])
    found = analysis.layers(lat_deg, lon_deg, weights)
    temperature_k = background.temperature_at(lat_deg, lon_deg)
    layer_k = domain.levels.at(domain.axes[0]) @ temperature_k.T
    wet, wet_sigma, density, density_sigma = _with_density(found, layer_k)
    prior_variance = np.maximum(found.prior_variance, 1e-12)
    voxels = {
        "wet_refractivity": wet,
        "wet_refractivity_sigma": wet_sigma,
        "density": density,
        "density_sigma": density_sigma,
        "variance_reduction": (found.prior_variance - found.variance) / prior_variance,
        "wet_refractivity_background": found.background,
    }
    water = domain.levels.integral_km(domain.ground_m.ravel()) * pwv_conversion_factor(
        temperature_k
    )
    column = analysis.vertical(lat_deg, lon_deg, water)
    shape = domain.voxels.shape
    return {
        name: np.where(domain.underground, np.nan, values.reshape(shape))
        for name, values in voxels.items()
    } | {
        "ipw": column.value.reshape(shape[1:]),
        "ipw_sigma": column.variance.reshape(shape[1:]) ** 0.5,
    }


def at_points(
    analysis: Analysis, lat_deg: FloatArray, lon_deg: FloatArray, height_m: FloatArray
) -> FloatArray:
    """Wet refractivity, its sigma, density and its sigma, along the first axis."""
    weights = analysis.epoch.domain.levels.at(height_m)
    found = analysis.vertical(lat_deg, lon_deg, weights)
    # Between two levels the air varies more than a straight line does.
    unresolved = weights @ np.diag(analysis.prior.vertical_ppm2) - found.prior_variance
    temperature_k = np.sum(weights * analysis.epoch.background.temperature_at(lat_deg, lon_deg), 1)
    return _with_density(found._replace(variance=found.variance + unresolved), temperature_k)


def tally(analysis: Analysis) -> Counter[tuple[str, str, bool]]:
    """Observations by kind, site, and whether they passed the outlier test."""
    labels = [(part.kind, site) for part in analysis.epoch.observed for site in part.site]
    return Counter((*label, bool(used)) for label, used in zip(labels, analysis.used, strict=True))


def _with_density(wet: Estimate, temperature_k: FloatArray) -> FloatArray:
    """Vapour density in g/m³ is Π times wet refractivity in ppm, with Π of its temperature."""
    factor, sigma = pwv_conversion_factor(temperature_k), np.sqrt(wet.variance)
    density_sigma = factor * np.hypot(sigma, CONVERSION_SIGMA * wet.value)
    return np.array([wet.value, sigma, factor * wet.value, density_sigma])


def _day(
    tables: Tables,
    epochs: TimeArray,
    domain: Domain,
    sources: Sources,
    settings: TomographySettings,
) -> Iterator[Moment]:
    levels, stations = domain.levels, domain.stations
    series = tables("zenith", epochs[0] - MAX_SERIES_STEP, epochs[-1] + MAX_SERIES_STEP)
    readings = observations.hygrometers_at(sources.hygrometers, stations, epochs)
    lat_deg, lon_deg, height_m = readings[observations.PLACE].to_numpy(float).T
    near = domain.outside_km(lat_deg, lon_deg) <= STATION_REACH_KM
    readings = readings[near & (height_m >= levels.height_m[0])]
    for stamp, zenith in observations.zenith_at(series, stations, epochs).groupby("time"):
        time = stamp.to_datetime64()
        observed = [observations.zenith_delays(zenith, levels)]
        if settings.slants:
            slants = tables("slants", time - SLANT_WINDOW, time + SLANT_WINDOW)
            if slants["residual_m"].notna().any():
                observed.append(observations.measured_slants(slants, zenith, levels))
        if settings.gradients:  # a station's slants hold its gradient already
            slanted = zenith["station"].isin([s for part in observed[1:] for s in part.site])
            observed += observations.gradients(zenith[~slanted], levels)
        observed.append(observations.surface_humidity(readings[readings["time"] == time], levels))
        yield Moment(time, domain, zenith, observed, sources.models)


def _for_fit(moment: Moment) -> Epoch:
    """All zenith delays up to the limit, and the rest of the most central stations."""
    zenith, (delays, *others) = moment.zenith, moment.observed
    places = zenith[["lat_deg", "lon_deg"]].to_numpy().T
    order = np.argsort(distances_km(*places, *places).sum(axis=1), kind="stable")
    central = zenith["station"].to_numpy()[order]
    counts = Counter(site for part in others for site in part.site)
    few = central[np.cumsum([counts[name] for name in central]) <= FIT_OBSERVATIONS]
    observed = [delays.of_sites(central[:FIT_OBSERVATIONS]), *(o.of_sites(few) for o in others)]
    return replace(moment, observed=observed).epoch()
