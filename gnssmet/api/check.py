"""What the inputs hold, what they lack, and what that costs; nothing is solved or written."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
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
from gnssmet.core.solution import ZENITH_COLUMNS, table
from gnssmet.estimation.observation_model import ocean_loading_for
from gnssmet.estimation.products import SatelliteStates, satellite_states
from gnssmet.estimation.results import UNCALIBRATED_ZTD_SIGMA_M
from gnssmet.estimation.settings import SYSTEM_NAMES
from gnssmet.estimation.signals import choose_signals
from gnssmet.geodesy.antennas import Antenna, receiver_antenna, split_model
from gnssmet.geodesy.frames import distance_matrix_km, ecef_to_geodetic
from gnssmet.geodesy.heights import Site
from gnssmet.geodesy.tides import OceanLoading
from gnssmet.geodesy.time import Span, format_time, regular_times
from gnssmet.inputs.files import SOLVED_KINDS, Inputs
from gnssmet.inputs.positions import known_xyz_m
from gnssmet.inputs.products import gather_orbits, gather_products
from gnssmet.inputs.solutions import merge_solutions
from gnssmet.inputs.survey import survey
from gnssmet.inputs.weather import choose_mapping, choose_weather
from gnssmet.pipeline.day import Day, of_one_origin, plan_days
from gnssmet.retrieval.zenith import zenith_water

__all__ = ["check"]


Status = Literal["ok", "unused", "limited", "missing", "left out", "fatal"]
"""From best to worst. `fatal` stops a day, or the whole run."""

IPW_MM_PER_DELAY_M = 1000 * float(pwv_conversion_factor(275.0))


class Finding(NamedTuple):
    """What was found of one topic, for a station, a file or a day."""

    topic: str
    subject: str
    status: Status
    finding: str
    cost_ipw_mm: float = np.nan
    """The error in IPW that comes from it, at one sigma."""


TOPICS = (
    "files",
    "input",
    "stations",
    "orbits",
    "clocks",
    "antennas",
    "loading",
    "coordinates",
    "weather",
    "terrain",
)
OTHER_COMMANDS = {
    "soundings": "`gnssmet trace` and `gnssmet validate`",
    "sonde stations": "`gnssmet trace` and `gnssmet validate`",
    "radiometer": "`gnssmet validate`",
    "points": "`gnssmet sample`",
    "ISD weather": "`gnssmet calibrate`",
    "ISD stations": "`gnssmet calibrate`",
    "truth": "comparison with the results",
}


class _Checked(NamedTuple):
    findings: list[Finding]
    sites: Sequence[Site] = ()
    weather: pd.DataFrame | None = None


def check(
    paths: PathLike | Iterable[PathLike],
    *,
    preset: str | None = None,
    settings: Overrides | None = None,
) -> pd.DataFrame:
    """What was recognised, what is missing, and what that costs; with the arguments of `run`.

    The columns are `topic`, `subject`, `status`, `cost_ipw_mm` and `finding`. The last row, of the
    topic `run`, is `fatal` if nothing can be solved. Nothing is solved, and no result is written.
    """
    network = configure(paths, preset, settings)
    with collect() as notices, survey(network.paths, network.settings.reading) as inputs:
        findings = _of_inputs(inputs, network.settings)
    *findings, verdict = findings
    findings += map(_of_notice, notices)
    findings.sort(key=lambda found: (*TOPICS, found.topic).index(found.topic))
    return pd.DataFrame([*findings, verdict])[
        ["topic", "subject", "status", "cost_ipw_mm", "finding"]
    ]


def _of_inputs(found: Inputs, settings: Settings) -> list[Finding]:
    try:
        inputs = of_one_origin(found, settings.reading)
    except InputError as error:
        return [*_files(found, []), Finding("run", "", "fatal", str(error))]
    days = list(plan_days(inputs, settings, Path()))
    files = list(_files(found, days))
    if not days:
        text = "No observations and no zenith delays were found. Give either."
        if inputs.of_kind(*SOLVED_KINDS):
            text = "The files hold nothing of the wanted time. Check time.start and time.end."
        return [*files, Finding("run", "", "fatal", text)]

    checked = [_check_day(day) for day in track("Checking", days, len(days))]
    findings = list(_merged(days, checked))
    if sums := [day.weather for day in checked if day.weather is not None]:
        total = pd.concat(sums)
        sites = {site.name: site for day in checked for site in day.sites}
        ipw_mm = total["ipw_mm"].sum() / total["epochs"].sum()
        findings += [*weather_findings(total), terrain_finding(inputs, settings, sites, ipw_mm)]
    failed = sum(any(found.status == "fatal" for found in day.findings) for day in checked)
    return [*files, *findings, _verdict(days, failed)]


def _check_day(day: Day) -> _Checked:
    inputs, settings = day.inputs, day.settings
    try:
        weather = choose_weather(inputs, settings.weather)
        choose_mapping(inputs, settings.weather)
        if inputs.of_kind("observations"):
            sites, findings = check_observed(day)
            if not sites:
                return _Checked(findings)
            zenith = likely_delays(sites, day.kept, weather)
        else:
            solution = merge_solutions(
                inputs, day.kept, settings.reading, settings.stations.exclude
            )
            sites = [Site.at(*row) for row in solution.stations.itertuples(index=False)]
            placed = Finding(
                "coordinates", "", "ok", "They are given for all that is not left out."
            )
            zenith, findings = (
                solution.zenith,
                [_orbits_of_import(day, len(solution.paths) > 0), placed],
            )
        water = zenith_water(
            zenith, {site.name: site for site in sites}, weather, settings.retrieval
        )
    except InputError as error:
        return _Checked([Finding("input", "", "fatal", str(error))])
    return _Checked(findings, sites, weather_sums(water))


def _merged(days: list[Day], checked: list[_Checked]) -> Iterator[Finding]:
    """Each finding once, with its dates unless it holds on all."""
    dates: dict[tuple[str, ...], tuple[Finding, list[np.datetime64]]] = {}
    for day, result in zip(days, checked, strict=True):
        for found in result.findings:
            dates.setdefault(found[:4], (found, []))[1].append(day.date)
    for found, when in dates.values():
        yield found._replace(
            finding=found.finding + f" ({listed(when, 4)})" * (len(when) < len(days))
        )


def _orbits_of_import(day: Day, has_paths: bool) -> Finding:
    try:
        gather_orbits(day.inputs, *day.kept)
    except InputError:
        lost = (
            "only the solution's own lines of sight give slants"
            if has_paths
            else "there are no slants"
        )
        return Finding(
            "orbits", "", "missing", f"Without them {lost}; zenith water and maps need none."
        )
    return Finding("orbits", "", "ok", "They give the lines of sight for the slants.")


def _files(inputs: Inputs, days: list[Day]) -> Iterator[Finding]:
    used = {file.sha256 for day in days for file in day.inputs.files}
    for name in sorted({file.format for file in inputs.files}):
        files = [file for file in inputs.files if file.format == name]
        text = files[0].source.name if len(files) == 1 else f"{len(files)} files"
        if len(spans := np.array([file.span for file in files if file.span])):
            text += f", {format_time(spans.min())} to {format_time(spans.max())}"
        if stations := {inputs.names.get(s, s.name) for file in files for s in file.stations}:
            text += f": {listed(sorted(stations))}"
        status: Status = "ok"
        if files[0].kind in OTHER_COMMANDS:
            status, text = "unused", f"{text}. For {OTHER_COMMANDS[files[0].kind]}"
        elif days and not any(file.sha256 in used for file in files):
            status, text = "unused", f"{text}. Not needed for the days that are solved"
        yield Finding("files", name, status, f"{text}.")


def _of_notice(notice: Notice) -> Finding:
    status: Status = "left out" if notice.left_out else "limited"
    return Finding(notice.topic, notice.left_out or "", status, notice.message)


def _verdict(days: list[Day], failed: int) -> Finding:
    when = str(days[0].date) + f" to {days[-1].date}" * (len(days) > 1)
    if failed == len(days):
        return Finding("run", when, "fatal", "Nothing can be solved until what is fatal is mended.")
    if failed:
        return Finding(
            "run", when, "limited", f"{failed} of the {len(days)} days will be left out."
        )
    return Finding("run", when, "ok", "The inputs can be solved.")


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
                station.site = Site.at(name, *map(float, ecef_to_geodetic(xyz_m)))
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
    sky = satellite_states(products, systems, regular_times(times.min(), times.max(), 900))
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


def _clocks(sky: SatelliteStates, covered: BoolArray, stations: int, extent_km: float) -> Finding:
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
            "antennas", station, "missing", text, IPW_MM_PER_DELAY_M * UNCALIBRATED_ZTD_SIGMA_M
        )
    if split_model(found.model) != split_model(model):
        return Finding(
            "antennas", station, "limited", f"{name} is calibrated only without its radome."
        )
    return Finding("antennas", station, "ok", f"{name} is calibrated.")


def _loading(site: Site, loading: list[OceanLoading]) -> Finding:
    if ocean_loading_for(site, loading):
        return Finding("loading", site.name, "ok", "Ocean-loading coefficients are given.")
    text = "No ocean-loading coefficients; the cost is that near a coast. Add a BLQ file."
    return Finding("loading", site.name, "missing", text, IPW_MM_PER_DELAY_M * COASTAL_LOADING_M)


# IPW falls by a third over 1 km of height.
VAPOUR_SCALE_HEIGHT_M = 2500.0


def likely_delays(sites: Sequence[Site], span: Span, weather: WeatherSource) -> pd.DataFrame:
    """A zenith table of a priori delays, to stand in for the solution."""
    time = regular_times(*span, 3600)
    ztd_m = np.add(*weather(sites, time).delays_m(sites, time))
    names = np.repeat([site.name for site in sites], len(time))
    return table(
        ZENITH_COLUMNS,
        {"station": names, "time": np.tile(time, len(sites)), "ztd_m": ztd_m.ravel()},
    )


def weather_sums(zenith: pd.DataFrame) -> pd.DataFrame:
    """What the findings need of a day's zenith water, by station and source."""
    rows = zenith.assign(epochs=1, variance=zenith["ipw_shared_sigma_mm"] ** 2)
    return rows.groupby(["station", "met_source"])[["epochs", "variance", "ipw_mm"]].sum()


