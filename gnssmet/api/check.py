"""`check`: what the inputs hold, what they lack, and what that costs in accuracy."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from gnssmet.atmosphere.water import pwv_conversion_factor
from gnssmet.atmosphere.weather import CLIMATOLOGY_SOURCES, WeatherSource, site_columns
from gnssmet.config.network import Overrides, PathLike, configure
from gnssmet.config.settings import Settings
from gnssmet.core.arrays import BoolArray, FloatArray, norm, robust_sigma
from gnssmet.core.errors import InputError
from gnssmet.core.notices import Notice, collect, leave_out, listed, track
from gnssmet.core.solution import STATION_COLUMNS, ZENITH_COLUMNS, table
from gnssmet.estimation.observation_model import MAX_LOADING_DISTANCE_KM, ocean_loading_for
from gnssmet.estimation.products import SatelliteStates, satellite_states
from gnssmet.estimation.results import UNCALIBRATED_ZTD_SIGMA_M
from gnssmet.estimation.settings import SYSTEM_NAMES
from gnssmet.estimation.signals import choose_signals
from gnssmet.formats.format import Kind
from gnssmet.geodesy.antennas import Antenna, has_both_bands, receiver_antenna, split_model
from gnssmet.geodesy.frames import distance_matrix_km, ecef_to_geodetic
from gnssmet.geodesy.heights import Site, sites_of
from gnssmet.geodesy.tides import OceanLoading
from gnssmet.geodesy.time import Span, format_time, regular_times
from gnssmet.inputs.equipment import station_records
from gnssmet.inputs.fetching import supplied
from gnssmet.inputs.files import SOLVED_KINDS, Inputs
from gnssmet.inputs.positions import known_xyz_m
from gnssmet.inputs.products import gather_orbits, gather_products
from gnssmet.inputs.solutions import merge_solutions
from gnssmet.inputs.weather import choose_mapping, choose_weather
from gnssmet.maps.methods import INTERPOLATORS
from gnssmet.maps.region import plan_region
from gnssmet.maps.settings import MapSettings
from gnssmet.pipeline.day import Day, of_one_origin, plan_days
from gnssmet.retrieval.zenith import zenith_water

_Status = Literal["ok", "unused", "limited", "missing", "left out", "fatal"]
"""From best to worst. `fatal` stops a day, or the whole run."""

TOPICS = (
    *("files", "input", "stations", "orbits", "clocks", "antennas", "loading", "coordinates"),
    *("weather", "map", "terrain"),
)
OTHER_COMMANDS = {
    Kind.SOUNDINGS: "`gnssmet trace` and `gnssmet validate`",
    Kind.SONDE_STATIONS: "`gnssmet trace` and `gnssmet validate`",
    Kind.RADIOMETER: "`gnssmet validate`",
    Kind.STATION_LIST: "`gnssmet.read`",
    Kind.POINTS: "`gnssmet sample`",
    Kind.ISD_WEATHER: "`gnssmet calibrate`",
    Kind.ISD_STATIONS: "`gnssmet calibrate`",
    Kind.TRUTH: "comparison with the results",
}

# The costs are rules of thumb, for a user to rank what is missing. No result depends on them.
IPW_MM_PER_DELAY_M = 1000 * float(pwv_conversion_factor(275.0))
ABSOLUTE_ZTD_SIGMA_M_KM = 0.016 * 250
"""Without precise clocks, five Dutch stations over 250 km have a formal ZTD sigma of 16 mm. It is
taken to fall as the network's extent grows, within the range below."""
ABSOLUTE_ZTD_SIGMA_RANGE_M = (0.002, 0.1)
BROADCAST_M_PER_KM = 0.25 / 20_000
"""A broadcast orbit's metre of error enters a baseline in the ratio of its length to the range,
and about a quarter of that survives the mean over the satellites."""
ESTIMATED_LOADING_M, IGNORED_LOADING_M = 0.001, 0.003
"""The ZTD error that ocean loading leaves at a coast, as at San Fernando."""
VAPOUR_SCALE_HEIGHT_M = 2500.0
"""IPW falls by a third over 1 km of height."""


class _Finding(NamedTuple):
    """What was found of one topic, for a station, a file or a day."""

    topic: str
    subject: str
    status: _Status
    finding: str
    cost_ipw_mm: float = np.nan
    """The error in IPW that comes from it, at one sigma."""


class _DayFindings(NamedTuple):
    findings: list[_Finding]
    sites: Sequence[Site] = ()
    weather: pd.DataFrame | None = None


