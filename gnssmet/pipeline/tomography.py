"""The tomography stage: from a solved run to vapour.nc, its scores, and values at points."""

import hashlib
import json
from collections import Counter
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from gnssmet.config.settings import Settings
from gnssmet.core.arrays import FloatArray, TimeArray
from gnssmet.core.errors import InputError
from gnssmet.core.notices import listed, track, warn
from gnssmet.core.record import SOLUTION_KEYS, RunRecord
from gnssmet.formats.csv_writer import csv_blocks
from gnssmet.formats.solution_file import read_table
from gnssmet.formats.source import Source
from gnssmet.formats.terrain import Terrain, read_terrain_netcdf
from gnssmet.formats.vapour_file import AXES, SCORES, VAPOUR, write_vapour
from gnssmet.geodesy.time import format_time, regular_times
from gnssmet.maps.surface import TERRAIN_CREDIT, global_altitude_m, ground_altitude_m
from gnssmet.storage.commit import Update
from gnssmet.storage.runs import SOLUTION, TERRAIN
from gnssmet.tomography.domain import STATION_REACH_KM, Domain, plan_domain
from gnssmet.tomography.field import Points, Sources, moments, on_grid, tally
from gnssmet.tomography.sondes import Ascent
from gnssmet.tomography.validation import MAX_LAG, Comparison, compare_left_out, score_layers

MIN_REJECTED_SHARE = 0.05
"""Of a site's observations of one kind, for their rejection to deserve a warning."""
MOIST_AIR_KM = 3.0
"""About four fifths of the vapour lie below this height."""


@dataclass
class Findings:
    """What the epochs add up to."""

    backgrounds: Counter[str] = field(default_factory=Counter)
    observations: Counter[tuple[str, str, bool]] = field(default_factory=Counter)
    errors: list[pd.DataFrame] = field(default_factory=list)
    profiles: dict[str, Comparison] = field(default_factory=dict)
    """For each sonde site, the ascent that is nearest to the pictures' time."""


def plan_tomography(
    update: Update, record: RunRecord, settings: Settings
) -> tuple[Domain, TimeArray]:
    """The grid and the epochs. This is quick, so that a mistake is refused at once."""
    first, last = (np.datetime64(time, "ns") for time in (record.summary.start, record.summary.end))
    start = max(first, np.datetime64(settings.time.start or record.summary.start, "ns"))
    end = min(last, np.datetime64(settings.time.end or record.summary.end, "ns"))
    epochs = regular_times(start, end, 60 * settings.tomography.interval_min)
    if not len(epochs := epochs[(epochs >= start) & (epochs <= end)]):
        cause = f"no epoch lies within its time, {format_time(first)} to {format_time(last)}"
        remedy = "Check time.start and time.end, or lower tomography.interval_min."
        raise InputError(cause, remedy, update.folder)
    shown = settings.tomography.picture_time
    if shown and not first <= np.datetime64(shown) <= last:
        cause = f"tomography.picture_time lies outside {format_time(first)} to {format_time(last)}"
        raise InputError(cause, "Give a time of the run.")
    kept = [read_terrain_netcdf(Source(update.folder / TERRAIN))] if TERRAIN in record.files else []
    stations = read_table(update.folder / SOLUTION, "stations")
    ground = partial(_ground_altitude_m, kept)
    domain = plan_domain(stations, settings.tomography, ground, len(epochs))
    distant = sorted(set(stations["station"]) - set(domain.stations.index))
    if distant and settings.tomography.bounds_deg is None:
        cause = f"Not used, being over {STATION_REACH_KM:g} km from the grid: {listed(distant)}"
        warn("tomography", f"{cause}. tomography.bounds_deg chooses another region.")
    return domain, epochs


def tomography_stage(
    update: Update,
    record: RunRecord,
    settings: Settings,
    plan: tuple[Domain, TimeArray],
    sources: Sources,
    points: Points | None,
) -> list[Comparison]:
    """Stage vapour.nc and the scores, and fill in the points. Gives a profile for each sonde."""
    (domain, epochs), chosen, found = plan, settings.tomography, Findings()
    shown = np.datetime64(chosen.picture_time or epochs[-1], "ns")
    due = _due(sources, domain, epochs)
    faces = dict(zip(AXES, vars(domain.voxels).values(), strict=True))
    tables = partial(read_table, update.folder / SOLUTION)
    surface_m = domain.ground_m - domain.geoid_m
    with (
        threadpool_limits(1, "blas"),
        write_vapour(update.staging / VAPOUR, faces, surface_m, domain.geoid_m) as file,
    ):
        for moment in track(
            "Tomography", moments(tables, epochs, domain, sources, chosen), len(epochs)
        ):
            analysis = moment.analysis(sources.ascents)
            file.append(moment.time, analysis.epoch.background.source, on_grid(analysis))
            found.backgrounds[analysis.epoch.background.source] += 1
            found.observations += tally(analysis)
            if points:
                points.add(moment.time, analysis)
            for new in compare_left_out(moment, due.get(moment.time, []), sources.ascents):
                found.errors.append(new.layers)
                both = found.profiles.get(new.ascent.site, new), new
                found.profiles[new.ascent.site] = min(
                    both, key=lambda c: abs(c.ascent.time - shown)
                )
        if not found.backgrounds:
            cause = "no station in or near the grid has a wet delay at any epoch"
            remedy = "Check the bounds and the time, or lower tomography.interval_min."
            raise InputError(cause, remedy, update.folder)
        file.describe(**_description(record, settings, domain, found))
    _warn_of(found, sources, len(epochs))
    if found.errors:
        scores = score_layers(pd.concat(found.errors))
        (update.staging / SCORES).write_bytes(b"".join(csv_blocks(scores)))
    return [found.profiles[site] for site in sorted(found.profiles)]


