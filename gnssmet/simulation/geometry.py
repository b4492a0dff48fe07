"""Ranges from satellites to a site, by plain light-time iteration in an inertial frame."""

from dataclasses import dataclass

import numpy as np

from gnssmet.core.arrays import BoolArray, FloatArray, IntArray, TimeArray, dot, norm, unit
from gnssmet.geodesy.antennas import Pattern
from gnssmet.geodesy.attitude import body_axes, wind_up_cycles
from gnssmet.geodesy.constants import EARTH_GM_M3_S2, EARTH_ROTATION_RAD_S, SPEED_OF_LIGHT_M_S
from gnssmet.geodesy.frames import geodetic_to_ecef, local_axes, rotate_about_pole
from gnssmet.geodesy.heights import Site
from gnssmet.geodesy.tides import ocean_loading_enu_m, solid_tide_m, sun_and_moon_m
from gnssmet.simulation.equipment import ocean_loading, satellite_antenna
from gnssmet.simulation.satellites import Satellites

MASK_DEG = 5.0


@dataclass(frozen=True)
class RayGeometry:
    """The direction, range and wind-up of each ray."""

    towards_enu: FloatArray
    range_m: FloatArray
    """From the satellite's phase centre to the antenna reference point, less its clock offset."""
    wind_up_cycles: FloatArray
    """Within half a cycle."""


class Scene:
    """The satellites, Sun and Moon at some epochs, which all stations share."""

    def __init__(self, satellites: Satellites, time: TimeArray):
        self.satellites, self.time = satellites, time
        self._sun_m, self._moon_m = sun_and_moon_m(time)
        self._position_m = satellites.earth_fixed_m(time)
        self._axes = body_axes(self._position_m, self._sun_m[:, None])
        self._clock_s = satellites.clock_s(time)
        self._patterns: list[Pattern] = [
            next(iter(satellite_antenna(name).patterns().values())) for name in satellites.names
        ]

    def in_view(self, site: Site) -> BoolArray:
        """On (epoch, satellite)."""
        line_of_sight_m = self._position_m - geodetic_to_ecef(
            site.lat_deg, site.lon_deg, site.height_m
        )
        up = local_axes(site.lat_deg, site.lon_deg)[2]
        return np.asarray(
            line_of_sight_m @ up > norm(line_of_sight_m) * np.sin(np.radians(MASK_DEG))
        )

    def rays(
        self, site: Site, epoch: IntArray, satellite: IntArray, clock_s: FloatArray
    ) -> RayGeometry:
        """The rays received when a clock that is `clock_s` fast shows their epoch."""
        local = local_axes(site.lat_deg, site.lon_deg)
        station_m = self._moving_station_m(site)[epoch]
        axes = self._axes[epoch, satellite]
        offset_m = np.array([pattern.offset_m for pattern in self._patterns])[satellite]
        received_s = self.satellites.seconds(self.time)[epoch] - clock_s
        turn = EARTH_ROTATION_RAD_S * received_s
        origin_m = rotate_about_pole(station_m - np.einsum("ri,rij->rj", offset_m, axes), turn)
        # Each pass gains five digits, and the first guess is good to 60 m.
        distance_m = norm(self._position_m[epoch, satellite] - station_m)
        for _ in range(2):
            sent_s = received_s - distance_m / SPEED_OF_LIGHT_M_S
            line_of_sight_m = self.satellites.inertial_m(satellite, sent_s) - origin_m
            distance_m = norm(line_of_sight_m)
        direction = unit(rotate_about_pole(line_of_sight_m, -turn))

        radii_m = norm(station_m) + norm(self._position_m[epoch, satellite])
        shapiro_m = 4 * EARTH_GM_M3_S2 / SPEED_OF_LIGHT_M_S**2 * np.arctanh(distance_m / radii_m)
        satellite_clock_s = self._clock_s[epoch, satellite] + self.satellites.relativity_s(
            satellite, sent_s
        )
        nadir_deg = np.degrees(np.arccos(np.minimum(-dot(axes[:, 2], direction), 1)))
        range_m = distance_m + shapiro_m - SPEED_OF_LIGHT_M_S * satellite_clock_s
        for number in np.unique(satellite):
            own = satellite == number
            range_m[own] += self._patterns[number].variation_at(nadir_deg[own])
        towards_enu = direction @ local.T
        wind_up = wind_up_cycles(towards_enu, axes[:, 0] @ local.T, axes[:, 1] @ local.T)
        return RayGeometry(towards_enu, range_m, wind_up)

    def _moving_station_m(self, site: Site) -> FloatArray:
        rest_m = geodetic_to_ecef(site.lat_deg, site.lon_deg, site.height_m)
        loading_enu_m = ocean_loading_enu_m(ocean_loading(site), self.time)
        solid_m = solid_tide_m(rest_m, self.time, self._sun_m, self._moon_m)
        return np.asarray(rest_m + solid_m + loading_enu_m @ local_axes(site.lat_deg, site.lon_deg))