@dataclass
class _Station:
    """What a day's files say of one station."""

    antennas: set[tuple[str, str]] = field(default_factory=set)
    """Types and serial numbers."""
    systems: set[str] = field(default_factory=set)
    """Those that it tracks on two frequencies."""
    times: list[np.datetime64] = field(default_factory=list)
    site: Site | None = None


def check(
    paths: PathLike | Iterable[PathLike],
    *,
    preset: str | None = None,
    settings: Overrides | None = None,
    fetch: bool = False,
) -> pd.DataFrame:
    """What was recognised, what is missing, and what that costs; with the arguments of `run`.

    The columns are `topic`, `subject`, `status`, `cost_ipw_mm` and `finding`. A row stands for one
    cause: it lists all its subjects, and has the largest of their costs. The last row, of the topic
    `run`, is `fatal` if nothing can be solved. Nothing is solved, and no result is written.
    """
    network = configure(paths, preset, settings)
    with collect() as notices, supplied(network, fetch) as inputs:
        findings = _of_inputs(inputs, network.settings)
    *findings, verdict = findings
    findings = list(_by_cause([*findings, *map(_of_notice, notices)]))
    findings.sort(key=lambda found: (*TOPICS, found.topic).index(found.topic))
    return pd.DataFrame([*findings, verdict])[
        ["topic", "subject", "status", "cost_ipw_mm", "finding"]
    ]


def _of_inputs(found: Inputs, settings: Settings) -> list[_Finding]:
    try:
        inputs = of_one_origin(found, settings.reading)
    except InputError as error:
        return [*_files(found, []), _Finding("run", "", "fatal", str(error))]
    days = list(plan_days(inputs, settings, Path()))
    files = list(_files(found, days))
    if not days:
        text = "No observations and no zenith delays were found. Give either."
        if inputs.of_kind(*SOLVED_KINDS):
            text = "The files hold nothing of the wanted time. Check time.start and time.end."
        return [*files, _Finding("run", "", "fatal", text)]

    checked = [_check_day(day) for day in track("Checking", days, len(days))]
    findings = list(_merged(days, checked))
    if sums := [day.weather for day in checked if day.weather is not None]:
        total = pd.concat(sums)
        sites = {site.name: site for day in checked for site in day.sites}
        ipw_mm = total["ipw_mm"].sum() / total["epochs"].sum()
        findings += [
            *_weather(total),
            *_map(sites, settings.map),
            _terrain(inputs, settings, sites, ipw_mm),
        ]
    failed = sum(any(found.status == "fatal" for found in day.findings) for day in checked)
    return [*files, *findings, _verdict(days, failed)]


def _check_day(day: Day) -> _DayFindings:
    inputs, settings = day.inputs, day.settings
    try:
        weather = choose_weather(inputs, settings.weather)
        choose_mapping(inputs, settings.weather)
        if inputs.of_kind(Kind.OBSERVATIONS):
            sites, findings = _check_observations(day)
            if not sites:
                return _DayFindings(findings)
            zenith = _a_priori_delays(sites, day.kept, weather)
        else:
            solution = merge_solutions(
                inputs, day.kept, settings.reading, settings.stations.exclude
            )
            sites = list(sites_of(solution.stations).values())
            zenith = solution.zenith
            findings = [
                _orbits_of_import(day, len(solution.paths) > 0),
                _Finding("coordinates", "", "ok", "They are given for all that is not left out."),
            ]
        water = zenith_water(
            zenith, {site.name: site for site in sites}, weather, settings.retrieval
        )
    except InputError as error:
        return _DayFindings([_Finding("input", "", "fatal", str(error))])
    return _DayFindings(findings, sites, _weather_sums(water))


def _merged(days: list[Day], checked: list[_DayFindings]) -> Iterator[_Finding]:
    """Each finding once, with its dates unless it holds on all."""
    dates: dict[tuple[str, ...], tuple[_Finding, list[np.datetime64]]] = {}
    for day, result in zip(days, checked, strict=True):
        for found in result.findings:
            dates.setdefault(found[:4], (found, []))[1].append(day.date)
    for found, when in dates.values():
        yield found._replace(
            finding=found.finding + f" ({listed(when, 4)})" * (len(when) < len(days))
        )


def _by_cause(findings: Iterable[_Finding]) -> Iterator[_Finding]:
    """Findings that differ only in their subject and cost become one."""
    causes: dict[tuple[str, ...], list[_Finding]] = {}
    for found in findings:
        text = found.finding.removeprefix(f"{found.subject} is left out: ")
        if text != found.finding:  # the remedy may repeat the name
            text = "Each is left out: " + text.replace(f" {found.subject} ", " NAME ")
        causes.setdefault((found.topic, found.status, text), []).append(found)
    for (*_, text), (first, *others) in causes.items():
        if not others:
            yield first
            continue
        subjects = dict.fromkeys(found.subject for found in (first, *others))
        yield first._replace(
            subject=", ".join(filter(None, subjects)),
            finding=text,
            cost_ipw_mm=np.fmax.reduce([found.cost_ipw_mm for found in (first, *others)]),
        )


