"""When a receiver holds each satellite, and the whole cycles in its phases."""

from dataclasses import dataclass

import numpy as np

from gnssmet.core.arrays import BoolArray, FloatArray, IntArray
from gnssmet.simulation.settings import SimulationSettings

# Mean numbers in a day of one station, or of one satellite in view.
STATION_OUTAGES, SATELLITE_OUTAGES, SLIPS = 0.25, 0.6, 1.5
STATION_OUTAGE_S, SATELLITE_OUTAGE_S = (600, 3600), (60, 900)
# Among them the pairs that hide from the geometry-free or the wide-lane combination.
SLIP_CYCLES = np.array([(1, 0), (0, 1), (1, 1), (2, 2), (4, 3), (5, 4), (9, 7), (77, 60), (23, -8)])


@dataclass(frozen=True)
class Locks:
    """Of each ray."""

    begins: BoolArray
    """Whether its integers are new."""
    slipped: BoolArray
    flagged: BoolArray
    cycles: IntArray
    """On (frequency, ray)."""
    wind_up_cycles: FloatArray
    """Continuous for as long as the satellite is held."""


def outages(
    random: np.random.Generator, shape: tuple[int, ...], settings: SimulationSettings
) -> BoolArray:
    """Where nothing is recorded, on (epoch, satellite)."""
    lost, days = np.zeros(shape, bool), shape[0] * settings.interval_s / 86_400
    if not settings.gaps:
        return lost

    def some_epochs(seconds: tuple[int, int]) -> slice:
        first = int(random.integers(shape[0]))
        length = min(int(random.integers(*seconds)) // settings.interval_s, shape[0] // 4)
        return slice(first, first + length)

    for _ in range(random.poisson(STATION_OUTAGES * days)):
        lost[some_epochs(STATION_OUTAGE_S)] = True
    for _ in range(random.poisson(SATELLITE_OUTAGES * days * shape[1])):
        lost[some_epochs(SATELLITE_OUTAGE_S), random.integers(shape[1])] = True
    return lost


class Channels:
    """Carries each satellite's lock from one span of epochs into the next."""

    def __init__(self, satellites: int, settings: SimulationSettings):
        self._slip_chance = settings.slips * SLIPS * settings.interval_s / 86_400
        self._held = np.zeros(satellites, bool)
        self._cycles = np.zeros((2, satellites), np.int64)
        self._wind_up_cycles = np.zeros(satellites)

    def follow(self, random: np.random.Generator, held: BoolArray, wind_up: FloatArray) -> Locks:
        """The locks of the rays of `held`, in order of satellite and then epoch."""
        satellite, epoch = np.nonzero(held.T)
        count = len(epoch)
        acquired = ~np.vstack([self._held, held])[epoch, satellite]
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

        last = epoch == len(held) - 1
        self._held = held[-1].copy()
        self._cycles[:, satellite[last]] = cycles[:, last]
        self._wind_up_cycles[satellite[last]] = unwrapped[last]
        flagged = acquired | (slipped & (random.random(count) < 0.5))
        return Locks(acquired | slipped, slipped, flagged, cycles, unwrapped)
