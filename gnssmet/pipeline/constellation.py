"""A day of GPS positions, for studies of geometry in which the date does not matter."""

import numpy as np

from gnssmet.core.arrays import FloatArray, TimeArray
from gnssmet.core.notices import warn
from gnssmet.geodesy import broadcast
from gnssmet.geodesy.orbits import interpolate_orbits
from gnssmet.pipeline.inputs import InputFile, Inputs
from gnssmet.simulation.satellites import Satellites
from gnssmet.simulation.settings import SimulationSettings

AROUND_NOON = np.arange(-720, 720, 2).astype("timedelta64[m]")
# One receiver's navigation file lacks the satellites that are over other continents.
FEWEST_SATELLITES = 24
FEWEST_EPOCHS = len(AROUND_NOON) // 2
NOMINAL = (
    "a nominal constellation, not a real one: 30 GPS satellites, five to each of six planes at 55°"
)


def gps_day(inputs: Inputs) -> tuple[FloatArray, str]:
    """Earth-fixed positions on (epoch, satellite, axis), and a phrase for where they are from."""
    files = inputs.of_kind("orbits") + inputs.of_kind("navigation")
    for file in files:
        position_m, time = _positions(file)
        known = np.isfinite(position_m[..., 0])
        whole = known.sum(axis=1) >= FEWEST_SATELLITES
        if whole.sum() >= FEWEST_EPOCHS:
            day = time[len(time) // 2].astype("datetime64[D]")
            kind = "simulated GPS" if file.simulated else "GPS"
            origin = (
                f"the {known.any(axis=0).sum()} {kind} satellites of {day} in {file.source.name}"
            )
            return position_m[whole], origin
    if files:
        message = f"No orbit file holds {FEWEST_SATELLITES} GPS satellites at once for half a day."
        warn("orbits", f"{message} Give a day's SP3 file, or a merged navigation file.")
    nominal = Satellites(SimulationSettings())
    return nominal.earth_fixed_m(nominal.midnight + AROUND_NOON), NOMINAL


def _positions(file: InputFile) -> tuple[FloatArray, TimeArray]:
    """For the 24 hours around the file's middle record."""
    content, precise = file.load(), file.kind == "orbits"
    epochs = np.sort(content[0].time if precise else [record.time for record in content])
    time = epochs[len(epochs) // 2] + AROUND_NOON
    orbits = content[0] if precise else broadcast.tabulate(content, time[0], time[-1])[0]
    names = [name for name in orbits.satellites if name.startswith("G")]
    return interpolate_orbits(orbits, names, time).position_m, time
