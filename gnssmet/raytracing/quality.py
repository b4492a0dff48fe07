"""Quality control of soundings, after appendix B of Collins and Langley (1999).

docs/ray-tracing.md lists the tests, and where they depart from that report.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gnssmet.atmosphere.thermodynamics import (
    MOLAR_MASS_RATIO,
    berg_pressure_hpa,
    vapour_pressure_hpa,
)
from gnssmet.core.arrays import BoolArray, FloatArray, IntArray
from gnssmet.formats.profiles.soundings import Soundings
from gnssmet.raytracing.profiles import (
    LEVELS_AT_ONCE,
    MIN_MIXING_RATIO,
    Air,
    Profiles,
    extend_to_80_km,
    geopotential_rise_m,
    kept_levels,
    pick,
    standard_temperature_k,
    vapour_aloft_hpa,
)
from gnssmet.raytracing.zenith import HUMIDITY_TOP_HPA

# The limits that are neither physical nor the report's are judgements.
MIN_LEVELS = 8
MIN_LAUNCHES = 5
"""For the median of a station's surface heights to count as its usual height."""
DRY_ADIABATIC_K_M, AUTOCONVECTIVE_K_M = 0.0098, 0.0342
MIN_JUMP_K = 2.0
"""Between levels a few metres apart, less than this is rounding or the heat of the ground."""
MAX_STRATOSPHERE_ANOMALY_K = 45.0
SATURATED, OVERSATURATED = 0.995, 1.05
MIN_PEAK_HUMIDITY = 0.02  # a sounding that never reaches it has its humidity in a wrong unit
MAX_HEIGHT_ERROR_M = 40.0
"""As much as 5 hPa of surface pressure."""
ASSUMED_LAT_DEG = 45.0  # for the gravity of a sounding without a position
MISPLACED = "surface height at odds with pressure"


@dataclass(frozen=True)
class Batch:
    """Soundings that passed."""

    rows: IntArray
    """Their numbers among all the launches."""
    profiles: Profiles
    unmeasured: FloatArray
    """The share of the wet delay that lies above the last humidity reading."""


@dataclass(frozen=True)
class CheckedSoundings:
    """The soundings that passed quality control, and why the others did not."""

    batches: list[Batch]
    rejection: np.ndarray
    """For each launch, the first test that it failed; empty if it passed them all."""


def check_soundings(soundings: Soundings) -> CheckedSoundings:
    """Drop bad levels, fill in humidity, reject bad soundings, and extend the rest to 80 km."""
    launches, levels = soundings.launches, soundings.levels
    count = np.bincount(levels["launch"], minlength=len(launches))
    first = np.cumsum(count) - count
    rejection = np.full(len(launches), "", object)
    rejection[~launches["from_surface"].to_numpy()] = "no surface level"
    rejection[count < MIN_LEVELS] = f"fewer than {MIN_LEVELS} levels with temperature"
    lat_deg = launches["lat_deg"].fillna(ASSUMED_LAT_DEG).to_numpy()
    site_m = launches["altitude_m"].to_numpy()
    columns = [levels[name].to_numpy() for name in ("geopotential_m", *Air._fields)]
    groups, surface_m, derived = [], np.full(len(launches), np.nan), np.zeros(len(launches), bool)
    for rows in _batches_by_length(np.flatnonzero(rejection == ""), count):
        level = first[rows, None] + np.minimum(np.arange(count[rows].max()), count[rows, None] - 1)
        reported_m, *air = (values[level] for values in columns)
        sondes = _Sondes(Air(*air), reported_m, count[rows], site_m[rows])
        for reason, failed in reversed(sondes.failures().items()):
            rejection[rows[failed]] = reason
        surface_m[rows] = np.where(rejection[rows] == "", sondes.geopotential_m[:, 0], np.nan)
        derived[rows] = sondes.surface_derived
        groups.append((rows, sondes))
    rejection[_height_outliers(launches["station"], surface_m, derived)] = MISPLACED
    batches = []
    for rows, sondes in groups:
        if (passed := rejection[rows] == "").any():
            measured = Air(*(values[passed] for values in sondes.air))
            profiles = extend_to_80_km(
                lat_deg[rows[passed]], sondes.geopotential_m[passed], measured
            )
            batches.append(Batch(rows[passed], profiles, sondes.unmeasured[passed]))
    return CheckedSoundings(batches, rejection)


