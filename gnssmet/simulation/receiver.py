"""What one station records, with its outages, ambiguities and cycle slips, and the truth."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gnssmet.atmosphere.barometers import SurfaceRecord
from gnssmet.atmosphere.thermodynamics import vapour_pressure_hpa
from gnssmet.core.arrays import BoolArray, FloatArray, IntArray, TimeArray
from gnssmet.core.observations import AntennaSetup, Observations, Tracking
from gnssmet.geodesy.constants import SPEED_OF_LIGHT_M_S
from gnssmet.geodesy.frames import geodetic_to_ecef, look_angles
from gnssmet.geodesy.heights import Site
from gnssmet.simulation.air import Air
from gnssmet.simulation.equipment import RECEIVER_MODELS, Reflectors, receiver_antenna
from gnssmet.simulation.geometry import Scene
from gnssmet.simulation.propagation import Troposphere, ionospheric_delay_m
from gnssmet.simulation.random_fields import generator
from gnssmet.simulation.satellites import CONSTELLATIONS, Satellites
from gnssmet.simulation.settings import SimulationSettings

# Of one frequency in the zenith; they grow as the sine of the elevation to this power.
PHASE_NOISE_M, RANGE_NOISE_M, NOISE_POWER = 0.0005, 0.15, -0.6
HEADER_ERROR_M = 1.0
# A free clock wanders slowly, by up to a millisecond in an hour.
WANDER_PERIOD_S = 4 * 86_400.0
# Pressure in hPa, temperature in K and relative humidity in %.
SENSOR_BIAS, SENSOR_NOISE = np.array([0.2, 0.3, 2.0]), np.array([0.05, 0.1, 1.0])
SPIKE = np.timedelta64(15, "m")
SPIKE_ELEVATION_DEG = 45.0
# Mean numbers in a day of one station, or of one satellite in view.
STATION_OUTAGES, SATELLITE_OUTAGES, SLIPS = 0.25, 0.6, 1.5
STATION_OUTAGE_S, SATELLITE_OUTAGE_S = (600, 3600), (60, 900)
# Among them the pairs that hide from the geometry-free or the wide-lane combination.
SLIP_CYCLES = np.array([(1, 0), (0, 1), (1, 1), (2, 2), (4, 3), (5, 4), (9, 7), (77, 60), (23, -8)])


@dataclass(frozen=True)
class Recording:
    """A station's records of some epochs, with their rows of the truth."""

    observations: Observations
    rays: pd.DataFrame
    arcs: pd.DataFrame