def _orbits_of_import(day: Day, has_paths: bool) -> _Finding:
    try:
        gather_orbits(day.inputs, *day.kept)
    except InputError:
        lost = (
            "only the solution's own lines of sight give slants"
            if has_paths
            else "there are no slants"
        )
        return _Finding(
            "orbits", "", "missing", f"Without them {lost}; zenith water and maps need none."
        )
    return _Finding("orbits", "", "ok", "They give the lines of sight for the slants.")


def _files(inputs: Inputs, days: list[Day]) -> Iterator[_Finding]:
    used = {file.sha256 for day in days for file in day.inputs.files}
    for name in sorted({file.format for file in inputs.files}):
        files = [file for file in inputs.files if file.format == name]
        text = files[0].source.name if len(files) == 1 else f"{len(files)} files"
        if len(spans := np.array([file.span for file in files if file.span])):
            text += f", {format_time(spans.min())} to {format_time(spans.max())}"
        if stations := {inputs.names.get(s, s.name) for file in files for s in file.stations}:
            text += f": {listed(sorted(stations))}"
        status: _Status = "ok"
        if files[0].kind in OTHER_COMMANDS:
            status, text = "unused", f"{text}. For {OTHER_COMMANDS[files[0].kind]}"
        elif days and not any(file.sha256 in used for file in files):
            status, text = "unused", f"{text}. Not needed for the days that are solved"
        yield _Finding("files", name, status, f"{text}.")


def _of_notice(notice: Notice) -> _Finding:
    status: _Status = "left out" if notice.left_out else "limited"
    return _Finding(notice.topic, notice.left_out or "", status, notice.message)


def _verdict(days: list[Day], failed: int) -> _Finding:
    when = str(days[0].date) + f" to {days[-1].date}" * (len(days) > 1)
    if failed == len(days):
        return _Finding(
            "run", when, "fatal", "Nothing can be solved until what is fatal is mended."
        )
    if failed:
        return _Finding(
            "run", when, "limited", f"{failed} of the {len(days)} days will be left out."
        )
    return _Finding("run", when, "ok", "The inputs can be solved.")


def _check_observations(day: Day) -> tuple[list[Site], list[_Finding]]:
    """The stations that have a position, and the findings."""
    known = known_xyz_m(day.inputs, day.kept[0])
    stations = _stations(day, known)
    for name in [name for name, station in stations.items() if not station.systems]:
        leave_out("stations", name, "it has no phases on two frequencies of estimation.systems")
        del stations[name]
    if not stations:
        raise InputError("No station is left", "Check stations.exclude and estimation.systems.")
    sites = [station.site for station in stations.values() if station.site]
    findings = list(_coordinates(stations, known))
    try:
        findings += _orbits_and_clocks(day, stations, sites)
    except InputError as error:
        findings.append(_Finding("orbits", "", "fatal", str(error)))
    calibrations = [antenna for file in day.inputs.load(Kind.ANTENNAS) for antenna in file]
    for name, station in stations.items():
        findings += [
            _antenna(name, model, receiver_antenna(calibrations, model, serial, day.kept[0]))
            for model, serial in sorted(station.antennas)
        ]
    loading = [site for file in day.inputs.load(Kind.OCEAN_LOADING) for site in file]
    estimated = day.settings.estimation.estimate_loading
    return sites, findings + [_loading(site, loading, estimated) for site in sites]


def _stations(day: Day, known: Mapping[str, FloatArray]) -> dict[str, _Station]:
    stations: dict[str, _Station] = {}
    of_day = tuple(f for f in day.inputs.files if f.kind != Kind.OBSERVATIONS or day.date in f.days)
    for whole in station_records(replace(day.inputs, files=of_day), day.settings.stations):
        if not (records := whole.between(*day.kept)).tracking:
            continue
        station = stations.setdefault(name := records.station, _Station())
        station.antennas |= {(setup.antenna, setup.serial) for setup in records.setups}
        station.times += records.span
        for system in (
            set(records.tracking) & set(day.settings.estimation.systems) - station.systems
        ):
            if choose_signals(system, records.tracking[system], records.glonass_channels):
                station.systems.add(system)
        xyz_m = known.get(name, np.array(records.approximate_xyz_m))
        if 6.3e6 < norm(xyz_m) < 6.4e6:
            station.site = Site.at(name, *map(float, ecef_to_geodetic(xyz_m)))
    return dict(sorted(stations.items()))


