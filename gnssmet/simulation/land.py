"""The simulated sites and the ground that they stand on."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gnssmet.core.arrays import FloatArray, Floats
from gnssmet.core.errors import InputError
from gnssmet.geodesy.constants import MEAN_RADIUS_M
from gnssmet.geodesy.frames import distance_km, local_axes
from gnssmet.geodesy.geoid import undulation_m
from gnssmet.geodesy.site import Site
from gnssmet.simulation.chance import Tile, generator
from gnssmet.simulation.relief import relief_m
from gnssmet.simulation.settings import SimulationSettings

RADIUS_KM = MEAN_RADIUS_M / 1000
DEFAULT_STATIONS = 16
AREA_PER_SITE_KM2 = 1900.0  # as in the built-in network
FARTHEST_KM = 2000.0
PINNING_KM = 5.0
MARGIN_KM = 30.0
MOST_NODES = 600
"""Along a side of the terrain's grid, whose step is otherwise 1 km."""


@dataclass(frozen=True)
class Tangent:
    """The plane that touches the Earth at the network's centre; it serves at the poles too."""

    lat_deg: float
    lon_deg: float

    @cached_property
    def axes(self) -> FloatArray:
        """East, north and up at the centre."""
        return local_axes(self.lat_deg, self.lon_deg)

    def project_km(self, lat_deg: Floats, lon_deg: Floats) -> tuple[FloatArray, FloatArray]:
        """East and north of the centre."""
        up = local_axes(lat_deg, lon_deg)[..., 2, :]
        return RADIUS_KM * up @ self.axes[0], RADIUS_KM * up @ self.axes[1]

    def unproject_deg(
        self, east_km: FloatArray, north_km: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Latitude and longitude."""
        up_km = np.sqrt(RADIUS_KM**2 - east_km**2 - north_km**2)
        return _direction_deg(np.stack([east_km, north_km, up_km], axis=-1) @ self.axes)


class Land:
    """Sites, and a terrain that passes through them."""

    def __init__(self, settings: SimulationSettings):
        listed = {} if settings.centre else settings.sites
        count = settings.stations or len(listed) or DEFAULT_STATIONS
        places = np.array(list(listed.values())).reshape(-1, 3).T
        self.plane = Tangent(*(settings.centre or _centre_deg(places[0], places[1])))
        # The ground is the same for every seed.
        self._hills = Tile.rough(generator(0, "hills"), 4.0, 250.0, 4.0)
        self._roughness = Tile.rough(generator(0, "roughness"), 1.0, 40.0, 3.6)

        self._pins_km = np.column_stack(self.plane.project_km(places[0], places[1]))
        misfit_m = places[2] - self._unpinned_m(places[0], places[1])
        overlap = self._pin_weights(*self._pins_km.T) + 1e-6 * np.eye(len(misfit_m))
        self._pins_m = np.linalg.solve(overlap, misfit_m)
        names = list(listed)
        if count > len(names):
            names = [f"S{number:03}" for number in range(1, count + 1)]
            lat_deg, lon_deg = self.plane.unproject_deg(*_scattered_km(count))
            places = np.array([lat_deg, lon_deg, self.altitude_m(lat_deg, lon_deg)])
        self.sites = tuple(
            Site.at(name, lat, (lon + 180) % 360 - 180, altitude + float(undulation_m(lat, lon)))
            for name, (lat, lon, altitude) in zip(names[:count], places.T.tolist(), strict=False)
        )

    def altitude_m(self, lat_deg: FloatArray, lon_deg: FloatArray) -> FloatArray:
        """The ground above sea level."""
        weights = self._pin_weights(*self.plane.project_km(lat_deg, lon_deg))
        return np.asarray(self._unpinned_m(lat_deg, lon_deg) + weights @ self._pins_m)

    def grid_deg(self) -> tuple[FloatArray, FloatArray]:
        """Latitudes and longitudes around the sites. Longitudes run on past 180°."""
        lat_deg, lon_deg = np.array([(site.lat_deg, site.lon_deg) for site in self.sites]).T
        lon_deg = (lon_deg - self.plane.lon_deg + 180) % 360 - 180 + self.plane.lon_deg
        km_deg = np.degrees(1 / RADIUS_KM)
        margin_deg = MARGIN_KM * km_deg
        south, north = max(lat_deg.min() - margin_deg, -90), min(lat_deg.max() + margin_deg, 90)
        narrowest, widest = np.sort(np.cos(np.radians([south, north])))
        west, east = lon_deg.min() - margin_deg / narrowest, lon_deg.max() + margin_deg / narrowest
        if east - west > 180:  # around a pole
            west, east = -180, 180
            south, north = (south, 90) if north > 0 else (-90, north)

        def nodes(first: float, last: float, step: float) -> FloatArray:
            return np.linspace(first, last, min(round((last - first) / step) + 1, MOST_NODES))

        return nodes(south, north, km_deg), nodes(west, east, km_deg / widest)

    def _unpinned_m(self, lat_deg: FloatArray, lon_deg: FloatArray) -> FloatArray:
        east_km, north_km = self.plane.project_km(lat_deg, lon_deg)
        roughness = np.array([self._roughness(east_km + 90 * i, north_km) for i in range(3)])
        return relief_m(lat_deg, lon_deg, self._hills(east_km, north_km), roughness)

    def _pin_weights(self, east_km: FloatArray, north_km: FloatArray) -> FloatArray:
        east, north = self._pins_km.T
        apart_km = np.hypot(east_km[..., None] - east, north_km[..., None] - north)
        return np.asarray(np.exp(-apart_km / PINNING_KM))


def _centre_deg(lat_deg: FloatArray, lon_deg: FloatArray) -> tuple[float, float]:
    lat, lon = map(float, _direction_deg(local_axes(lat_deg, lon_deg)[:, 2].mean(axis=0)))
    if distance_km(lat, lon, lat_deg, lon_deg).max() > FARTHEST_KM:
        cause = f"Some of simulation.sites lie over {FARTHEST_KM:g} km from their centre"
        raise InputError(cause, "Give latitude first, then longitude, for one region.")
    return lat, lon


def _direction_deg(vector: FloatArray) -> tuple[FloatArray, FloatArray]:
    x, y, z = np.moveaxis(vector, -1, 0)
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))


def _scattered_km(count: int) -> tuple[FloatArray, FloatArray]:
    """A shaken sunflower spiral: evenly dense, and each network holds every smaller one."""
    turn = np.arange(count) + 0.5
    spiral = np.sqrt(turn * AREA_PER_SITE_KM2 / np.pi) * np.exp(1j * np.pi * (3 - 5**0.5) * turn)
    east_km, north_km = generator(0, "sites").uniform(-9, 9, (count, 2)).T
    return spiral.real + east_km, spiral.imag + north_km
