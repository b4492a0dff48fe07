"""All that is traced for a batch of profiles, as named columns."""

from dataclasses import dataclass

import numpy as np

from gnssmet.core.arrays import FloatArray
from gnssmet.formats.profiles.model import ModelFile
from gnssmet.geodesy.time import Times
from gnssmet.raytracing.mapping import imf_factors, vmf1_coefficients
from gnssmet.raytracing.model import Field, rows_around
from gnssmet.raytracing.profiles import ADDED_LEVELS_M, LEVELS_AT_ONCE, Profiles
from gnssmet.raytracing.rays import Rays, Tracer
from gnssmet.raytracing.zenith import Columns, cut, zenith_columns


@dataclass(frozen=True)
class Request:
    """What is wanted besides the zenith."""

    vmf1: bool = False
    elevation_deg: float | None = None
    """Of a slant ray."""
    apparent: bool = False
    """Whether that elevation is the ray's at the ground, not the satellite's."""

    def ray(self, tracer: Tracer) -> Rays:
        """The slant ray of each profile; that of the zenith if none is asked for."""
        follow = tracer.from_apparent if self.apparent else tracer.from_vacuum
        return follow(self.elevation_deg or 90.0)


def trace_profiles(profiles: Profiles, time: Times, request: Request) -> Columns:
    """The zenith values, and those requested."""
    slices = cut(profiles)
    columns = zenith_columns(slices)
    if not request.vmf1 and request.elevation_deg is None:
        return columns
    tracer = Tracer(slices)
    if request.vmf1:
        columns |= vmf1_coefficients(tracer, columns, profiles.lat_deg[:, 0], time)
    if request.elevation_deg is not None:
        ray = request.ray(tracer)
        columns |= {
            "apparent_elevation_deg": ray.apparent_elevation_deg,
            "vacuum_elevation_deg": ray.vacuum_elevation_deg,
            "slant_hydrostatic_m": ray.hydrostatic_m,
            "slant_wet_m": ray.wet_m,
            "geometric_m": ray.geometric_m,
            "hydrostatic_factor": ray.hydrostatic_m / columns["zhd_m"],
            "wet_factor": ray.wet_m / columns["zwd_m"],
            **imf_factors(profiles, tracer, ray.vacuum_elevation_deg),
        }
    return columns


def trace_epoch(
    file: ModelFile,
    epoch: int,
    row: FloatArray,
    column: FloatArray,
    altitude_m: FloatArray,
    request: Request,
) -> Columns:
    """Values and gradients at places within a model's grid; NaN where the model has no data."""
    field = Field(file, epoch, rows_around(file.grid, row))
    size, parts = LEVELS_AT_ONCE // (len(file.levels_hpa) + len(ADDED_LEVELS_M)) + 1, []
    for first in range(0, len(row), size):
        places = [values[first : first + size] for values in (row, column, altitude_m)]
        profiles, real = field.profiles(*places)
        traced = trace_profiles(profiles, file.time[epoch], request) | field.gradients(*places)
        parts.append({name: np.where(real, values, np.nan) for name, values in traced.items()})
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
