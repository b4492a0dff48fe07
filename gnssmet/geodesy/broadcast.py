"""Broadcast ephemerides, evaluated into the same tables as precise orbits and clocks."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from gnssmet.core.arrays import FloatArray, TimeArray, norm
from gnssmet.geodesy.constants import EARTH_GM_M3_S2, EARTH_ROTATION_RAD_S, EQUATORIAL_RADIUS_M
from gnssmet.geodesy.frames import rotate_about_pole
from gnssmet.geodesy.orbits import Clocks, Orbits
from gnssmet.geodesy.time import GPS_EPOCH, GPS_MINUS_BEIDOU_S, regular_times, seconds_since

STEP_S = 900.0
WEEK_S = 604_800.0
J2 = 1.08262575e-3  # PZ-90
# Gravitational constant and Earth rotation, as each interface control document fixes them.
ICD_CONSTANTS = {
    "G": (3.986005e14, EARTH_ROTATION_RAD_S),
    "E": (EARTH_GM_M3_S2, EARTH_ROTATION_RAD_S),
    "C": (EARTH_GM_M3_S2, 7.292115e-5),
}
# How far from its epoch a record is used: 2 h, 1 h or 30 min, and a minute to spare.
VALID_S = {"G": 7260.0, "E": 7260.0, "C": 3660.0, "R": 1860.0}
SIGMA_M = {"G": 1.0, "E": 0.5, "C": 1.5, "R": 2.0}
"""The accuracy of one coordinate; a judgement of what is typical for each system."""
# A judgement, at 25 times the largest sigma: an ephemeris this far from the others of its time
# belongs to another satellite or orbit.
MAX_DISAGREEMENT_M = 50.0


@dataclass(frozen=True)
class Ephemeris:
    """One broadcast record."""

    satellite: str
    time: np.datetime64
    """The epoch of its clock, on the GPS scale."""
    values: FloatArray
    """In the order of RINEX, from the clock's bias on."""

    @property
    def healthy(self) -> bool:
        """Whether the operator lets it be used."""
        return bool(self.values[6 if self.satellite[0] == "R" else 24] == 0)


def is_geostationary(satellite: str) -> bool:
    """BeiDou's geostationary satellites, whose orbits are poor and whose rays never move."""
    return satellite[0] == "C" and not 5 < int(satellite[1:]) < 59


def glonass_channels(ephemerides: Sequence[Ephemeris]) -> dict[int, int]:
    """Each GLONASS slot's frequency channel."""
    stated = {int(e.satellite[1:]): int(e.values[10]) for e in ephemerides if e.satellite[0] == "R"}
    return {slot: channel for slot, channel in stated.items() if -7 <= channel <= 6}


def tabulate(
    ephemerides: Sequence[Ephemeris], start: np.datetime64, end: np.datetime64
) -> tuple[Orbits, Clocks]:
    """Orbits and clocks around a span. Neighbouring records are blended, so nothing jumps."""
    margin = np.timedelta64(2, "h")
    time = regular_times(start - margin, end + margin, STEP_S)
    by_satellite: dict[str, dict[np.datetime64, Ephemeris]] = {}
    for record in ephemerides:
        near = time[0] - margin <= record.time <= time[-1] + margin
        if near and record.healthy and not is_geostationary(record.satellite):
            by_satellite.setdefault(record.satellite, {})[record.time] = record
    satellites = tuple(sorted(by_satellite))
    table = np.full((len(time), len(satellites), 4), np.nan)
    for system in {name[0] for name in satellites}:
        own = [name[0] == system for name in satellites]
        records = [list(by_satellite[name].values()) for name in compress(satellites, own)]
        with np.errstate(all="ignore"):  # a damaged record gives NaN, and then no weight
            table[:, own] = _blend(records, time)
    sigma_m = np.tile([SIGMA_M[name[0]] for name in satellites], (len(time), 1))
    return (
        Orbits(time, satellites, table[..., :3], sigma_m, of_phase_centre=True),
        Clocks(time, satellites, table[..., 3], np.zeros(sigma_m.shape, bool)),
    )


