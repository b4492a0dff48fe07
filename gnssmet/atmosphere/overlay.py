"""Optimal interpolation of a weather source's anomalies over a background.

Where the source has a value, the result is that value. Away from it, and through a gap, the result
relaxes to the background while its sigma grows, so that no change of source looks like a front.
A reading's *freshness* is its correlation with the truth at the wanted time.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gnssmet.atmosphere.water import BEVIS
from gnssmet.atmosphere.weather import Weather, WeatherSource, site_columns
from gnssmet.core.arrays import FloatArray, IntArray, TimeArray
from gnssmet.geodesy.constants import DRY_GAS_CONSTANT_J_KG_K, STANDARD_GRAVITY_M_S2
from gnssmet.geodesy.frames import distance_matrix_km
from gnssmet.geodesy.heights import Site
from gnssmet.geodesy.time import regular_times, seconds_since

# These constants are judgements from the scales of weather systems, not fits to data.
MAX_READING_AGE = np.timedelta64(48, "h")  # pressure anomalies decorrelate over about two days
FULLY_FRESH = 0.9999
AT_SITE_KM = 10.0  # a sensor this near is the site's own
# A site takes its own sensor's value until that has lost this much freshness: for two hours.
MAX_OWN_STALENESS = 0.004
# Correlation lengths of a weather model's errors and of temperature, and of highs and lows.
LOCAL_KM, SYNOPTIC_KM = 300.0, 900.0
LOCAL_NOISE = 0.2  # a sensor's noise, as a share of the anomaly's sigma
LINK_KM = 300.0  # places that no chain of such steps connects do not share their weather
# Over 1 km of height an anomaly changes about as much as over 100 km of distance.
KM_PER_M_OF_HEIGHT = 0.1
# The rest of a source's error is common to neighbouring places, as a weather model's is.
OWN_ERROR_HPA = 0.3
# A background whose Tm sigma is under the first keeps its Tm; past the second a thermometer wins.
TM_HANDOVER_K = (3.0, 4.5)

# These depart from the background by a factor, which carries over to other heights.
MULTIPLICATIVE = ("pressure_hpa", "vapour_hpa", "zwd_m")
GRADIENTS = ("hydrostatic_gradient_north_m", "hydrostatic_gradient_east_m")


@dataclass(frozen=True)
class Readings:
    """What a source gives at one place, in order of time."""

    site: Site
    time: TimeArray
    values: Mapping[str, FloatArray]
    """By the field of `Weather`; NaN where there is none."""
    pressure_sigma_hpa: float
    tm_sigma_k: float = BEVIS.scatter_k


Screen = Callable[[list[Readings], Weather, TimeArray], list[Readings]]
"""Takes anomalies from the background, and that background at the sensors; removes bad ones."""


def overlay(
    name: str,
    readings: Sequence[Readings],
    background: WeatherSource,
    sites: Sequence[Site],
    time: TimeArray,
    screen: Screen | None = None,
) -> Weather:
    """The weather at every site and time, from a source of this name over a background."""
    near = (_needed(sensor, time) for sensor in readings)
    if not (sensors := [sensor for sensor in near if len(sensor.time)]):
        return background(sites, time)
    places = list(dict.fromkeys([*sites, *(sensor.site for sensor in sensors)]))
    number = {place: i for i, place in enumerate(places)}
    of_sites = np.array([number[site] for site in sites])
    of_sensors = np.array([number[sensor.site] for sensor in sensors])
    span = min(sensor.time[0] for sensor in sensors), max(sensor.time[-1] for sensor in sensors)
    epochs = np.union1d(time, regular_times(*span, 3600))
    base, wanted = background(places, epochs), np.searchsorted(epochs, time)

    sensors = [
        _anomalies(s, base.take(i), epochs) for s, i in zip(sensors, of_sensors, strict=True)
    ]
    below = base.take(np.ix_(of_sensors, wanted))
    apart_km = separation_km(places)[np.ix_(np.r_[of_sites, of_sensors], of_sensors)]
    network = _SensorNetwork(screen(sensors, below, time) if screen else sensors, apart_km, time)
    return _corrected(name, base.take(np.ix_(of_sites, wanted)), below, network, sites)


def pressure_scales(sensors: Sequence[Readings], below: Weather) -> tuple[float, FloatArray]:
    """The correlation length of a background's pressure error, and each sensor's relative noise.

    A climatology misses whole highs and lows, a weather model only their detail.
    """
    sigma_hpa = np.median(below.pressure_sigma_hpa)
    noise = np.minimum([sensor.pressure_sigma_hpa for sensor in sensors], OWN_ERROR_HPA) / sigma_hpa
    return float(np.interp(sigma_hpa, (1.5, 2.5), (LOCAL_KM, SYNOPTIC_KM))), np.minimum(noise, 0.5)


def bracketing_epochs(time: TimeArray, wanted: TimeArray, spare: int = 0) -> IntArray:
    """Which epochs `interpolate_in_time` draws on: those among the wanted times, and the next on
    either side."""
    start, end = wanted.min(), wanted.max()
    first, last = np.searchsorted(time, start, "right") - 1, np.searchsorted(time, end)
    index = np.arange(max(int(first) - spare, 0), min(int(last) + spare + 1, len(time)))
    return np.asarray(
        index[(time[index] > start - MAX_READING_AGE) & (time[index] < end + MAX_READING_AGE)]
    )


def interpolate_in_time(
    time: TimeArray, values: FloatArray, wanted: TimeArray
) -> tuple[FloatArray, FloatArray]:
    """A series at the wanted times, and its freshness there; NaN values are skipped.

    Freshness is the correlation with the truth: one at a reading and across the usual steps, a
    half one day after the last reading, and zero after two. There the value is zero too.
    """
    known = np.isfinite(values)
    memory_s = MAX_READING_AGE / np.timedelta64(1, "s")
    known_s = np.concatenate([[-np.inf], seconds_since(time[known], wanted[0]), [np.inf]])
    wanted_s = seconds_since(wanted, wanted[0])
    sides = np.searchsorted(known_s, wanted_s) - np.array([[1], [0]])
    gap_s = np.clip(np.abs(known_s[sides] - wanted_s), 1e-9, memory_s)
    fresh = (1 + np.cos(np.pi * gap_s / memory_s)) / 2
    weight = fresh / gap_s  # linear interpolation, but for a side that has faded
    total = np.sum(weight * np.concatenate([[0], values[known], [0]])[sides], axis=0)
    return total / np.maximum(weight.sum(axis=0), 1e-300), 1 - np.prod(1 - fresh, axis=0)


def interpolate_in_space(
    anomaly: FloatArray, fresh: FloatArray, to_sites: FloatArray, between: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Optimal interpolation: anomalies on (site, time), and the share of variance they explain.

    The last axes of `anomaly` and `fresh` are (sensor, time). `to_sites` holds the correlations on
    (site, sensor), and `between` those among the sensors with their noise on its diagonal. A stale
    reading is the present anomaly times `fresh`, plus a change that is correlated in space as the
    anomalies are.
    """
    # Ageing that all sensors share only scales the result.
    newest = fresh.max(axis=0)
    relative = np.maximum(fresh / np.maximum(newest, 1e-12), 1e-4)
    scaled = anomaly / relative
    precision = np.linalg.inv(between)
    gain = to_sites @ precision
    estimate = gain @ scaled
    explained = np.repeat(np.sum(gain * to_sites, axis=1)[:, None], len(newest), axis=1)
    # Woodbury's identity corrects for the stale sensors, at a cost that depends on them alone.
    for epoch in np.flatnonzero((relative < FULLY_FRESH).any(axis=0) & (newest > 0)):
        stale = np.flatnonzero(relative[:, epoch] < FULLY_FRESH)
        block, trust = np.ix_(stale, stale), 1 / np.tan(np.arccos(relative[stale, epoch]))
        inner = np.outer(trust, trust) * np.linalg.inv(between[block]) + precision[block]
        lost = np.linalg.solve(inner, gain[:, stale].T).T
        estimate[..., epoch] -= scaled[..., epoch] @ precision[:, stale] @ lost.T
        explained[:, epoch] -= np.sum(lost * gain[:, stale], axis=1)
    return newest * estimate, newest**2 * np.clip(explained, 0, 1)


