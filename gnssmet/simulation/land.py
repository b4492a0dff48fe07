"""The simulated sites and their terrain.

The terrain is random hills, with a sketch of south-west Germany's ranges and valleys in its place.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gnssmet.core.arrays import FloatArray, Floats
from gnssmet.core.errors import InputError
from gnssmet.geodesy.constants import MEAN_RADIUS_M
from gnssmet.geodesy.frames import distance_km, local_axes
from gnssmet.geodesy.heights import Site, geoid_undulation_m
from gnssmet.simulation.random_fields import Tile, generator
from gnssmet.simulation.settings import SimulationSettings

RADIUS_KM = MEAN_RADIUS_M / 1000
DEFAULT_STATIONS = 16
AREA_PER_SITE_KM2 = 1900.0  # as in the built-in network
MAX_RADIUS_KM = 2000.0
PINNING_KM = 5.0
"""The terrain is bent to pass through a listed site over this distance."""
MARGIN_KM = 30.0
MAX_GRID_NODES = 600
"""Along a side of the terrain's grid, whose step is otherwise 1 km."""

# Half-width in km, and a line of (latitude, longitude, metres above sea level).
Line = tuple[float, tuple[tuple[float, float, float], ...]]
# fmt: off
RANGES: dict[str, Line] = {
    "Black Forest": (20, ((47.72, 8.0, 950), (47.87, 8.02, 1250), (48.1, 8.17, 980),
                          (48.3, 8.25, 760), (48.58, 8.28, 980), (48.75, 8.45, 740))),
    "Swabian Jura": (16, ((47.9, 8.55, 780), (48.15, 8.85, 930), (48.35, 9.3, 780),
                          (48.55, 9.75, 740), (48.78, 10.2, 640))),
    "Upper Swabia": (32, ((47.95, 9.35, 640), (47.95, 9.9, 650), (48.1, 10.8, 600))),
    "Odenwald": (15, ((49.5, 8.85, 460), (49.6, 9.1, 520))),
    "Swabian Forest": (14, ((48.95, 9.6, 520), (49.05, 10.2, 490))),
    "Palatine Forest": (16, ((49.0, 7.55, 400), (49.35, 7.9, 500))),
    "Vosges": (17, ((47.85, 6.9, 1100), (48.1, 7.05, 1100), (48.55, 7.2, 780))),
    "Swiss Jura": (12, ((47.2, 7.0, 1100), (47.42, 8.0, 750))),
    "Alps": (24, ((46.8, 8.0, 1900), (47.1, 9.3, 1600), (47.35, 10.3, 1700), (47.4, 11.5, 1700))),
}
VALLEYS: dict[str, Line] = {
    "Upper Rhine": (21, ((47.7, 7.42, 240), (48.05, 7.6, 195), (48.55, 7.78, 140),
                         (49.0, 8.22, 110), (49.45, 8.42, 95), (49.9, 8.42, 85))),
    "High Rhine": (5, ((47.56, 7.6, 255), (47.56, 7.95, 290), (47.6, 8.4, 340), (47.68, 8.9, 395))),
    "Lake Constance": (9, ((47.72, 9.05, 395), (47.55, 9.62, 395))),
    "Neckar": (7, ((48.42, 8.7, 420), (48.52, 9.06, 330), (48.7, 9.4, 260), (48.82, 9.2, 220),
                   (49.15, 9.2, 155), (49.33, 9.1, 150))),
    "Kinzig": (2.5, ((48.47, 7.95, 160), (48.28, 8.08, 220), (48.3, 8.3, 450))),
    "Danube": (5, ((48.06, 9.3, 560), (48.28, 9.72, 500), (48.45, 10.2, 450), (48.72, 10.8, 400))),
}
# fmt: on
SKETCH_CENTRE_DEG = (48.5, 9.0)
KM_PER_DEG = (111.2, 73.7)
SKETCH_RADIUS_KM = 220.0


