"""A thin ionosphere with a daily cycle and travelling waves."""

import numpy as np

from gnssmet.core.arrays import FloatArray
from gnssmet.geodesy.frames import local_axes
from gnssmet.geodesy.site import Site
from gnssmet.simulation.land import RADIUS_KM

SHELL_KM = 400.0
NIGHT_TECU, DAY_TECU = 8.0, 32.0
METRES_HZ2_PER_TECU = 40.3e16
# Medium-scale disturbances: Earth-fixed wave vector in cycles/km, period in hours, share of TEC.
WAVES = (((0.003, 0.002, -0.003), 0.4, 0.008), ((-0.0005, 0.0016, 0.0007), 0.9, 0.015))


def ionospheric_delay_m(
    site: Site, hours: FloatArray, towards_enu: FloatArray, frequency_hz: FloatArray
) -> FloatArray:
    """What ranges gain and phases lose, to first order. `hours` count from a midnight."""
    axes, sin = local_axes(site.lat_deg, site.lon_deg), towards_enu[:, 2]
    radius_km = RADIUS_KM + SHELL_KM
    sin_at_shell = np.sqrt(1 - (RADIUS_KM / radius_km) ** 2 * (1 - sin**2))
    distance_km = radius_km * sin_at_shell - RADIUS_KM * sin
    pierce_km = RADIUS_KM * axes[2] + distance_km[:, None] * (towards_enu @ axes)
    peak_lon = np.pi / 12 * (14 - hours)
    sunward = (pierce_km[:, 0] * np.cos(peak_lon) + pierce_km[:, 1] * np.sin(peak_lon)) / radius_km
    vertical_tecu = NIGHT_TECU + (DAY_TECU - NIGHT_TECU) * ((1 + sunward) / 2) ** 2
    for wave, period_h, share in WAVES:
        vertical_tecu *= 1 + share * np.sin(2 * np.pi * (pierce_km @ wave - hours / period_h))
    return np.asarray(METRES_HZ2_PER_TECU * vertical_tecu / sin_at_shell / frequency_hz**2)