class Receiver:
    """A station. It remembers its locks, so spans of time must be recorded in order."""

    def __init__(
        self,
        number: int,
        site: Site,
        air: Air,
        satellites: Satellites,
        settings: SimulationSettings,
    ):
        self.site, self.troposphere = site, Troposphere(air, site)
        self._number, self._satellites, self._settings = number, satellites, settings
        self._channels = _Channels(len(satellites.names), settings)
        self._spiked: int | None = None
        self._antenna = receiver_antenna(RECEIVER_MODELS[number // 2 % len(RECEIVER_MODELS)])
        random = self._random("hardware")
        self._reflectors = Reflectors.around(random)
        self._mount_m = round(random.uniform(0.03, 0.3), 4)
        self._header_error_m = random.normal(0, HEADER_ERROR_M, 3)
        self._sensor_bias = random.normal(0, SENSOR_BIAS)
        self._clock_offset_s, self._wander_s = random.uniform((-4e-4, 0.01), (4e-4, 0.02))
        system = [list(CONSTELLATIONS).index(name[0]) for name in satellites.names]
        # On (frequency, satellite). GLONASS ranges are delayed by their channel too.
        self._phase_bias_cycles = (random.random((4, 2))[system] + satellites.phase_bias_cycles).T
        self._range_bias_m = (random.normal(0, 2, (4, 2))[system] + satellites.range_bias_m).T
        self._range_bias_m += random.normal(0, 0.1, (2, 1)) * satellites.channel

    def record(self, scene: Scene) -> Recording:
        """Ranges and phases at the scene's epochs."""
        settings, start = self._settings, scene.time[0]
        tracked = scene.in_view(self.site)
        tracked &= ~_outages(self._random("gaps", start), tracked.shape, settings)
        satellite, epoch = np.nonzero(tracked.T)
        time, (clock_s, phase_clock_s) = scene.time[epoch], self._clock_s(scene.time)[:, epoch]
        geometry = scene.rays(self.site, epoch, satellite, clock_s)
        azimuth_deg, elevation_deg = look_angles(geometry.towards_enu)
        locks = self._channels.follow(
            self._random("slips", start), tracked, geometry.wind_up_cycles
        )
        delays = self.troposphere.slant(time, azimuth_deg, elevation_deg)
        spike_m = settings.spike_mm / 1000 * self._on_spike(time, satellite, elevation_deg)
        wet_m = delays.wet_m + spike_m

        frequency_hz = self._satellites.frequency_hz[satellite].T
        wavelength_m = SPEED_OF_LIGHT_M_S / frequency_hz
        hours = self._satellites.seconds(time) / 3600
        ionosphere_m = ionospheric_delay_m(self.site, hours, geometry.towards_enu, frequency_hz)
        path_m = geometry.range_m + delays.hydrostatic_m + wet_m
        path_m = path_m + self._antenna_m(geometry.towards_enu, azimuth_deg, elevation_deg)
        multipath_m = settings.multipath * np.array(
            self._reflectors.errors_m(geometry.towards_enu, wavelength_m)
        )
        noise = self._random("noise", start).standard_normal((2, 2, len(time)))
        noise *= settings.noise * geometry.towards_enu[:, 2] ** NOISE_POWER

        phase_m = path_m - ionosphere_m + multipath_m[0] + PHASE_NOISE_M * noise[0]
        phase = (phase_m + SPEED_OF_LIGHT_M_S * phase_clock_s) / wavelength_m
        phase += locks.cycles + locks.wind_up_cycles + self._phase_bias_cycles[:, satellite]
        range_m = path_m + ionosphere_m + multipath_m[1] + RANGE_NOISE_M * noise[1]
        range_m += SPEED_OF_LIGHT_M_S * clock_s + self._range_bias_m[:, satellite]

        squares = frequency_hz**2 * [[1], [-1]]
        rays = pd.DataFrame(
            {
                "station": self._number,
                "time_gps": time,
                "satellite": satellite,
                "azimuth_deg": azimuth_deg,
                "elevation_deg": elevation_deg,
                "swd_m": wet_m,
                "slant_water_mm": delays.water_mm * wet_m / delays.wet_m,
                "shd_m": delays.hydrostatic_m,
                "multipath_m": (squares * multipath_m[0]).sum(axis=0) / squares.sum(axis=0),
                "spike_m": spike_m,
            }
        )
        observations = self._observations(time, satellite, range_m, phase, locks.flagged)
        return Recording(observations, rays, _arcs(rays, locks))

    def weather(self, time: TimeArray) -> SurfaceRecord:
        """The readings of sensors at the antenna's height."""
        pressure_hpa, temperature_k, vapour_hpa = self.troposphere.surface(time)
        humidity_pct = 100 * vapour_hpa / vapour_pressure_hpa(100, temperature_k, pressure_hpa)
        errors = self._random("sensors", time[0]).normal(
            self._sensor_bias, SENSOR_NOISE, (len(time), 3)
        )
        read = (
            np.array([pressure_hpa, temperature_k, humidity_pct]) + self._settings.noise * errors.T
        )
        site, values = self.site, (read[0], read[1], read[2].clip(0, 100))
        return SurfaceRecord(site.name, time, *values, site.lat_deg, site.lon_deg, site.height_m)

    def _random(self, *purpose: object) -> np.random.Generator:
        return generator(self._settings.seed, self.site.name, *purpose)

    def _clock_s(self, time: TimeArray) -> FloatArray:
        """The clock's offset, and the offset that the phases show."""
        jitter_s = self._random("clock", time[0]).normal(0, 3e-9, len(time))
        if not (self._settings.clock_jumps and self._number % 3 == 2):
            return np.array([jitter_s] * 2)
        wave = np.sin(2 * np.pi * self._satellites.seconds(time) / WANDER_PERIOD_S)
        free_s = self._clock_offset_s + self._wander_s * wave + jitter_s
        reset_s = free_s - np.round(free_s - jitter_s, 3)
        # Half of these receivers keep their phases running through a reset.
        return np.array([reset_s, free_s if self._number % 2 == 0 else reset_s])

    def _antenna_m(
        self, towards_enu: FloatArray, azimuth_deg: FloatArray, elevation_deg: FloatArray
    ) -> FloatArray:
        """On (frequency, ray); all constellations share the two patterns."""
        return np.array(
            [
                pattern.variation_at(90 - elevation_deg, azimuth_deg)
                - towards_enu[:, [1, 0, 2]] @ pattern.offset_m
                for pattern in map(self._antenna.patterns().__getitem__, CONSTELLATIONS["G"].bands)
            ]
        )

    def _on_spike(
        self, time: TimeArray, satellite: IntArray, elevation_deg: FloatArray
    ) -> BoolArray:
        """The path is that of the satellite nearest to a middling elevation as the spike begins."""
        settings = self._settings
        start = np.datetime64(settings.start) + np.timedelta64(round(30 * settings.hours), "m")
        during = (time >= start) & (time < start + SPIKE) & (self._number == 0)
        if self._spiked is None and during.any():
            first = np.flatnonzero(time == time[during].min())
            nearest = np.argmin(np.abs(elevation_deg[first] - SPIKE_ELEVATION_DEG))
            self._spiked = int(satellite[first[nearest]])
        return np.asarray(during & (satellite == self._spiked))

    def _observations(
        self,
        time: TimeArray,
        satellite: IntArray,
        range_m: FloatArray,
        phase: FloatArray,
        flagged: BoolArray,
    ) -> Observations:
        site, names = self.site, self._satellites.names
        prn = np.array([int(name[1:]) for name in names])
        tracking = {}
        for system in self._settings.systems:
            signals = CONSTELLATIONS[system].signals
            values = {
                kind + signal: measured[frequency]
                for frequency, signal in enumerate(signals)
                for kind, measured in (("C", range_m), ("L", phase))
            }
            every = Tracking(time, prn[satellite], values, {f"L{s}": flagged for s in signals})
            tracking[system] = every.take(np.array([n[0] == system for n in names])[satellite])
        marker_m = geodetic_to_ecef(site.lat_deg, site.lon_deg, site.height_m - self._mount_m)
        x, y, z = marker_m + self._header_error_m
        setup = AntennaSetup(
            self._satellites.midnight, self._antenna.model, (0.0, 0.0, self._mount_m)
        )
        channels = zip(names, self._satellites.channel.tolist(), strict=True)
        glonass = {int(name[1:]): channel for name, channel in channels if name[0] == "R"}
        return Observations(site.name, site.name, (x, y, z), (setup,), tracking, glonass)


@dataclass(frozen=True)
class _Locks:
    """The state of the phase lock on each ray."""

    begins: BoolArray
    """Whether its ambiguities are new."""
    slipped: BoolArray
    flagged: BoolArray
    cycles: IntArray
    """On (frequency, ray)."""
    wind_up_cycles: FloatArray
    """Continuous for as long as the satellite is tracked."""


class _Channels:
    """Carries each satellite's lock from one span of epochs into the next."""

    def __init__(self, satellites: int, settings: SimulationSettings):
        self._slip_chance = settings.slips * SLIPS * settings.interval_s / 86_400
        self._tracked = np.zeros(satellites, bool)
        self._cycles = np.zeros((2, satellites), np.int64)
        self._wind_up_cycles = np.zeros(satellites)

    def follow(
        self, random: np.random.Generator, tracked: BoolArray, wind_up: FloatArray
    ) -> _Locks:
        """The locks of the rays of `tracked`, in order of satellite and then epoch."""
        satellite, epoch = np.nonzero(tracked.T)
        count = len(epoch)
        acquired = ~np.vstack([self._tracked, tracked])[epoch, satellite]
        carried = (epoch == 0) & ~acquired
        slipped = (random.random(count) < self._slip_chance) & ~acquired
        slip = SLIP_CYCLES[random.integers(len(SLIP_CYCLES), size=count)].T
        slip = slip * random.choice([-1, 1], count) * slipped
        fresh = random.integers(-1_000_000, 1_000_000, (2, count))
        first = np.maximum.accumulate(np.where(acquired | carried, np.arange(count), 0))

        opening = np.where(carried, self._cycles[:, satellite], fresh) + slip
        slips = np.cumsum(slip, axis=1)
        cycles = opening[:, first] + slips - slips[:, first]
        unwrapped = np.unwrap(wind_up, period=1)
        wanted = np.where(carried, self._wind_up_cycles[satellite], wind_up)
        unwrapped += np.rint(wanted - unwrapped)[first]

        last = epoch == len(tracked) - 1
        self._tracked = tracked[-1].copy()
        self._cycles[:, satellite[last]] = cycles[:, last]
        self._wind_up_cycles[satellite[last]] = unwrapped[last]
        flagged = acquired | (slipped & (random.random(count) < 0.5))
        return _Locks(acquired | slipped, slipped, flagged, cycles, unwrapped)


def _outages(
    random: np.random.Generator, shape: tuple[int, ...], settings: SimulationSettings
) -> BoolArray:
    """Where nothing is recorded, on (epoch, satellite)."""
    lost, days = np.zeros(shape, bool), shape[0] * settings.interval_s / 86_400
    if not settings.gaps:
        return lost

    def random_span(seconds: tuple[int, int]) -> slice:
        first = int(random.integers(shape[0]))
        length = min(int(random.integers(*seconds)) // settings.interval_s, shape[0] // 4)
        return slice(first, first + length)

    for _ in range(random.poisson(STATION_OUTAGES * days)):
        lost[random_span(STATION_OUTAGE_S)] = True
    for _ in range(random.poisson(SATELLITE_OUTAGES * days * shape[1])):
        lost[random_span(SATELLITE_OUTAGE_S), random.integers(shape[1])] = True
    return lost


def _arcs(rays: pd.DataFrame, locks: _Locks) -> pd.DataFrame:
    arcs = rays[["station", "time_gps", "satellite"]].assign(
        cycles_1=locks.cycles[0],
        cycles_2=locks.cycles[1],
        slip=locks.slipped,
        flagged=locks.flagged,
    )
    return arcs[locks.begins]
