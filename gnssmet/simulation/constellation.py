"""A day of GPS positions, real or nominal, for studies of geometry in which no date matters."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gnssmet.core.arrays import FloatArray
from gnssmet.geodesy import broadcast
from gnssmet.geodesy.orbits import Orbits, interpolate_orbits
from gnssmet.simulation.satellites import Satellites
from gnssmet.simulation.settings import SimulationSettings

AROUND_NOON = np.arange(-720, 720, 2).astype("timedelta64[m]")
MIN_SATELLITES = 24
"""The baseline GPS constellation. One receiver's navigation file has fewer at any one time."""
MIN_EPOCHS = len(AROUND_NOON) // 2
"""Half a day, which is one revolution."""


class Constellation(NamedTuple):
    """ECEF positions on (epoch, satellite, axis), and a phrase that says whose they are."""

    position_m: FloatArray
    origin: str


def nominal_constellation() -> Constellation:
    """The simulator's GPS satellites."""
    satellites = Satellites(SimulationSettings())
    return Constellation(
        satellites.earth_fixed_m(satellites.midnight + AROUND_NOON),
        "a nominal constellation, not a real one: "
        "30 GPS satellites, five to each of six planes at 55°",
    )


def constellation_of(
    orbits: Orbits | Sequence[broadcast.Ephemeris], file_name: str, simulated: bool
) -> Constellation | None:
    """For the 24 hours around a file's middle record; None if it holds too few satellites."""
    epochs = np.sort(orbits.time if isinstance(orbits, Orbits) else [e.time for e in orbits])
    middle = epochs[len(epochs) // 2]
    time = middle + AROUND_NOON
    if not isinstance(orbits, Orbits):
        orbits, _ = broadcast.tabulate(orbits, time[0], time[-1])
    names = [name for name in orbits.satellites if name.startswith("G")]
    position_m = interpolate_orbits(orbits, names, time).position_m
    known = np.isfinite(position_m[..., 0])
    complete = known.sum(axis=1) >= MIN_SATELLITES
    if complete.sum() < MIN_EPOCHS:
        return None
    satellites = f"{known.any(axis=0).sum()} {'simulated ' * simulated}GPS satellites"
    day = middle.astype("datetime64[D]")
    return Constellation(position_m[complete], f"the {satellites} of {day} in {file_name}")