def _coordinates(stations: Mapping[str, _Station], known: Collection[str]) -> Iterator[_Finding]:
    given = listed(sorted(set(stations) & set(known)))
    text = f"They are estimated; files give those of {given}." if given else "They are estimated."
    yield _Finding("coordinates", "", "ok", text)
    for name in (name for name, station in stations.items() if station.site is None):
        text = (
            "Its header has no position. The run finds one; its weather cannot be checked before."
        )
        yield _Finding("coordinates", name, "limited", text)


def _orbits_and_clocks(
    day: Day, stations: Mapping[str, _Station], sites: list[Site]
) -> list[_Finding]:
    times = np.array([time for station in stations.values() for time in station.times])
    with collect():  # its one warning is a finding here
        products = gather_products(day.inputs, times.min(), times.max())
    tracked = {system for station in stations.values() for system in station.systems}
    systems = "".join(sorted(tracked & {name[0] for name in products.orbits.satellites}))
    if not systems:
        raise InputError(
            "The orbits hold none of the tracked constellations", "Add an SP3 file that does."
        )
    states = satellite_states(products, systems, regular_times(times.min(), times.max(), 900))
    lat_deg, lon_deg, _ = site_columns(sites)[..., 0]
    extent_km = max(distance_matrix_km(lat_deg, lon_deg).max(initial=0), 1.0)
    names = listed(SYSTEM_NAMES[system] for system in systems)
    covered = np.asarray(np.isfinite(states.position_m).any(axis=(1, 2)))
    if products.orbits.of_phase_centre:
        cost_mm = IPW_MM_PER_DELAY_M * BROADCAST_M_PER_KM * extent_km
        orbits = _Finding(
            "orbits", "", "limited", f"Only broadcast orbits for {names}. Add SP3 files.", cost_mm
        )
    elif covered.mean() < 0.9:
        text = (
            f"They cover {covered.mean():.0%} of the observations. Add the SP3 files of the rest."
        )
        orbits = _Finding("orbits", "", "limited", text)
    else:
        others = listed(SYSTEM_NAMES[system] for system in sorted(tracked - set(systems)))
        text = f"Precise for {names}; none for {others}." if others else f"Precise for {names}."
        orbits = _Finding("orbits", "", "ok", text)
    return [orbits, _clocks(states, covered, len(stations), extent_km)]


def _clocks(states: SatelliteStates, covered: BoolArray, count: int, extent_km: float) -> _Finding:
    if not states.usable.any():
        return _Finding("clocks", "", "fatal", "There are none. Add a clock or navigation file.")
    if np.isfinite(states.clock_sigma_m[covered]).any(axis=1).mean() >= 0.5:
        return _Finding("clocks", "", "ok", "Precise clocks fix the absolute ZTD.")
    sigma_m = np.clip(ABSOLUTE_ZTD_SIGMA_M_KM / extent_km, *ABSOLUTE_ZTD_SIGMA_RANGE_M)
    who = (
        "A lone station needs them" if count == 1 else "Little else fixes a network's absolute ZTD"
    )
    text = (
        f"No precise clocks. {who}. Add final or rapid SP3 or clock "
        "files, or a station 500 km or more away."
    )
    return _Finding("clocks", "", "missing", text, IPW_MM_PER_DELAY_M * sigma_m)


def _antenna(station: str, model: str, found: Antenna | None) -> _Finding:
    name = " ".join(model.split()) or "an antenna of unstated type"
    if found is None:
        text = (
            f"No calibration for {name}. "
            "Add an ANTEX file that holds it, or correct its type in stations.equipment."
        )
        cost_mm = IPW_MM_PER_DELAY_M * UNCALIBRATED_ZTD_SIGMA_M
        return _Finding("antennas", station, "missing", text, cost_mm)
    if not has_both_bands(found.patterns()):
        text = f"{name} is calibrated for one frequency only. Add an ANTEX file with both."
        cost_mm = IPW_MM_PER_DELAY_M * UNCALIBRATED_ZTD_SIGMA_M
        return _Finding("antennas", station, "limited", text, cost_mm)
    if split_model(found.model) != split_model(model):
        return _Finding(
            "antennas", station, "limited", f"{name} is calibrated only without its radome."
        )
    return _Finding(
        "antennas", station, "ok", f"{name} is calibrated{' individually' * bool(found.serial)}."
    )


