"""The map projection, and where a slant path stands in it (Luo et al. 2008)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyproj

from gnssmet.core.arrays import FloatArray
from gnssmet.core.errors import InputError
from gnssmet.geodesy.frames import local_axes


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
            return cls(pyproj.CRS(proj="tmerc", lat_0=lat, lon_0=lon, datum="WGS84"))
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