@dataclass(frozen=True)
class TangentPlane:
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
        self.plane = TangentPlane(*(settings.centre or _centre_deg(places[0], places[1])))
        # The ground is the same for every seed.
        self._hills = Tile.power_law(generator(0, "hills"), 4.0, 250.0, 4.0)
        self._roughness = Tile.power_law(generator(0, "roughness"), 1.0, 40.0, 3.6)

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
            Site.at(
                name, lat, (lon + 180) % 360 - 180, altitude + float(geoid_undulation_m(lat, lon))
            )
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
            return np.linspace(first, last, min(round((last - first) / step) + 1, MAX_GRID_NODES))

        return nodes(south, north, km_deg), nodes(west, east, km_deg / widest)

    def _unpinned_m(self, lat_deg: FloatArray, lon_deg: FloatArray) -> FloatArray:
        east_km, north_km = self.plane.project_km(lat_deg, lon_deg)
        roughness = np.array([self._roughness(east_km + 90 * i, north_km) for i in range(3)])
        return _relief_m(lat_deg, lon_deg, self._hills(east_km, north_km), roughness)

    def _pin_weights(self, east_km: FloatArray, north_km: FloatArray) -> FloatArray:
        east, north = self._pins_km.T
        apart_km = np.hypot(east_km[..., None] - east, north_km[..., None] - north)
        return np.asarray(np.exp(-apart_km / PINNING_KM))


def _centre_deg(lat_deg: FloatArray, lon_deg: FloatArray) -> tuple[float, float]:
    lat, lon = map(float, _direction_deg(local_axes(lat_deg, lon_deg)[:, 2].mean(axis=0)))
    if distance_km(lat, lon, lat_deg, lon_deg).max() > MAX_RADIUS_KM:
        cause = f"Some of simulation.sites lie over {MAX_RADIUS_KM:g} km from their centre"
        raise InputError(cause, "Give latitude first, then longitude, for one region.")
    return lat, lon


def _direction_deg(vector: FloatArray) -> tuple[FloatArray, FloatArray]:
    x, y, z = np.moveaxis(vector, -1, 0)
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))


def _scattered_km(count: int) -> tuple[FloatArray, FloatArray]:
    """A jittered Fermat spiral: evenly dense, and each network holds every smaller one."""
    turn = np.arange(count) + 0.5
    spiral = np.sqrt(turn * AREA_PER_SITE_KM2 / np.pi) * np.exp(1j * np.pi * (3 - 5**0.5) * turn)
    east_km, north_km = generator(0, "sites").uniform(-9, 9, (count, 2)).T
    return spiral.real + east_km, spiral.imag + north_km


def _relief_m(
    lat_deg: FloatArray, lon_deg: FloatArray, hills: FloatArray, roughness: FloatArray
) -> FloatArray:
    """Height above sea level, given one broad and three fine patterns of unit variance."""
    place_km = _sketch_km(lat_deg, lon_deg) + 2.0 * (roughness[1] + 1j * roughness[2])
    beyond = 1 - np.exp(-((np.abs(place_km) / SKETCH_RADIUS_KM) ** 4))
    lowland_m = 340 * np.exp(0.4 * np.tanh(hills) + 0.3 * beyond * hills) ** (0.3 + 0.7 * beyond)
    altitude_m = lowland_m
    for line in RANGES.values():
        widths, crest_m = _distance_from_line(line, place_km)
        rise_m = (crest_m - lowland_m) * np.exp(-(widths**2) / 1.5)
        altitude_m = np.maximum(altitude_m, lowland_m + rise_m)
    altitude_m = altitude_m * (1.1 - 0.14 * np.abs(roughness[0]))
    for line in VALLEYS.values():
        widths, floor_m = _distance_from_line(line, place_km)
        inside = 1 / (1 + widths**4)
        altitude_m = altitude_m + inside * (floor_m - altitude_m)
    return np.asarray(altitude_m)


def _sketch_km(lat_deg: FloatArray, lon_deg: FloatArray) -> np.ndarray:
    """East and north as one complex number."""
    east_deg = (lon_deg - SKETCH_CENTRE_DEG[1] + 180) % 360 - 180
    return np.asarray(
        KM_PER_DEG[1] * east_deg + 1j * KM_PER_DEG[0] * (lat_deg - SKETCH_CENTRE_DEG[0])
    )


def _distance_from_line(line: Line, place_km: np.ndarray) -> tuple[FloatArray, FloatArray]:
    """The distance from a line in half-widths, and the line's height thereabouts."""
    lat_deg, lon_deg, height_m = np.array(line[1]).T
    corners = _sketch_km(lat_deg, lon_deg)
    offset, step = place_km[..., None] - corners[:-1], np.diff(corners)
    along = np.clip((offset / step).real, 0, 1)
    widths = np.abs(offset - along * step) / line[0]
    heights_m, weights = height_m[:-1] + along * np.diff(height_m), (widths + 0.1) ** -4
    return widths.min(axis=-1), (heights_m * weights).sum(axis=-1) / weights.sum(axis=-1)