def _height_outliers(station: pd.Series, surface_m: FloatArray, derived: BoolArray) -> BoolArray:
    """Derived surfaces far from the station's usual one, and from those reported around that time.

    Derived neighbours prove nothing: a wrong height in the ground equipment can last for years.
    """
    known = pd.Series(surface_m).dropna()
    launches = known.groupby(station)
    usual = launches.transform("median").where(launches.transform("size") >= MIN_LAUNCHES)
    reported = known.mask(derived[known.index]).groupby(station)
    lately = reported.rolling(15, min_periods=1, center=True).median().droplevel(0).sort_index()
    outlier = ((known - usual).abs() > MAX_HEIGHT_ERROR_M) & ~(
        (known - lately).abs() <= MAX_HEIGHT_ERROR_M
    )
    return np.asarray(outlier.reindex(station.index, fill_value=False) & derived)


def _batches_by_length(rows: IntArray, count: IntArray) -> Iterator[IntArray]:
    rows = rows[np.argsort(-count[rows], kind="stable")]
    while len(rows):
        size = max(LEVELS_AT_ONCE // count[rows[0]], 1)
        yield rows[:size]
        rows = rows[size:]


class _Sondes:
    """Soundings on (sounding, level), each padded with its last level."""

    def __init__(self, air: Air, reported_m: FloatArray, count: IntArray, site_m: FloatArray):
        # A level whose pressure does not fall is dropped, which takes care of the padding too.
        ordered = np.diff(np.minimum.accumulate(air.pressure_hpa, axis=1), prepend=np.inf) < 0
        level = kept_levels(ordered)
        air, reported_m = Air(*(pick(values, level) for values in air)), pick(reported_m, level)
        real = np.arange(level.shape[1]) < ordered.sum(axis=1, keepdims=True)
        bad = real & _bad_temperatures(air)
        self._bad_share, self._bad_surface = bad.sum(axis=1) / count, bad[:, 0]
        level = kept_levels(real & ~bad)
        air, reported_m = Air(*(pick(values, level) for values in air)), pick(reported_m, level)
        self._real = np.arange(level.shape[1]) < (real & ~bad).sum(axis=1, keepdims=True)

        saturation_hpa = vapour_pressure_hpa(100.0, air.temperature_k, air.pressure_hpa)
        self._humidity = air.vapour_hpa / saturation_hpa
        self._read = self._real & (air.pressure_hpa >= HUMIDITY_TOP_HPA)
        self._read &= (self._humidity >= 0) & (self._humidity < OVERSATURATED)
        self._before, self._after = _nearest(self._read)
        self.air = air._replace(vapour_hpa=self._filled_vapour_hpa(air, saturation_hpa))

        # Reported heights are rounded and often missing, so they only place the surface.
        self._rise_m = geopotential_rise_m(*self.air)
        implied_m = (reported_m - self._rise_m)[:, 1:]
        # The median of three, since the height of 1000 hPa is often wrongly coded.
        lowest = kept_levels(np.isfinite(implied_m)).take([0, 1, 2], axis=1, mode="clip")
        self._implied_m = np.median(pick(implied_m, lowest), axis=1)
        # The station's own height is more exact than a derived one, unless it has moved since.
        elsewhere = np.abs(self._implied_m - site_m) > MAX_HEIGHT_ERROR_M
        known_m = np.where(elsewhere, np.nan, site_m)
        known_m = np.where(np.isnan(reported_m[:, 0]), known_m, reported_m[:, 0])
        self.surface_derived = np.isnan(known_m)
        self._surface_m = np.where(self.surface_derived, self._implied_m, known_m)
        self.geopotential_m = self._surface_m[:, None] + self._rise_m
        self.unmeasured, self._in_gaps = self._unmeasured_shares()

    def failures(self) -> dict[str, BoolArray]:
        """Which soundings fail each test, the gravest first."""
        pressure_hpa, real, read = self.air.pressure_hpa, self._real, self._read
        usual_hpa = berg_pressure_hpa(1013.25, np.clip(self._surface_m, -1000, 20_000))
        misplaced = np.abs(pressure_hpa[:, 0] - usual_hpa) > 80
        misplaced |= np.abs(self._implied_m - self._surface_m) > 100
        low, saturated = real & (pressure_hpa > 500), read & (self._humidity > SATURATED)
        ends_low = ~(read & (pressure_hpa <= 550)).any(axis=1)
        return {
            "no surface level": self._bad_surface,
            "no height": np.isnan(self._surface_m),
            MISPLACED: misplaced,
            "over 25 % of temperatures bad": self._bad_share > 0.25,
            f"fewer than {MIN_LEVELS} levels with temperature": real.sum(axis=1) < MIN_LEVELS,
            "no humidity in the lowest 2 km": ~(read & (self._rise_m < 2000)).any(axis=1),
            "humidity at under half the levels below 500 hPa": (
                2 * (read & low).sum(axis=1) < low.sum(axis=1)
            ),
            "humidity never above 2 %, as if in a wrong unit": ~(
                read & (self._humidity > MIN_PEAK_HUMIDITY)
            ).any(axis=1),
            "over 90 % saturated": saturated.sum(axis=1) > 0.9 * read.sum(axis=1),
            "humidity ends too low": ends_low & (self.unmeasured > 0.2),
            "a humid gap of over 4 km": self._in_gaps > 0.2,
        }

    def _filled_vapour_hpa(self, air: Air, saturation_hpa: FloatArray) -> FloatArray:
        """Relative humidity is what is interpolated, so that an inversion cannot saturate."""
        humidity = np.where(self._read, np.minimum(self._humidity, 1), 0)
        log_hpa = np.log(air.pressure_hpa)
        below, above = pick(humidity, self._before), pick(humidity, self._after)
        start, end = pick(log_hpa, self._before), pick(log_hpa, self._after)
        share = np.clip((start - log_hpa) / np.maximum(start - end, 1e-12), 0, 1)
        filled = air._replace(vapour_hpa=(below + share * (above - below)) * saturation_hpa)
        last = self._before[:, -1:]
        aloft_hpa = vapour_aloft_hpa(Air(*(pick(values, last) for values in filled)), *air[:2])
        vapour_hpa = np.where(np.arange(log_hpa.shape[1]) > last, aloft_hpa, filled.vapour_hpa)
        return np.clip(vapour_hpa, MIN_MIXING_RATIO * air.pressure_hpa, air.pressure_hpa / 4)

    def _unmeasured_shares(self) -> tuple[FloatArray, FloatArray]:
        """Of the wet delay: above the last humidity reading, and in gaps of over 4 km."""
        pressure_hpa, temperature_k, vapour_hpa = self.air
        per_log = vapour_hpa / temperature_k
        layers = -np.diff(np.log(pressure_hpa)) * (per_log[:, 1:] + per_log[:, :-1]) / 2
        beyond = per_log[:, -1] / 4  # vapour falls about as the fourth power of pressure
        whole = layers.sum(axis=1) + beyond
        aloft = np.arange(layers.shape[1]) >= self._before[:, -1:]
        gap_m = pick(self._rise_m, self._after)[:, 1:] - pick(self._rise_m, self._before)[:, :-1]
        in_gaps = (layers * (gap_m > 4000)).sum(axis=1)
        return ((layers * aloft).sum(axis=1) + beyond) / whole, in_gaps / whole


def _bad_temperatures(air: Air) -> BoolArray:
    pressure_hpa, temperature_k, vapour_hpa = air
    rise_m = geopotential_rise_m(pressure_hpa, temperature_k)
    jump_k, depth_m = np.diff(temperature_k), np.diff(rise_m)
    bad = (pressure_hpa < 500) & (MOLAR_MASS_RATIO * vapour_hpa > 0.01 * pressure_hpa)
    bad &= pressure_hpa >= HUMIDITY_TOP_HPA
    strange = np.abs(temperature_k - standard_temperature_k(rise_m)) > MAX_STRATOSPHERE_ANOMALY_K
    bad |= strange & (rise_m > 15_000)
    steep = np.abs(jump_k) > np.maximum(DRY_ADIABATIC_K_M * depth_m, MIN_JUMP_K)
    bad[:, 1:-1] |= steep[:, :-1] & steep[:, 1:] & (jump_k[:, :-1] * jump_k[:, 1:] < 0)
    limit_k = AUTOCONVECTIVE_K_M * depth_m * np.where(rise_m[:, 1:] < 1000, 3, 1)
    bad[:, 1:] |= (-jump_k > np.maximum(limit_k, MIN_JUMP_K)) & ~bad[:, :-1]
    return bad


def _nearest(read: BoolArray) -> tuple[IntArray, IntArray]:
    """The level with a reading at or below each level, and at or above; else the other one."""
    size = read.shape[1]
    before = np.maximum.accumulate(np.where(read, np.arange(size), -1), axis=1)
    after = np.minimum.accumulate(np.where(read, np.arange(size), size)[:, ::-1], axis=1)[:, ::-1]
    before = np.where(before < 0, after % size, before)
    return before, np.where(after == size, before, after)
