"""A day of GPS positions, for studies of geometry in which the date does not matter."""

import numpy as np

from gnssmet.core.arrays import FloatArray, TimeArray
from gnssmet.geodesy import broadcast
from gnssmet.geodesy.orbits import interpolate_orbits
from gnssmet.inputs.files import InputFile

AROUND_NOON = np.arange(-720, 720, 2).astype("timedelta64[m]")
# One receiver's navigation file lacks the satellites that are over other continents.
FEWEST_SATELLITES = 24
FEWEST_EPOCHS = len(AROUND_NOON) // 2
NOMINAL = (
    "a nominal constellation, not a real one: 30 GPS satellites, five to each of six planes at 55°"
)


def _positions(file: InputFile) -> tuple[FloatArray, TimeArray]:
    """For the 24 hours around the file's middle record."""
    content, precise = file.load(), file.kind == "orbits"
    epochs = np.sort(content[0].time if precise else [record.time for record in content])
    time = epochs[len(epochs) // 2] + AROUND_NOON
    orbits = content[0] if precise else broadcast.tabulate(content, time[0], time[-1])[0]
    names = [name for name in orbits.satellites if name.startswith("G")]
    return interpolate_orbits(orbits, names, time).position_m, time
