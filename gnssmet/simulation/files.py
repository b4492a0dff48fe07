"""Writing the files that a simulated network records, under RINEX 3 long names, and its truth."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from gnssmet.core.arrays import TimeArray
from gnssmet.core.notices import track
from gnssmet.core.threads import MAX_THREADS, map_threaded
from gnssmet.formats.format import SIMULATED
from gnssmet.formats.gnss.antex import antex_bytes
from gnssmet.formats.gnss.blq import blq_bytes
from gnssmet.formats.gnss.clk import clk_bytes
from gnssmet.formats.gnss.observations import observation_bytes
from gnssmet.formats.gnss.sp3 import sp3_bytes
from gnssmet.formats.rinex import system_letter
from gnssmet.formats.truth import TruthWriter, write_terrain, write_truth
from gnssmet.formats.weather.rinex_met import rinex_met_bytes
from gnssmet.geodesy.time import DAY, SECOND, regular_times
from gnssmet.simulation.equipment import ocean_loading
from gnssmet.simulation.geometry import Scene
from gnssmet.simulation.receiver import Receiver, Recording
from gnssmet.simulation.world import World

ORBIT_STEP_S, WEATHER_STEP_S, FIELD_STEP_S = 900, 300, 1800

TRUTH_FILE = "truth.nc"


def write_campaign(world: World, folder: Path) -> None:
    """Write all observations, products and the truth."""
    sites = world.land.sites
    _write(folder / "products/antennas.atx", antex_bytes(world.antennas(), SIMULATED))
    _write(folder / "products/loading.blq", blq_bytes(map(ocean_loading, sites), SIMULATED))
    write_terrain(folder / "terrain.nc", world.terrain)
    names = {"station": [site.name for site in sites], "satellite": world.satellites.names}
    settings, days = world.settings.model_dump_json(), list(world.days())
    with write_truth(folder / TRUTH_FILE, settings, names, world.field_grid) as truth:
        truth.add_rows("stations", world.station_table())
        recordings = (r for midnight in days for r in _write_day(world, midnight, folder, truth))
        for recording in track("Simulating", recordings, len(days) * len(sites)):
            truth.add_rows("rays", recording.rays, floats="f4")
            truth.add_rows("arcs", recording.arcs)


def _write_day(
    world: World, midnight: np.datetime64, folder: Path, truth: TruthWriter
) -> Iterator[Recording]:
    settings, satellites = world.settings, world.satellites
    scene = Scene(satellites, world.times(midnight, settings.interval_s))
    # With the closing midnight, so that no orbit is extrapolated.
    whole_day = regular_times(midnight, midnight + DAY, ORBIT_STEP_S)
    tables = satellites.published_orbits(whole_day), satellites.published_clocks(whole_day)
    stem = f"products/SIM0OPSFIN_{_name_time(midnight)}_01D"
    _write(folder / f"{stem}_15M_ORB.SP3", sp3_bytes(*tables, SIMULATED))
    if settings.clock_files:
        clocks = clk_bytes(satellites.published_clocks(scene.time), SIMULATED)
        _write(folder / f"{stem}_{_name_interval(settings.interval_s)}_CLK.CLK", clocks)

    series, frames = (world.times(midnight, s, closed=True) for s in (WEATHER_STEP_S, FIELD_STEP_S))
    truth.add_rows("zenith", world.zenith_table(series))
    truth.add_frames(frames, world.field_mm(frames))
    write_station = partial(_write_station, world, scene, series, folder)
    # In batches, so that finished stations do not pile up in memory.
    for first in range(0, len(world.receivers), 4 * MAX_THREADS):
        yield from map_threaded(write_station, world.receivers[first : first + 4 * MAX_THREADS])


def _write_station(
    world: World, scene: Scene, series: TimeArray, folder: Path, receiver: Receiver
) -> Recording:
    settings, recording = world.settings, receiver.record(scene)
    span_s, period = (3600, "01H") if settings.hourly_files else (86_400, "01D")
    for start in regular_times(scene.time[0], scene.time[-1] + SECOND, span_s)[:-1]:
        end = start + span_s * SECOND
        stem = f"{receiver.site.name}00SIM_U_{_name_time(start)}_{period}"
        if (piece := recording.observations.between(start, end - SECOND)).tracking:
            name = (
                f"{stem}_{_name_interval(settings.interval_s)}_{system_letter(piece.tracking)}O.rnx"
            )
            _write(folder / "observations" / name, observation_bytes(piece, SIMULATED))
        # The reading at the campaign's very end goes into the last file.
        time = series[(series >= start) & ((series < end) | (end >= world.end))]
        if settings.barometers and len(time):
            content = rinex_met_bytes(receiver.weather(time), SIMULATED)
            _write(folder / "weather" / f"{stem}_{_name_interval(WEATHER_STEP_S)}_MM.rnx", content)
    return recording


def _write(path: Path, content: bytes) -> None:
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(content)


def _name_time(time: np.datetime64) -> str:
    return f"{time.astype('datetime64[m]').item():%Y%j%H%M}"


def _name_interval(step_s: int) -> str:
    return f"{step_s:02}S" if step_s < 100 and step_s != 60 else f"{round(step_s / 60):02}M"
