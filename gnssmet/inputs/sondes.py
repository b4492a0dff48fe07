"""The radiosonde soundings among the inputs, with their positions and quality control."""

import numpy as np
import pandas as pd

from gnssmet.core.errors import InputError
from gnssmet.core.notices import leave_out, listed
from gnssmet.formats.format import Kind
from gnssmet.formats.profiles.soundings import Soundings, join_soundings
from gnssmet.formats.settings import ReadingSettings
from gnssmet.geodesy.heights import geoid_undulation_m
from gnssmet.geodesy.time import Span
from gnssmet.inputs.files import Inputs
from gnssmet.raytracing.quality import CheckedSoundings, check_soundings
from gnssmet.raytracing.sondes import count_rejections, format_rejections, place_soundings

STATION_LIST = (
    "https://www.ncei.noaa.gov/data/integrated-global-radiosonde-archive/doc/igra2-station-list.txt"
)


def load_soundings(inputs: Inputs, span: Span, reading: ReadingSettings) -> Soundings:
    """The ascents of a span, placed by the settings and station lists if they lack a position."""
    soundings = join_soundings(inputs.load(Kind.SOUNDINGS))
    soundings = soundings.take(np.flatnonzero(soundings.launches["time"].between(*span)))
    stated = {
        name: (lat_deg, lon_deg, height_m - float(geoid_undulation_m(lat_deg, lon_deg)))
        for name, (lat_deg, lon_deg, height_m) in reading.positions.items()
    }
    table = pd.DataFrame(stated, ["lat_deg", "lon_deg", "altitude_m"], dtype=float).T
    return place_soundings(soundings, [table, *inputs.load(Kind.SONDE_STATIONS)])


def how_to_place(station: str) -> str:
    """The remedy for a sonde without a position."""
    return (
        f"Add IGRA's list of WMO stations to the paths ({STATION_LIST}), or the columns lat_deg "
        f"and lon_deg to the table, or give --set 'reading.positions.{station}=[LAT,LON,HEIGHT]'."
    )


def placed_soundings(soundings: Soundings) -> Soundings:
    """Those that have a position. The others are left out, or an InputError if none has."""
    placed = soundings.launches["lat_deg"].notna()
    unplaced = soundings.launches["station"][~placed].unique()
    if len(unplaced) and not placed.any():
        cause = f"The soundings of {listed(unplaced)} have no position"
        raise InputError(cause, how_to_place(unplaced[0]))
    for name in unplaced:
        remedy = f" {how_to_place(name)}" if name == unplaced[-1] else ""
        leave_out("sondes", name, f"it has no position.{remedy}")
    return soundings.take(np.flatnonzero(placed))


def screen_soundings(soundings: Soundings) -> tuple[CheckedSoundings, dict[str, int]]:
    """Those that pass quality control, and the rest counted by reason. At least one must pass."""
    checked = check_soundings(soundings)
    rejected = count_rejections(soundings.launches, checked)
    if not checked.batches:
        cause = f"No sounding passes quality control: {format_rejections(rejected)}"
        raise InputError(cause, "docs/ray-tracing.md lists the tests.")
    return checked, rejected