def _blend(by_satellite: list[list[Ephemeris]], time: TimeArray) -> FloatArray:
    """Position and clock of one constellation's satellites, on (time, satellite, 4)."""
    records = [record for own in by_satellite for record in own]
    satellite = np.repeat(np.arange(len(by_satellite)), [len(own) for own in by_satellite])
    system = records[0].satellite[0]
    epochs = np.array([record.time for record in records])
    age_s = seconds_since(time[:, None], epochs)
    row, which = np.nonzero(np.abs(age_s) < VALID_S[system])
    values, age_s = np.array([record.values for record in records])[which].T, age_s[row, which]
    if system == "R":
        position_m, clock_s = _glonass_m(values, age_s), values[0] + values[1] * age_s
    else:
        position_m = _kepler_m(values, seconds_since(time[row], GPS_EPOCH), system)
        clock_s = values[0] + (values[1] + values[2] * age_s) * age_s
    states = np.column_stack([position_m, clock_s])
    known = ~np.isnan(states).any(axis=1)
    weight = np.cos(np.pi / 2 * age_s[known] / VALID_S[system]) ** 2
    states, cell = states[known], (row * len(by_satellite) + satellite[which])[known]
    sums = np.zeros((len(time) * len(by_satellite), 5))
    np.add.at(sums, cell, np.column_stack([weight[:, None] * states, weight]))
    mean = sums[:, :4] / sums[:, 4:]
    mean[cell[~(norm(states[:, :3] - mean[cell, :3]) <= MAX_DISAGREEMENT_M)]] = np.nan
    return mean.reshape(len(time), -1, 4)


def _kepler_m(values: FloatArray, gps_s: FloatArray, system: str) -> FloatArray:
    """IS-GPS-200, table 20-IV."""
    crs, delta_n, mean_anomaly, cuc, e, cus, root_a, toe_s, cic, node, cis = values[4:15]
    inclination, crc, perigee, node_rate, inclination_rate = values[15:20]
    gm, rotation = ICD_CONSTANTS[system]
    own_s = gps_s - (GPS_MINUS_BEIDOU_S if system == "C" else 0)
    age_s = (own_s - toe_s + WEEK_S / 2) % WEEK_S - WEEK_S / 2
    mean = mean_anomaly + (np.sqrt(gm) / root_a**3 + delta_n) * age_s
    eccentric = mean
    for _ in range(6):
        eccentric = eccentric - (eccentric - e * np.sin(eccentric) - mean) / (
            1 - e * np.cos(eccentric)
        )
    argument = np.arctan2(np.sqrt(1 - e**2) * np.sin(eccentric), np.cos(eccentric) - e) + perigee
    sin, cos = np.sin(2 * argument), np.cos(2 * argument)
    argument = argument + cus * sin + cuc * cos
    radius_m = root_a**2 * (1 - e * np.cos(eccentric)) + crs * sin + crc * cos
    tilt = inclination + inclination_rate * age_s + cis * sin + cic * cos
    in_plane = [np.cos(argument), np.sin(argument) * np.cos(tilt), np.sin(argument) * np.sin(tilt)]
    longitude = node + (node_rate - rotation) * age_s - rotation * toe_s
    return rotate_about_pole((radius_m * np.array(in_plane)).T, longitude)


def _glonass_m(values: FloatArray, age_s: FloatArray) -> FloatArray:
    """The state vector by Runge-Kutta integration (GLONASS ICD 5.1, A.3.1.2)."""
    position, velocity, sun_and_moon = (1000 * values[[i, i + 4, i + 8]] for i in (3, 4, 5))
    spin = EARTH_ROTATION_RAD_S

    def rate(state: FloatArray) -> FloatArray:
        (x, y, z), (vx, vy, _) = state
        squared = x**2 + y**2 + z**2
        flattening = 1.5 * J2 * EQUATORIAL_RADIUS_M**2 / squared
        pull = 1 + flattening * (np.array([[1], [1], [3]]) - 5 * z**2 / squared)
        turning = np.array([spin**2 * x + 2 * spin * vy, spin**2 * y - 2 * spin * vx, 0 * z])
        gravity = -EARTH_GM_M3_S2 * squared**-1.5 * pull * state[0]
        return np.array([state[1], gravity + turning + sun_and_moon])

    steps = 20
    state, step_s = np.array([position, velocity]), age_s / steps
    for _ in range(steps):
        k1 = rate(state)
        k2 = rate(state + step_s / 2 * k1)
        k3 = rate(state + step_s / 2 * k2)
        state = state + step_s / 6 * (k1 + 2 * k2 + 2 * k3 + rate(state + step_s * k3))
    return np.asarray(state[0].T)
