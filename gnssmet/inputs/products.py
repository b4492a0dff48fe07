"""Orbits, clocks and the other products, gathered from the input files."""

from itertools import chain

import numpy as np

from gnssmet.core.errors import InputError
from gnssmet.core.notices import warn
from gnssmet.estimation.products import Products
from gnssmet.formats.format import Kind
from gnssmet.geodesy import broadcast
from gnssmet.geodesy.orbits import Clocks, Orbits, merge_orbits
from gnssmet.geodesy.tides import PolarMotion
from gnssmet.geodesy.time import format_time
from gnssmet.inputs.files import Inputs
from gnssmet.inputs.positions import known_xyz_m
from gnssmet.simulation.constellation import (
    MIN_SATELLITES,
    Constellation,
    constellation_of,
    nominal_constellation,
)

MIN_PRECISE_SHARE = 0.5
"""Precise orbits yield to broadcast ones if they cover less than this share of the time that
those do. A judgement between accuracy and coverage."""


def gather_orbits(
    inputs: Inputs, start: np.datetime64, end: np.datetime64
) -> tuple[Orbits, list[Clocks], dict[int, int]]:
    """The best orbits for a span, every clock table, and the GLONASS channels."""
    precise = inputs.load(Kind.ORBITS)
    clocks = [table for _, table in precise] + inputs.load(Kind.CLOCKS)
    ephemerides = [record for records in inputs.load(Kind.NAVIGATION) for record in records]
    candidates = [merge_orbits([orbits for orbits, _ in precise])] if precise else []
    if ephemerides:
        orbits, broadcast_clocks = broadcast.tabulate(ephemerides, start, end)
        candidates.append(orbits)
        clocks.append(broadcast_clocks)
    shares = [_share_covered(orbits, start, end) for orbits in candidates]
    if not any(shares):
        raise InputError(
            f"No orbits cover {format_time(start)} to {format_time(end)}",
            "Add the SP3 file of that day, or at least a RINEX navigation file; "
            "`--fetch` downloads them.",
        )
    orbits = candidates[0 if shares[0] >= MIN_PRECISE_SHARE * max(shares) else 1]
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
    poles = [np.array([p.mjd, p.x_arcsec, p.y_arcsec]) for p in inputs.load(Kind.POLAR_MOTION)]
    return Products(
        orbits=orbits,
        clocks=clocks,
        antennas=[antenna for file in inputs.load(Kind.ANTENNAS) for antenna in file],
        ocean_loading=[site for file in inputs.load(Kind.OCEAN_LOADING) for site in file],
        polar_motion=PolarMotion(*np.unique(np.hstack(poles), axis=1)) if poles else None,
        glonass_channels=channels,
        attitudes=inputs.load(Kind.ATTITUDE),
        known_xyz_m=known_xyz_m(inputs, start),
    )


def gps_day(inputs: Inputs) -> Constellation:
    """That of the first orbit or navigation file that has a whole one, or else a nominal one."""
    precise, navigation = inputs.of_kind(Kind.ORBITS), inputs.of_kind(Kind.NAVIGATION)
    for found in chain(
        (constellation_of(f.load()[0], f.source.name, f.simulated) for f in precise),
        (constellation_of(f.load(), f.source.name, f.simulated) for f in navigation),
    ):
        if found:
            return found
    if precise or navigation:
        message = f"No orbit file holds {MIN_SATELLITES} GPS satellites at once for half a day."
        warn("orbits", f"{message} Give a day's SP3 file, or a merged navigation file.")
    return nominal_constellation()


def _share_covered(orbits: Orbits, start: np.datetime64, end: np.datetime64) -> float:
    known = orbits.time[np.isfinite(orbits.position_m[..., 0]).any(axis=1)]
    probes = start + (end - start) * np.linspace(0.01, 0.99, 50)
    slack = np.timedelta64(15, "m")
    covered = np.searchsorted(known, probes + slack) > np.searchsorted(known, probes - slack)
    return float(covered.mean())