def separation_km(sites: Sequence[Site]) -> FloatArray:
    """Distances with height counted in, and infinite between groups that are far apart."""
    from scipy.sparse.csgraph import connected_components

    lat_deg, lon_deg, altitude_m = site_columns(sites)
    level_km = distance_matrix_km(lat_deg[:, 0], lon_deg[:, 0])
    _, group = connected_components(level_km < LINK_KM, directed=False)
    apart_km = np.hypot(level_km, KM_PER_M_OF_HEIGHT * (altitude_m - altitude_m.T))
    return np.where(group[:, None] == group, apart_km, np.inf)


def matern_correlation(distance_km: FloatArray, length_km: float) -> FloatArray:
    """The Matérn correlation of order 3/2; zero at an infinite distance."""
    scaled = np.sqrt(3) * np.minimum(distance_km / length_km, 100)
    return np.asarray((1 + scaled) * np.exp(-scaled))


def _needed(sensor: Readings, time: TimeArray) -> Readings:
    """The readings needed for these times, without quantities that are all NaN."""
    values = {name: v for name, v in sensor.values.items() if np.isfinite(v).any()}
    rows = np.zeros(len(sensor.time), bool)
    for series in values.values():
        known = np.flatnonzero(np.isfinite(series))
        # One more on either side, since it takes both neighbours to tell a spike.
        rows[known[bracketing_epochs(sensor.time[known], time, spare=1)]] = True
    return replace(sensor, time=sensor.time[rows], values={k: v[rows] for k, v in values.items()})


