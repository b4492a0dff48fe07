"""Orbits, clocks and the other products, gathered from the input files."""

import numpy as np

from gnssmet.core.arrays import FloatArray
from gnssmet.core.errors import InputError
from gnssmet.core.notices import warn
from gnssmet.estimation.products import Products
from gnssmet.geodesy import broadcast
from gnssmet.geodesy.orbits import Clocks, Orbits, merge_orbits
from gnssmet.geodesy.tides import PolarMotion
from gnssmet.geodesy.time import format_time
from gnssmet.inputs.files import Inputs
from gnssmet.inputs.positions import known_xyz_m
from gnssmet.simulation.constellation import (
    AROUND_NOON,
    FEWEST_EPOCHS,
    FEWEST_SATELLITES,
    NOMINAL,
    _positions,
)
from gnssmet.simulation.satellites import Satellites
from gnssmet.simulation.settings import SimulationSettings

# Precise orbits that cover less of the time than this yield to broadcast ones that cover more.
ENOUGH_PRECISE = 0.5


def gather_orbits(
    inputs: Inputs, start: np.datetime64, end: np.datetime64
) -> tuple[Orbits, list[Clocks], dict[int, int]]:
    """The best orbits for a span, every clock table, and the GLONASS channels."""
    precise = inputs.load("orbits")
    clocks = [table for _, table in precise] + inputs.load("clocks")
    ephemerides = [record for records in inputs.load("navigation") for record in records]
    candidates = [merge_orbits([orbits for orbits, _ in precise])] if precise else []
    if ephemerides:
        orbits, rough_clocks = broadcast.tabulate(ephemerides, start, end)
        candidates.append(orbits)
        clocks.append(rough_clocks)
    shares = [_share_covered(orbits, start, end) for orbits in candidates]
    if not any(shares):
        raise InputError(
            f"No orbits cover {format_time(start)} to {format_time(end)}",
            "Add the SP3 file of that day, or at least a RINEX navigation file; "
            "`gnssmet fetch` downloads them.",
        )
    orbits = candidates[0 if shares[0] >= ENOUGH_PRECISE * max(shares) else 1]
    return orbits, clocks, broadcast.glonass_channels(ephemerides)


def gather_products(inputs: Inputs, start: np.datetime64, end: np.datetime64) -> Products:
    """All that the estimator draws on for a span."""
    orbits, clocks, channels = gather_orbits(inputs, start, end)
    if orbits.of_phase_centre:
        warn(
            "orbits",
            "Broadcast orbits are used, which are about a metre off and have no precise clocks. "
            "The sigmas allow for that. Add SP3 orbits for geodetic accuracy.",
        )
    poles = [np.array([p.mjd, p.x_arcsec, p.y_arcsec]) for p in inputs.load("polar motion")]
    return Products(
        orbits=orbits,
        clocks=clocks,
        antennas=[antenna for file in inputs.load("antennas") for antenna in file],
        ocean_loading=[site for file in inputs.load("ocean loading") for site in file],
        polar_motion=PolarMotion(*np.unique(np.hstack(poles), axis=1)) if poles else None,
        glonass_channels=channels,
        known_xyz_m=known_xyz_m(inputs, start),
    )


def _share_covered(orbits: Orbits, start: np.datetime64, end: np.datetime64) -> float:
    known = orbits.time[np.isfinite(orbits.position_m[..., 0]).any(axis=1)]
    probes = start + (end - start) * np.linspace(0.01, 0.99, 50)
    slack = np.timedelta64(15, "m")
    covered = np.searchsorted(known, probes + slack) > np.searchsorted(known, probes - slack)
    return float(covered.mean())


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
