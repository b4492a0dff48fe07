"""Frames: the mean of the maps of a few minutes each."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gnssmet.core.arrays import FloatArray, TimeArray
from gnssmet.core.series import interpolate_series
from gnssmet.maps.linear import Linear
from gnssmet.maps.plane import path_offsets_m
from gnssmet.maps.region import Region, hull_m, within
from gnssmet.maps.settings import MapSettings

EPOCH = np.timedelta64(180, "s")


@dataclass(frozen=True)
class Frame:
    """Maps on (y, x) in mm; NaN outside the stations of that time."""

    start: np.datetime64
    end: np.datetime64
    ipw_mm: FloatArray
    """M3: zenith values and paths."""
    sigma_mm: FloatArray
    zenith_only_mm: FloatArray
    """M2."""


def make_frames(
    region: Region,
    zenith: pd.DataFrame,
    slants: pd.DataFrame,
    starts: TimeArray,
    settings: MapSettings,
) -> Iterator[Frame]:
    """The frames that begin at `starts`, except those in which no area is enclosed."""
    length = np.timedelta64(settings.frame_min, "m")
    series = {
        name: rows for name, rows in zenith.groupby("station") if name in region.stations.index
    }
    sites_m = region.stations.loc[list(series), ["x_m", "y_m"]].to_numpy()
    slants = slants[slants["station"].isin(list(series))]
    at = region.stations.loc[slants["station"].astype(str)]
    angles = (slants["azimuth_deg"].to_numpy(), slants["elevation_deg"].to_numpy())
    offsets_m = path_offsets_m(*angles, at["convergence_deg"].to_numpy(), settings.centre_of_mass_m)
    sigma_mm = slants["slant_water_sigma_mm"] / slants["wet_factor"]
    paths = np.column_stack([at[["x_m", "y_m"]].to_numpy() + offsets_m, slants["ipw_mm"], sigma_mm])
    for start in starts if series else ():
        epochs = np.arange(start, start + length, EPOCH)
        values = [
            interpolate_series(
                rows["time"].to_numpy(), rows[["ipw_mm", "ipw_sigma_mm"]].to_numpy(), epochs
            )
            for rows in series.values()
        ]
        edges = np.searchsorted(slants["time_gps"].to_numpy(), np.append(epochs, start + length))
        total = np.zeros((4, int(region.inside.sum())))
        for index, now in enumerate(np.stack(values, axis=1)):
            sites = np.column_stack([sites_m, now])[np.isfinite(now[:, 0])]
            _add_epoch(total, region, sites, paths[edges[index] : edges[index + 1]])
        if total[3].any():
            maps = np.full((3, *region.inside.shape), np.nan)
            maps[:, region.inside] = total[:3] / np.where(total[3] > 0, total[3], np.nan)
            yield Frame(start, start + length, *maps)


def _add_epoch(total: FloatArray, region: Region, sites: FloatArray, paths: FloatArray) -> None:
    outline_m = hull_m(sites[:, :2])
    if outline_m is None:
        return
    cells_m = region.cells_m[region.inside]
    covered = within(outline_m, cells_m)
    m2, m3 = (
        Linear.fit(p[:, :2], p[:, 2], p[:, 3]).predict(cells_m[covered])
        for p in (sites, np.vstack([sites, paths]))
    )
    total[:, covered] += [*m3, m2[0], np.ones(len(m2[0]))]