def _loading(site: Site, loading: list[OceanLoading], estimated: bool) -> _Finding:
    if ocean_loading_for(site, loading):
        return _Finding("loading", site.name, "ok", "Ocean-loading coefficients are given.")
    text = (
        f"No ocean-loading coefficients, so the tides are {'estimated' if estimated else 'ignored'}"
        f". Add a BLQ file with an entry within {MAX_LOADING_DISTANCE_KM:g} km."
    )
    cost_m = ESTIMATED_LOADING_M if estimated else IGNORED_LOADING_M
    return _Finding("loading", site.name, "missing", text, IPW_MM_PER_DELAY_M * cost_m)


def _a_priori_delays(sites: Sequence[Site], span: Span, weather: WeatherSource) -> pd.DataFrame:
    """A zenith table of a priori delays, to stand in for the solution."""
    time = regular_times(*span, 3600)
    ztd_m = np.add(*weather(sites, time).delays_m(sites, time))
    names = np.repeat([site.name for site in sites], len(time))
    return table(
        ZENITH_COLUMNS,
        {"station": names, "time": np.tile(time, len(sites)), "ztd_m": ztd_m.ravel()},
    )


def _weather_sums(zenith: pd.DataFrame) -> pd.DataFrame:
    """What the findings need of a day's zenith water, by station and source."""
    rows = zenith.assign(epochs=1, variance=zenith["ipw_shared_sigma_mm"] ** 2)
    return rows.groupby(["station", "met_source"])[["epochs", "variance", "ipw_mm"]].sum()


def _weather(sums: pd.DataFrame) -> Iterator[_Finding]:
    """Each station's sources, and the error that their pressure and Tm put into IPW."""
    for station, own in sums.groupby("station"):
        epochs = own["epochs"].groupby("met_source").sum()
        # The same sources are one cause, whatever their shares.
        text = " and ".join(epochs.index)
        cost_mm = float(np.sqrt(own["variance"].sum() / epochs.sum()))
        if not (climatological := epochs.index.str.startswith(CLIMATOLOGY_SOURCES)).any():
            yield _Finding("weather", station, "ok", f"From {text}.", cost_mm)
            continue
        text = (
            f"From {text}: a climatology stands in for a barometer or weather model. "
            "Add RINEX met files, a weather table or VMF grids."
        )
        yield _Finding(
            "weather", station, "missing" if climatological.all() else "limited", text, cost_mm
        )


def _map(sites: Mapping[str, Site], settings: MapSettings) -> Iterator[_Finding]:
    """Which stations will not be mapped."""
    places = [(name, site.lat_deg, site.lon_deg, site.height_m) for name, site in sites.items()]
    try:
        mapped = plan_region(pd.DataFrame(places, columns=list(STATION_COLUMNS)), settings).stations
    except InputError as error:
        yield _Finding("map", "", "missing", str(error))
        return
    yield _Finding("map", "", "ok", f"{len(mapped)} stations will be mapped.")
    if apart := sorted(set(sites) - set(mapped.index)):
        text = (
            "Not mapped, being far from the network; series and slants are still made. "
            "Choose a greater map.reach_km to map them too."
        )
        yield _Finding("map", ", ".join(apart), "left out", text)


def _terrain(
    inputs: Inputs, settings: Settings, sites: Mapping[str, Site], ipw_mm: float
) -> _Finding:
    """Which surface is mapped."""
    if len(sites) < 3:
        return _Finding("terrain", "", "unused", "With fewer than three stations there is no map.")
    if not INTERPOLATORS[method := settings.map.method].uses_height:
        return _Finding("terrain", "", "unused", f"{method.capitalize()} maps ignore height.")
    if settings.map.altitude_m is not None:
        return _Finding(
            "terrain", "", "unused", f"The map is of the level {settings.map.altitude_m:g} m."
        )
    found = [file.source.name for file in inputs.of_kind(Kind.TERRAIN)]
    named = [settings.map.terrain] if settings.map.terrain else found
    if named and named != ["none"]:
        return _Finding("terrain", "", "ok", f"The ground is that of {listed(named)}.")
    if not named:
        text = "The ground is the built-in one of 5′. In mountains, add a finer elevation model."
        return _Finding("terrain", "", "limited", text)
    altitude_m = np.array([site.altitude_m for site in sites.values()])
    relief_m = robust_sigma(altitude_m - np.median(altitude_m))
    text = (
        "The map is of a smooth surface through the stations; the cost is that on ground as uneven "
        "as their heights. Remove map.terrain = none."
    )
    return _Finding("terrain", "", "missing", text, ipw_mm * relief_m / VAPOUR_SCALE_HEIGHT_M)
