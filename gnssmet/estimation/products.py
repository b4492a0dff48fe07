"""The products that the observation model draws on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from gnssmet.core.arrays import FloatArray
from gnssmet.geodesy.antennas import Antenna
from gnssmet.geodesy.clocks import Clocks
from gnssmet.geodesy.orbits import Orbits
from gnssmet.geodesy.tides import OceanLoading, PolarMotion


@dataclass(frozen=True)
class Products:
    """Only the orbits are indispensable, with clocks good to a microsecond."""

    orbits: Orbits
    clocks: Sequence[Clocks]
    antennas: Sequence[Antenna] = ()
    ocean_loading: Sequence[OceanLoading] = ()
    polar_motion: PolarMotion | None = None
    glonass_channels: Mapping[int, int] = field(default_factory=dict)
    known_xyz_m: Mapping[str, FloatArray] = field(default_factory=dict)
    """Marker coordinates in the orbits' frame, at the epoch of the data."""
