"""What a day's observations lack for a geodetic solution."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from gnssmet.atmosphere.weather import site_columns
from gnssmet.core.arrays import BoolArray, FloatArray, norm
from gnssmet.core.errors import InputError
from gnssmet.core.notices import collect, leave_out, listed
from gnssmet.estimation.corrections import loading_for
from gnssmet.estimation.settings import SYSTEM_NAMES
from gnssmet.estimation.signals import choose_signals
from gnssmet.estimation.sky import Sky, build_sky
from gnssmet.estimation.tables import UNCALIBRATED_SIGMA_M
from gnssmet.geodesy.antennas import Antenna, receiver_antenna, split_model
from gnssmet.geodesy.frames import distance_matrix_km, to_geodetic
from gnssmet.geodesy.site import Site
from gnssmet.geodesy.tides import OceanLoading
from gnssmet.geodesy.time import regular_times
from gnssmet.pipeline.checking.finding import IPW_MM_PER_DELAY_M, Finding
from gnssmet.pipeline.day import Day
from gnssmet.pipeline.importing.positions import known_xyz_m
from gnssmet.pipeline.products import gather_products

# Without precise clocks a network 250 km wide knows the level of its delays to 16 mm.
LEVEL_M_KM, LEAST_LEVEL_M, MOST_LEVEL_M = 0.016 * 250, 0.002, 0.1
# A broadcast orbit's metre of error enters a baseline in the ratio of its length to the range,
# and about a quarter of that survives the mean over the satellites.
BROADCAST_M_PER_KM = 0.25 / 20_000
COASTAL_LOADING_M = 0.003


@dataclass
class _Seen:
    """What a day's files say of one station."""

    antennas: set[str] = field(default_factory=set)
    systems: set[str] = field(default_factory=set)
    """Those that it tracks on two frequencies."""
    times: list[np.datetime64] = field(default_factory=list)
    site: Site | None = None


def check_observed(day: Day) -> tuple[list[Site], list[Finding]]:
    """The stations that have a position, and the findings."""
    known = known_xyz_m(day.inputs, day.kept[0])
    seen = _stations(day, known)
    for name in [name for name, station in seen.items() if not station.systems]:
        leave_out("stations", name, "it has no phases on two frequencies of estimation.systems")
        del seen[name]
    if not seen:
        raise InputError("No station is left", "Check stations.exclude and estimation.systems.")
    sites = [station.site for station in seen.values() if station.site]
    findings = list(_coordinates(seen, known))
    try:
        findings += _orbits_and_clocks(day, seen, sites)
    except InputError as error:
        findings.append(Finding("orbits", "", "fatal", str(error)))
    calibrations = [antenna for file in day.inputs.load("antennas") for antenna in file]
    for name, station in seen.items():
        findings += [_antenna(name, model, calibrations) for model in sorted(station.antennas)]
    loading = [site for file in day.inputs.load("ocean loading") for site in file]
    return sites, findings + [_loading(site, loading) for site in sites]


def _stations(day: Day, known: Mapping[str, FloatArray]) -> dict[str, _Seen]:
    seen: dict[str, _Seen] = {}
    for file in day.inputs.of_kind("observations"):
        for whole in file.load() if day.date in file.days else ():
            name, records = day.inputs.names[whole.identity], whole.between(*day.kept)
            if name in day.settings.stations.exclude or not records.tracking:
                continue
            station = seen.setdefault(name, _Seen())
            station.antennas |= {setup.antenna for setup in records.setups}
            station.times += records.span
            for system in (
                set(records.tracking) & set(day.settings.estimation.systems) - station.systems
            ):
                if choose_signals(system, records.tracking[system], records.glonass_channels):
                    station.systems.add(system)
            xyz_m = known.get(name, np.array(records.approximate_xyz_m))
            if 6.3e6 < norm(xyz_m) < 6.4e6:
                station.site = Site.at(name, *map(float, to_geodetic(xyz_m)))
    return dict(sorted(seen.items()))


