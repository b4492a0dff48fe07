"""Radiosonde ascents as profiles of wet refractivity."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from gnssmet.core.arrays import FloatArray
from gnssmet.geodesy.heights import geoid_undulation_m
from gnssmet.raytracing.quality import CheckedSoundings

RISE_M = np.arange(0.0, 12_001.0, 25.0)
"""Above the launch site, where an ascent is sampled."""


@dataclass(frozen=True)
class Ascent:
    """One sonde, taken to rise straight up in an instant."""

    site: str
    time: np.datetime64
    lat_deg: float
    lon_deg: float
    geoid_m: float
    height_m: FloatArray
    """Ellipsoidal."""
    wet_ppm: FloatArray
    top_m: float
    """The height of the last humidity reading. The profile is extrapolated above it."""

    def measured_layers(self, faces_m: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Bottom, top and mean of each layer, cut at the ground; NaN if it was not measured."""
        bottom_m, top_m = np.maximum(faces_m[:-1], self.height_m[0]), faces_m[1:]
        steps = np.diff(self.height_m) * (self.wet_ppm[1:] + self.wet_ppm[:-1]) / 2
        below, above = np.interp([bottom_m, top_m], self.height_m, np.r_[0, np.cumsum(steps)])
        measured = (top_m - bottom_m >= RISE_M[1]) & (top_m <= self.top_m)
        return bottom_m, top_m, (above - below) / np.where(measured, top_m - bottom_m, np.nan)


def ascents_of(launches: pd.DataFrame, checked: CheckedSoundings) -> list[Ascent]:
    """Those that passed quality control, in order of time."""
    ascents = []
    for batch in checked.batches:
        for index, launch in enumerate(launches.iloc[batch.rows].itertuples()):
            profile = batch.profiles.take(np.array([index]))
            altitude_m = profile.altitude_m[0, 0] + RISE_M
            wet_ppm = profile.at(altitude_m[None]).refractivity()[1][0]
            geoid_m = float(geoid_undulation_m(launch.lat_deg, launch.lon_deg))
            below = np.cumsum(wet_ppm) / wet_ppm.sum()
            top_m = float(np.interp(1 - batch.unmeasured[index], below, altitude_m)) + geoid_m
            place = launch.lat_deg, launch.lon_deg, geoid_m, altitude_m + geoid_m
            ascents.append(
                Ascent(launch.station, launch.time.to_datetime64(), *place, wet_ppm, top_m)
            )
    return sorted(ascents, key=lambda ascent: (ascent.time, ascent.site))
