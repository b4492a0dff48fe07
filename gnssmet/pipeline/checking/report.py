"""The findings of all files and days, as one table."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from gnssmet.core.errors import InputError
from gnssmet.core.notices import Notice, collect, listed, track
from gnssmet.geodesy.site import Site
from gnssmet.geodesy.time import label
from gnssmet.pipeline.checking.finding import Finding, Status
from gnssmet.pipeline.checking.observed import check_observed
from gnssmet.pipeline.checking.water import (
    likely_delays,
    terrain_finding,
    weather_findings,
    weather_sums,
)
from gnssmet.pipeline.configure import Overrides, PathLike, configure
from gnssmet.pipeline.day import Day, plan_days
from gnssmet.pipeline.importing.merging import merge_solutions
from gnssmet.pipeline.inputs import SOLVED_KINDS, Inputs
from gnssmet.pipeline.products import gather_orbits
from gnssmet.pipeline.settings import Settings
from gnssmet.pipeline.solutions import of_one_origin
from gnssmet.pipeline.survey import survey
from gnssmet.pipeline.weather import choose_mapping, choose_weather
from gnssmet.retrieval.zenith import zenith_water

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
            text += f", {label(spans.min())} to {label(spans.max())}"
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
