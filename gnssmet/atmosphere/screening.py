"""Finding the sensors that the background, or their neighbours, contradict."""

from dataclasses import replace

import numpy as np

from gnssmet.atmosphere.fading import carry, correlation, separation_km
from gnssmet.atmosphere.overlay import LOCAL_KM, Readings, pressure_scales
from gnssmet.atmosphere.weather import Weather
from gnssmet.core.arrays import BoolArray, FloatArray, Floats, TimeArray
from gnssmet.core.notices import leave_out, warn

MOST_WARMING_K = 45.0
# A barometer is wrong when its offset exceeds both: some 25 m of height, 1 mm of IPW.
LEAST_FAULT_HPA, FAULT_SIGMAS = 3.0, 4.0
# The weather of a day does not change by this much and back between two readings.
SPIKE_HPA, SPIKE_TIME = 5.0, np.timedelta64(2, "h")
PROBES = 7
REMEDY = "Check the sensor's ellipsoidal height, and give pressure in hPa, not reduced to sea level"


def screen_sensors(sensors: list[Readings], below: Weather, time: TimeArray) -> list[Readings]:
    """The departures without impossible readings, and without barometers that are offset."""
    usual_hpa, sigma_hpa = below.pressure_hpa.mean(axis=1), below.pressure_sigma_hpa.max(axis=1)
    sensors = list(map(_possible, sensors, usual_hpa, sigma_hpa))
    for index, off_hpa in _contradicted(sensors, below, time).items():
        sensor = sensors[index]
        reason = f"it reads {off_hpa:+.0f} hPa from what the other sources give there. {REMEDY}"
        leave_out("weather", f"The barometer of {sensor.site.name}", reason)
        sensors[index] = _without(sensor, "pressure_hpa", np.ones(len(sensor.time), bool))
    return sensors


def impossible(off_hpa: FloatArray, sigma_hpa: Floats) -> BoolArray:
    """Where pressures are further from a background than any weather takes them."""
    return np.asarray(np.abs(off_hpa) > 5 * sigma_hpa + LEAST_FAULT_HPA)


def _pressures(sensor: Readings) -> FloatArray:
    return sensor.values.get("pressure_hpa", np.full(len(sensor.time), np.nan))


def _without(sensor: Readings, name: str, bad: BoolArray) -> Readings:
    if name not in sensor.values:
        return sensor
    kept = np.where(bad, np.nan, sensor.values[name])
    return replace(sensor, values={**sensor.values, name: kept})


def _possible(sensor: Readings, usual_hpa: float, sigma_hpa: float) -> Readings:
    off_hpa = usual_hpa * np.expm1(_pressures(sensor))
    bad = impossible(off_hpa, sigma_hpa)
    if bad.sum() > np.isfinite(off_hpa).sum() / 2:
        reason = f"it reads {np.nanmedian(off_hpa):+.0f} hPa from what is expected at its height"
        leave_out("weather", f"The barometer of {sensor.site.name}", f"{reason}. {REMEDY}")
        bad[:] = True
    elif (bad := bad | _spikes(sensor, off_hpa)).any():
        warn("weather", f"Impossible pressures of {sensor.site.name} are skipped.")
    sensor = _without(sensor, "pressure_hpa", bad)
    if "temperature_k" in sensor.values:
        bad = np.abs(sensor.values["temperature_k"]) > MOST_WARMING_K
        for name in ("temperature_k", "layer_k", "vapour_hpa"):
            sensor = _without(sensor, name, bad)
    return sensor


def _spikes(sensor: Readings, off_hpa: FloatArray) -> BoolArray:
    known, spike = np.flatnonzero(np.isfinite(off_hpa)), np.zeros(len(off_hpa), bool)
    step_hpa, time = np.diff(off_hpa[known]), sensor.time[known]
    there_and_back = (
        np.minimum(step_hpa[:-1], -step_hpa[1:]),
        np.minimum(-step_hpa[:-1], step_hpa[1:]),
    )
    spike[known[1:-1]] = (np.maximum(*there_and_back) > SPIKE_HPA) & (
        time[2:] - time[:-2] <= SPIKE_TIME
    )
    return spike


def _contradicted(sensors: list[Readings], below: Weather, time: TimeArray) -> dict[int, float]:
    """The barometers that all others contradict, worst first, with their offsets in hPa."""
    probes = np.unique(np.linspace(0, len(time) - 1, PROBES).astype(int))
    carried = [carry(s.time, _pressures(s), time[probes]) for s in sensors]
    ratio, fresh = np.moveaxis(np.array(carried), 0, -1)
    at = below.take((slice(None), probes))
    sigma_hpa, present = at.pressure_sigma_hpa.T, fresh > 0.99
    anomaly = ratio * at.pressure_hpa.T / sigma_hpa
    length_km, noise = pressure_scales(sensors, below)
    between = correlation(separation_km([sensor.site for sensor in sensors]), length_km)
    precision = np.zeros((len(probes), *between.shape))
    for matrix, there in zip(precision, present, strict=True):
        block = np.ix_(there, there)
        matrix[block] = np.linalg.inv((between + np.diag(noise**2))[block])

    faults: dict[int, float] = {}
    while True:
        # The inverse covariance gives at once what each sensor differs by from all the others.
        weight = np.where(present, np.einsum("pii->pi", precision), 1)
        misfit = np.where(present, np.einsum("pij,pj->pi", precision, anomaly) / weight, np.nan)
        misfit[0, ~present.any(axis=0)] = 0
        off_hpa, score = np.nanmedian(misfit * np.array([sigma_hpa, weight**0.5]), axis=1)
        worst = int(np.argmax(np.abs(score) * (np.abs(off_hpa) > LEAST_FAULT_HPA)))
        if abs(score[worst]) < FAULT_SIGMAS or abs(off_hpa[worst]) <= LEAST_FAULT_HPA:
            return faults
        group = np.flatnonzero(present.any(axis=0) & (between[worst] > 0.5))
        if len(group) == 2 and length_km > LOCAL_KM:  # one against one, and no model to decide
            names = " and ".join(sensors[i].site.name for i in group)
            warn(
                "weather",
                f"The barometers of {names} disagree by {abs(off_hpa[worst]):.0f} hPa. {REMEDY}.",
            )
        else:
            faults[worst] = float(off_hpa[worst])
        column = precision[:, :, worst].copy()
        precision -= column[:, :, None] * column[:, None, :] / weight[:, worst, None, None]
        present[:, worst] = False