def _anomalies(sensor: Readings, base: Weather, epochs: TimeArray) -> Readings:
    at_s, epoch_s = seconds_since(sensor.time, epochs[0]), seconds_since(epochs, epochs[0])
    off = {}
    for name, value in sensor.values.items():
        usual = np.interp(at_s, epoch_s, np.nan_to_num(getattr(base, name)))
        with np.errstate(divide="ignore", invalid="ignore"):
            off[name] = np.log(value / usual) if name in MULTIPLICATIVE else value - usual
    if "pressure_hpa" in off:  # how well the background knew the pressure at each reading
        off["pressure_sigma_hpa"] = np.interp(at_s, epoch_s, base.pressure_sigma_hpa)
        off["pressure_sigma_hpa"][np.isnan(off["pressure_hpa"])] = np.nan
    return replace(sensor, values=off)


@dataclass(frozen=True)
class _SensorNetwork:
    sensors: Sequence[Readings]
    apart_km: FloatArray
    """The rows are the sites and then the sensors, and the columns the sensors."""
    time: TimeArray

    def in_time(self, name: str) -> FloatArray:
        """A quantity's anomalies and their freshness, each on (sensor, time)."""
        result = np.zeros((2, len(self.sensors), len(self.time)))
        for i, sensor in enumerate(self.sensors):
            if name in sensor.values:
                result[:, i] = interpolate_in_time(sensor.time, sensor.values[name], self.time)
        return result

    def local(self, name: str) -> tuple[FloatArray, FloatArray]:
        """The anomalies of temperature or the like at the sites, and the share explained."""
        anomaly, fresh = self.in_time(name)
        return self.at_sites(anomaly, fresh, LOCAL_KM, np.full(len(fresh), LOCAL_NOISE))[:2]

    def at_sites(
        self, anomaly: FloatArray, fresh: FloatArray, length_km: float, noise: FloatArray
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Anomalies, the share explained, and the weight of each site's own sensor."""
        to_sites, between = np.split(self.apart_km, [-len(fresh)])
        used, epoch = np.flatnonzero(fresh.any(axis=1)), np.arange(len(self.time))
        own, own_fresh = np.zeros((2, len(to_sites), len(epoch)))
        for site in np.flatnonzero((to_sites[:, used] <= AT_SITE_KM).any(axis=1)):
            near = used[to_sites[site, used] <= AT_SITE_KM]
            own[site] = near[np.argmax(fresh[near] - 1e-4 * to_sites[site, near, None], axis=0)]
            own_fresh[site] = fresh[own[site].astype(int), epoch]
        own_anomaly = anomaly[..., own.astype(int), epoch]
        if (own_fresh >= FULLY_FRESH * fresh.max(axis=0)).all():  # no neighbour knows better
            estimate, explained = own_fresh * own_anomaly, own_fresh**2
        else:
            estimate, explained = interpolate_in_space(
                anomaly[..., used, :],
                fresh[used],
                matern_correlation(to_sites[:, used], length_km),
                matern_correlation(between[np.ix_(used, used)], length_km)
                + np.diag(noise[used] ** 2),
            )
        weight = np.clip(1 - (1 - own_fresh) / MAX_OWN_STALENESS, 0, 1)
        estimate += weight * (own_anomaly - estimate)
        return estimate, explained + weight * (own_fresh**2 - explained), weight

    def sigma(self, name: str, background: FloatArray, explained: FloatArray) -> FloatArray:
        """Between the background's sigma and that of the nearest sensor."""
        nearest = np.argmin(self.apart_km[: -len(self.sensors)], axis=1)
        own = np.array([getattr(sensor, name) for sensor in self.sensors])[nearest, None]
        return np.asarray(np.sqrt(background**2 + explained * (own**2 - background**2)))


def _corrected(
    name: str, base: Weather, below: Weather, network: _SensorNetwork, sites: Sequence[Site]
) -> Weather:
    given = {quantity for sensor in network.sensors for quantity in sensor.values}
    found = {
        quantity: network.local(quantity)
        for quantity in given - {"pressure_hpa", "pressure_sigma_hpa"}
    }
    changes = {}
    for quantity, (anomaly, explained) in found.items():
        usual = getattr(base, quantity)
        known = np.where(explained > 0, np.nan_to_num(usual), usual)  # gradients start unknown
        changes[quantity] = (
            known * np.exp(anomaly) if quantity in MULTIPLICATIVE else known + anomaly
        )
    if "zwd_m" in found:
        changes["zwd_explained"] = 1 - (1 - base.zwd_explained) * (1 - found["zwd_m"][1])
    air = _with_pressure(name, replace(base, **changes), below, network, sites)
    if "tm_k" in found:
        explained = found["tm_k"][1]
        return replace(air, tm_sigma_k=network.sigma("tm_sigma_k", base.tm_sigma_k, explained))
    return _with_surface_tm(air, found["temperature_k"][1]) if "temperature_k" in found else air


def _with_pressure(
    name: str, air: Weather, below: Weather, network: _SensorNetwork, sites: Sequence[Site]
) -> Weather:
    # In air warmer than the background's, pressure falls more slowly with height.
    warming_k = np.prod(network.in_time("layer_k"), axis=0)
    per_m = np.nan_to_num(1 / below.layer_k - 1 / (below.layer_k + warming_k))
    per_m *= STANDARD_GRAVITY_M_S2 / DRY_GAS_CONSTANT_J_KG_K
    anomaly, fresh = network.in_time("pressure_hpa")
    at_sea_level = anomaly - per_m * site_columns([sensor.site for sensor in network.sensors])[2]
    (ratio, per_m), explained, own = network.at_sites(
        np.array([at_sea_level, per_m]), fresh, *pressure_scales(network.sensors, below)
    )
    # An old reading cannot explain what a background that has faded since then has lost.
    then = np.minimum(network.in_time("pressure_sigma_hpa")[0] / below.pressure_sigma_hpa, 1) ** 2
    share = np.sum(fresh * then, axis=0) / np.maximum(fresh.sum(axis=0), 1e-12)
    explained = explained * (share + own * (1 - share))
    unmixed = np.asarray(air.climatology_share) > 0.95
    source = np.where(unmixed & (explained > 0.05), air.source + f" + distant {name}", air.source)
    source = np.where(explained > 0.75, f"nearby {name}", source)
    return replace(
        air,
        pressure_hpa=air.pressure_hpa * np.exp(ratio + per_m * site_columns(sites)[2]),
        pressure_sigma_hpa=network.sigma("pressure_sigma_hpa", air.pressure_sigma_hpa, explained),
        source=np.where(own > 0.5, name, source),
        climatology_share=air.climatology_share * (1 - explained),
    )


def _with_surface_tm(air: Weather, explained: FloatArray) -> Weather:
    """Take Tm from the thermometers where the background knows it less well than they do."""
    line = air.tm_line or BEVIS
    weight = explained * (1 if air.tm_line else np.interp(air.tm_sigma_k, TM_HANDOVER_K, (0, 1)))
    return replace(
        air,
        tm_k=air.tm_k + weight * (line(air.temperature_k) - air.tm_k),
        tm_sigma_k=air.tm_sigma_k + weight * (line.scatter_k - air.tm_sigma_k),
    )
