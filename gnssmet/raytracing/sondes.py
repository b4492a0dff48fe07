"""Soundings to a table of what was traced."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from gnssmet.core.notices import listed, warn
from gnssmet.formats.profiles.soundings import Soundings
from gnssmet.geodesy.geoid import undulation_m
from gnssmet.raytracing.columns import Request, trace_profiles
from gnssmet.raytracing.quality import Checked
from gnssmet.raytracing.zenith import sonde_sigmas

FIRST_COLUMNS = ("station", "time", "lat_deg", "lon_deg", "height_m")
UNMEASURED_SIGMA = 0.5
"""Relative error of the vapour that is added above the last humidity reading."""


def place_soundings(soundings: Soundings, places: Sequence[pd.DataFrame]) -> Soundings:
    """Fill in missing positions from tables that are indexed by station."""
    launches = soundings.launches
    for table in places:
        known = {
            name: launches[name].fillna(launches["station"].map(table[name])) for name in table
        }
        launches = launches.assign(**known)
    return replace(soundings, launches=launches)


def trace_checked(launches: pd.DataFrame, checked: Checked, request: Request) -> pd.DataFrame:
    """A row for each sounding that passed, indexed by its number; at least one must have."""
    parts = []
    for batch in checked.batches:
        columns = trace_profiles(batch.profiles, launches["time"].to_numpy()[batch.rows], request)
        sigmas = sonde_sigmas(batch.profiles, columns)
        for name, sigma in ("zwd_m", "zwd_sigma_m"), ("ipw_mm", "ipw_sigma_mm"):
            sigmas[sigma] = np.hypot(
                sigmas[sigma], UNMEASURED_SIGMA * batch.unmeasured * columns[name]
            )
        parts.append({**columns, **sigmas, "altitude_m": batch.profiles.altitude_m[:, 0]})
    rows = np.concatenate([batch.rows for batch in checked.batches])
    traced = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    table = pd.DataFrame(traced, rows).sort_index()
    table = table.join(launches.drop(columns=["altitude_m", "from_surface"]))
    placed = table.dropna(subset="lat_deg")
    table["height_m"] = placed["altitude_m"] + undulation_m(placed["lat_deg"], placed["lon_deg"])
    return table[[*FIRST_COLUMNS, *table.columns.drop(list(FIRST_COLUMNS))]]


def count_rejections(launches: pd.DataFrame, checked: Checked) -> dict[str, int]:
    """How many soundings failed each test, the commonest first. Announces them too."""
    failed = checked.rejection != ""
    counts = {
        str(r): int(n) for r, n in pd.Series(checked.rejection[failed]).value_counts().items()
    }
    if counts:
        stations = listed(launches["station"][failed].unique())
        warn(
            "sondes",
            f"{failed.sum():,} of {len(failed):,} soundings ({stations}) fail quality control: "
            f"{spell_rejections(counts)}.",
        )
    return counts


def spell_rejections(counts: dict[str, int]) -> str:
    """The counts, for a message."""
    return "; ".join(f"{reason} ({count:,})" for reason, count in counts.items())
