"""Time, frames, heights, orbits, tides and antennas.

The names in `__all__` are public. They take numbers, lists or arrays, which broadcast together.
`height_m` is above the GRS 80 ellipsoid, and `altitude_m` above sea level. A latitude beyond a
pole, or X, Y, Z in kilometres, raises `InputError`.
"""

from gnssmet.core.arguments import with_unit_checks
from gnssmet.geodesy.frames import ecef_to_geodetic, geodetic_to_ecef
from gnssmet.geodesy.heights import geoid_undulation_m, geometric_altitude_m, geopotential_height_m

__all__ = [
    "ecef_to_geodetic",
    "geodetic_to_ecef",
    "geoid_undulation_m",
    "geometric_altitude_m",
    "geopotential_height_m",
]

globals().update(with_unit_checks(globals()))