def _coordinates(seen: Mapping[str, _Seen], known: Collection[str]) -> Iterator[Finding]:
    filed = f"; files give those of {listed(sorted(set(seen) & set(known)))}"
    yield Finding(
        "coordinates", "", "ok", "They are estimated" + filed * bool(set(seen) & set(known)) + "."
    )
    for name in (name for name, station in seen.items() if station.site is None):
        text = (
            "Its header has no position. The run finds one; its weather cannot be checked before."
        )
        yield Finding("coordinates", name, "limited", text)


def _orbits_and_clocks(day: Day, seen: Mapping[str, _Seen], sites: list[Site]) -> list[Finding]:
    times = np.array([time for station in seen.values() for time in station.times])
    with collect():  # its one warning is a finding here
        products = gather_products(day.inputs, times.min(), times.max())
    tracked = {system for station in seen.values() for system in station.systems}
    systems = "".join(sorted(tracked & {name[0] for name in products.orbits.satellites}))
    if not systems:
        raise InputError(
            "The orbits hold none of the tracked constellations", "Add an SP3 file that does."
        )
    sky = build_sky(products, systems, regular_times(times.min(), times.max(), 900))
    lat_deg, lon_deg, _ = site_columns(sites)[..., 0]
    extent_km = max(distance_matrix_km(lat_deg, lon_deg).max(initial=0), 1.0)
    names = listed(SYSTEM_NAMES[system] for system in systems)
    covered = np.asarray(np.isfinite(sky.position_m).any(axis=(1, 2)))
    if products.orbits.of_phase_centre:
        cost_mm = IPW_MM_PER_DELAY_M * BROADCAST_M_PER_KM * extent_km
        orbits = Finding(
            "orbits", "", "limited", f"Only broadcast orbits for {names}. Add SP3 files.", cost_mm
        )
    elif covered.mean() < 0.9:
        text = (
            f"They cover {covered.mean():.0%} of the observations. Add the SP3 files of the rest."
        )
        orbits = Finding("orbits", "", "limited", text)
    else:
        others = listed(SYSTEM_NAMES[system] for system in sorted(tracked - set(systems)))
        orbits = Finding(
            "orbits", "", "ok", f"Precise for {names}" + f"; none for {others}" * bool(others) + "."
        )
    return [orbits, _clocks(sky, covered, len(seen), extent_km)]


def _clocks(sky: Sky, covered: BoolArray, stations: int, extent_km: float) -> Finding:
    if not sky.usable.any():
        return Finding("clocks", "", "fatal", "There are none. Add a clock or navigation file.")
    if np.isfinite(sky.clock_sigma_m[covered]).any(axis=1).mean() >= 0.5:
        return Finding("clocks", "", "ok", "Precise clocks tie the absolute level of the delays.")
    level_m = np.clip(LEVEL_M_KM / extent_km, LEAST_LEVEL_M, MOST_LEVEL_M)
    who = (
        "A lone station needs them"
        if stations == 1
        else "Little else ties the level of a network's delays"
    )
    text = (
        f"No precise clocks of calibrated satellites. {who}. Add final or rapid SP3 or clock "
        "files with their ANTEX file, or a station 500 km or more away."
    )
    return Finding("clocks", "", "missing", text, IPW_MM_PER_DELAY_M * level_m)


def _antenna(station: str, model: str, calibrations: list[Antenna]) -> Finding:
    name = " ".join(model.split()) or "an antenna of unstated type"
    if (found := receiver_antenna(calibrations, model)) is None:
        text = f"No calibration for {name}. Add an ANTEX file that holds it."
        return Finding(
            "antennas", station, "missing", text, IPW_MM_PER_DELAY_M * UNCALIBRATED_SIGMA_M
        )
    if split_model(found.model) != split_model(model):
        return Finding(
            "antennas", station, "limited", f"{name} is calibrated only without its radome."
        )
    return Finding("antennas", station, "ok", f"{name} is calibrated.")


def _loading(site: Site, loading: list[OceanLoading]) -> Finding:
    if loading_for(site, loading):
        return Finding("loading", site.name, "ok", "Ocean-loading coefficients are given.")
    text = "No ocean-loading coefficients; the cost is that near a coast. Add a BLQ file."
    return Finding("loading", site.name, "missing", text, IPW_MM_PER_DELAY_M * COASTAL_LOADING_M)