def weather_findings(sums: pd.DataFrame) -> Iterator[Finding]:
    """Each station's sources, and the error that their pressure and Tm put into IPW."""
    for station, own in sums.groupby("station"):
        epochs = own["epochs"].groupby("met_source").sum().sort_values(ascending=False)
        share = epochs / epochs.sum()
        text = ", ".join(name + f" ({part:.0%})" * (len(share) > 1) for name, part in share.items())
        cost_mm = float(np.sqrt(own["variance"].sum() / epochs.sum()))
        if not (guessed := share.index.str.startswith(CLIMATOLOGY_SOURCES)).any():
            yield Finding("weather", station, "ok", f"From {text}.", cost_mm)
            continue
        text = (
            f"From {text}: a climatology stands in for a barometer or weather model. "
            "Add RINEX met files, a weather table or VMF grids."
        )
        yield Finding("weather", station, "missing" if guessed.all() else "limited", text, cost_mm)


def terrain_finding(
    inputs: Inputs, settings: Settings, sites: Mapping[str, Site], ipw_mm: float
) -> Finding:
    """Which surface is mapped."""
    if len(sites) < 3:
        return Finding("terrain", "", "unused", "With fewer than three stations there is no map.")
    if settings.map.method == "linear":
        return Finding("terrain", "", "unused", "Linear maps ignore height.")
    if settings.map.altitude_m is not None:
        return Finding(
            "terrain", "", "unused", f"The map is of the level {settings.map.altitude_m:g} m."
        )
    named = (
        [settings.map.terrain]
        if settings.map.terrain
        else [f.source.name for f in inputs.of_kind("terrain")]
    )
    if named and named != ["none"]:
        return Finding("terrain", "", "ok", f"The ground is that of {listed(named)}.")
    altitude_m = np.array([site.altitude_m for site in sites.values()])
    relief_m = robust_sigma(altitude_m - np.median(altitude_m))
    text = (
        "The map is of a smooth surface through the stations; the cost is that on ground as uneven "
        "as their heights. Add an elevation model."
    )
    return Finding("terrain", "", "missing", text, ipw_mm * relief_m / VAPOUR_SCALE_HEIGHT_M)
