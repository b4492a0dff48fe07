"""A named place with both of its heights."""

from dataclasses import dataclass

from gnssmet.geodesy.geoid import undulation_m


@dataclass(frozen=True)
class Site:
    """`height_m` is always above the ellipsoid, and `altitude_m` above sea level."""

    name: str
    lat_deg: float
    lon_deg: float
    height_m: float
    altitude_m: float

    @classmethod
    def at(cls, name: str, lat_deg: float, lon_deg: float, height_m: float) -> "Site":
        """The site at an ellipsoidal height."""
        altitude_m = float(height_m - undulation_m(lat_deg, lon_deg))
        return cls(name, float(lat_deg), float(lon_deg), float(height_m), altitude_m)
