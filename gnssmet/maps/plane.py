"""The map projection, and where a slant path stands in it (Luo et al. 2008)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyproj

from gnssmet.core.arrays import FloatArray
from gnssmet.core.errors import InputError
from gnssmet.geodesy.frames import local_axes

MAX_RADIUS_KM = 4000.0
"""Of one region about its centre. There a transverse Mercator stretches distances by a fifth."""
MAX_TURN_DEG = 60.0
"""Of north at a station, beyond which a continent lies on its side; a judgement."""
MAX_MERCATOR_LAT_DEG, MAX_MERCATOR_SPAN_DEG = 72.0, 300.0
"""Judgements. Beyond them, Mercator's projection stretches too much, or meets itself."""


@dataclass(frozen=True)
class Plane:
    """A map projection in metres."""

    crs: pyproj.CRS

    @classmethod
    def for_network(cls, name: str, lat_deg: FloatArray, lon_deg: FloatArray) -> "Plane":
        """The plane that `map.plane` names."""
        x, y, z = local_axes(lat_deg, lon_deg)[:, 2].mean(axis=0)
        lat, lon = np.degrees([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)]).round(2)
        if name == "local":
            plane = cls(pyproj.CRS(proj="tmerc", lat_0=lat, lon_0=lon, datum="WGS84"))
            if plane._topples(lat_deg, lon_deg):
                return cls._mercator(lat_deg, lon_deg) or plane
            return plane
        if name == "gauss-krueger":
            zone = round(lon / 3)
            false_easting_m = zone % 120 * 1e6 + 5e5
            return cls(pyproj.CRS(proj="tmerc", lon_0=3 * zone, x_0=false_easting_m, datum="WGS84"))
        remedy = "Use local, gauss-krueger, or a projected system in metres such as EPSG:25832."
        try:
            crs = pyproj.CRS(f"EPSG:{name}" if name.isdigit() else name)
        except pyproj.exceptions.CRSError:
            raise InputError(
                f"map.plane = {name!r} is no known coordinate system", remedy
            ) from None
        if not crs.is_projected or crs.axis_info[0].unit_name != "metre":
            raise InputError(f"map.plane = {name!r} is not a projection in metres", remedy)
        if not cls(crs)._keeps_orientation_at(lat, lon):
            cause = f"map.plane = {name!r} mirrors the network's area, or does not reach it"
            raise InputError(cause, remedy)
        return cls(crs)

    def is_regional(self, lat_deg: FloatArray, lon_deg: FloatArray) -> bool:
        """Whether this local plane holds the places within MAX_RADIUS_KM of its centre."""
        radius_m = np.hypot(*self.project(lat_deg, lon_deg).T)
        return self.mercator_meridian_deg is None and bool((radius_m <= 1000 * MAX_RADIUS_KM).all())

    def _topples(self, lat_deg: FloatArray, lon_deg: FloatArray) -> bool:
        if self.is_regional(lat_deg, lon_deg):
            return False
        with np.errstate(invalid="ignore"):
            return not (np.abs(self.convergence_deg(lat_deg, lon_deg)) <= MAX_TURN_DEG).all()

    @classmethod
    def _mercator(cls, lat_deg: FloatArray, lon_deg: FloatArray) -> "Plane | None":
        """For several continents, true to scale at their median latitude."""
        west_deg, span_deg = longitude_arc_deg(lon_deg)
        if np.abs(lat_deg).max() > MAX_MERCATOR_LAT_DEG or span_deg > MAX_MERCATOR_SPAN_DEG:
            return None
        lat, lon = round(np.median(np.abs(lat_deg))), round(west_deg + span_deg / 2)
        lon = (lon + 180) % 360 - 180
        return cls(pyproj.CRS(proj="merc", lat_ts=lat, lon_0=lon, datum="WGS84"))

    @cached_property
    def mercator_meridian_deg(self) -> float | None:
        """The central meridian, if this is Mercator's projection, which is cut opposite to it."""
        method = self.crs.coordinate_operation
        if method is None or not method.method_name.startswith("Mercator"):
            return None
        return next(float(p.value) for p in method.params if p.name.startswith("Longitude"))

    def _keeps_orientation_at(self, lat_deg: float, lon_deg: float) -> bool:
        """Whether a small anticlockwise triangle is projected as one."""
        lat_deg = float(np.clip(lat_deg, -89.9, 89.9))
        corners_m = self.project(lat_deg + np.array([0, 0, 0.01]), lon_deg + np.array([0, 0.01, 0]))
        return bool(
            np.isfinite(corners_m).all() and np.linalg.det(corners_m[1:] - corners_m[0]) > 0
        )

    @cached_property
    def _transformer(self) -> pyproj.Transformer:
        return pyproj.Transformer.from_crs("EPSG:4326", self.crs, always_xy=True)

    def project(self, lat_deg: FloatArray, lon_deg: FloatArray) -> FloatArray:
        """Easting and northing in metres, along a new last axis."""
        return np.stack(self._transformer.transform(lon_deg, lat_deg), axis=-1)

    def unproject(self, xy_m: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Latitude and longitude in degrees."""
        lon_deg, lat_deg = self._transformer.transform(
            xy_m[..., 0], xy_m[..., 1], direction="INVERSE"
        )
        return lat_deg, lon_deg

    def convergence_deg(self, lat_deg: FloatArray, lon_deg: FloatArray) -> FloatArray:
        """Meridian convergence: a grid bearing is the azimuth less this angle."""
        south, north = (self.project(np.clip(lat_deg + d, -90, 90), lon_deg) for d in (-1e-4, 1e-4))
        return np.asarray(-np.degrees(np.arctan2(*np.moveaxis(north - south, -1, 0))))


def longitude_arc_deg(lon_deg: FloatArray) -> tuple[float, float]:
    """The western end and the length of the shortest arc that holds the longitudes."""
    ordered = np.sort(lon_deg % 360)
    gaps_deg = np.diff(ordered, prepend=ordered[-1] - 360)
    return float(ordered[gaps_deg.argmax()]), float(360 - gaps_deg.max())


def path_offsets_m(
    azimuth_deg: FloatArray,
    elevation_deg: FloatArray,
    convergence_deg: FloatArray,
    centre_of_mass_m: float,
) -> FloatArray:
    """From a site to below a path's centre of mass: height / tan(elevation) along its bearing."""
    bearing = np.radians(azimuth_deg - convergence_deg)
    reach_m = centre_of_mass_m / np.tan(np.radians(elevation_deg))
    return np.stack([reach_m * np.sin(bearing), reach_m * np.cos(bearing)], axis=-1)