def _ground_altitude_m(kept: list[Terrain], lat_deg: FloatArray, lon_deg: FloatArray) -> FloatArray:
    """The run's own terrain where it has one."""
    lon_deg = (lon_deg + 180) % 360 - 180
    own_m = ground_altitude_m(kept, lat_deg, lon_deg)
    return np.where(np.isnan(own_m), global_altitude_m(lat_deg, lon_deg), own_m)


def _due(sources: Sources, domain: Domain, epochs: TimeArray) -> dict[np.datetime64, list[Ascent]]:
    """The ascents within the grid, by the epoch that they score."""
    due: dict[np.datetime64, list[Ascent]] = {}
    for ascent in sources.ascents:
        epoch = epochs[np.abs(epochs - ascent.time).argmin()]
        inside = domain.voxels.encloses(np.array(ascent.lat_deg), np.array(ascent.lon_deg))
        if inside and abs(epoch - ascent.time) <= MAX_LAG:
            due.setdefault(epoch, []).append(ascent)
    return due


def _description(
    record: RunRecord, settings: Settings, domain: Domain, found: Findings
) -> dict[str, str | float]:
    used = Counter[str]()
    for (kind, _, passed), count in found.observations.items():
        used[kind] += count * passed
    solution = json.dumps([record.as_dict()[key] for key in SOLUTION_KEYS], sort_keys=True)
    return {
        "network": record.name + " (simulated)" * record.simulated,
        "solution_sha256": hashlib.sha256(solution.encode()).hexdigest(),
        "settings": settings.tomography.model_dump_json(),
        "observations": ", ".join(f"{count:,} {kind}" for kind, count in used.items()),
        "backgrounds": ", ".join(f"{name} ({n:,})" for name, n in found.backgrounds.most_common()),
        "comment": _resolution(domain, used),
        "terrain_credit": TERRAIN_CREDIT,
    }


def _resolution(domain: Domain, used: Counter[str]) -> str:
    """What the rays can and cannot resolve at this spacing."""
    others = "the sondes and the background" if used["sonde layers"] else "the background"
    if np.isnan(domain.spacing_km):
        return f"One site measures only its own column. All else comes from {others}."
    # Where two rays of 10° meet, halfway between neighbours.
    crossing_km = domain.spacing_km / 2 * np.tan(np.radians(10))
    text = (
        f"The stations are {domain.spacing_km:.0f} km apart, and resolve the column of vapour to "
        f"about that distance. Their heights span {np.ptp(domain.stations['height_m']):,.0f} m, "
        "and measure the profile within that range. "
    )
    if used["slants"]:
        text += f"Neighbours' rays of 10° cross {crossing_km:.1f} km up"
        text += (
            ". They can place a local patch of vapour above that height, but not a layer that is "
            "alike everywhere. "
            if crossing_km < MOIST_AIR_KM
            else ", above most of the vapour, and so say little of its height. "
        )
    else:
        text += "No measured slants were used. "
    return f"{text}The rest of the vertical structure comes from {others}."


def _warn_of(found: Findings, sources: Sources, epochs: int) -> None:
    done, counts = found.backgrounds.total(), found.observations
    if done < epochs:
        warn("tomography", f"{epochs - done} of {epochs} epochs have no data, and no field.")
    if sources.models and (without := done - found.backgrounds["weather model"]):
        warn("tomography", f"The weather model does not cover {without} of {done} epochs.")
    if sources.ascents and not found.errors:
        warn("tomography", "No sonde rose within the grid and an hour of a field, to score it.")
    rejected: dict[str, list[str]] = {}
    for (kind, site, passed), count in sorted(counts.items()):
        if (
            not passed
            and (share := count / (count + counts[kind, site, True])) >= MIN_REJECTED_SHARE
        ):
            rejected.setdefault(kind, []).append(f"{site} ({share:.0%})")
    for kind, sites in rejected.items():
        warn("tomography", f"Left out as outliers: {kind} of {listed(sites)}.")
