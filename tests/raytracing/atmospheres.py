"""An atmosphere known in closed form, and files that hold it."""

from dataclasses import dataclass
from functools import cached_property

import netCDF4
import numpy as np
import pandas as pd
from scipy.integrate import cumulative_simpson, simpson

from gnssmet.geodesy.heights import geopotential_height_m, gravity_m_s2
from gnssmet.raytracing.profiles import Air, extend_to_80_km

ERA5_HPA = np.array(
    [*range(1000, 749, -25), *range(700, 249, -50), *range(225, 99, -25), 70, 50, 30, 20, 10, 5, 1]
)
START = np.datetime64("2024-02-08T00:00", "ns")
HOUR = np.timedelta64(1, "h")
M_PER_DEG = 111_132.0  # of latitude, at 45°


@dataclass(frozen=True)
class Atmosphere:
    """A constant lapse rate up to an isothermal stratosphere, and exponential vapour."""

    lat_deg: float = 45.0
    sea_level_hpa: float = 1013.0
    sea_level_k: float = 288.0
    sea_level_vapour_hpa: float = 12.0
    vapour_height_m: float = 1600.0

    altitude_m = np.arange(-1000.0, 100_001, 10)

    def temperature_k(self, altitude_m):
        return self.sea_level_k - 0.0065 * np.minimum(altitude_m, 11_000)

    def vapour_hpa(self, altitude_m):
        return self.sea_level_vapour_hpa * np.exp(-altitude_m / self.vapour_height_m)

    def pressure_hpa(self, altitude_m):
        return np.exp(np.interp(altitude_m, self.altitude_m, self._log_hpa))

    def altitude_of_m(self, pressure_hpa):
        return np.interp(-np.log(pressure_hpa), -self._log_hpa, self.altitude_m)

    @cached_property
    def _log_hpa(self):
        z, log_hpa = self.altitude_m, np.inf
        for _ in range(4):
            virtual_k = self.temperature_k(z) / (1 - 0.378 * self.vapour_hpa(z) / np.exp(log_hpa))
            fall = gravity_m_s2(self.lat_deg, z) / (287.054 * virtual_k)
            fall = cumulative_simpson(fall, x=z, initial=0)
            log_hpa = np.log(self.sea_level_hpa) - fall + np.interp(0, z, fall)
        return log_hpa

    def refractivity(self, z):
        p, t, e = self.pressure_hpa(z), self.temperature_k(z), self.vapour_hpa(z)
        return np.array([77.604 * (p - 0.378 * e) / t, 22.1 * e / t + 3.739e5 * e / t**2])

    def zenith(self, foot_m=0.0):
        """By brute force, in steps of 10 m."""
        z = np.linspace(foot_m, 100_000, 10_001)
        t, e = self.temperature_k(z), self.vapour_hpa(z)
        zhd_m, zwd_m = 1e-6 * simpson(self.refractivity(z), x=z)
        ipw_mm = simpson(100 * e / (461.5 * t), x=z)
        tm_k = simpson(e / t, x=z) / simpson(e / t**2, x=z)
        return {"zhd_m": zhd_m, "zwd_m": zwd_m, "ipw_mm": ipw_mm, "tm_k": tm_k}

    def air(self, z):
        return Air(self.pressure_hpa(z), self.temperature_k(z), self.vapour_hpa(z))

    def profiles(self, altitude_m):
        z = np.array([altitude_m], float)
        return extend_to_80_km(
            np.array([self.lat_deg]), geopotential_height_m(z, self.lat_deg), self.air(z)
        )

    def sounding(self, station="S", time=START, lon_deg=10.0, foot_m=0.0, step_m=500.0):
        """As the rows of a sounding table."""
        z = np.arange(foot_m, 25_000, step_m)
        p, t, e = self.air(z)
        columns = {"station": station, "time": time, "lat_deg": self.lat_deg, "lon_deg": lon_deg}
        return pd.DataFrame(
            columns
            | {
                "pressure_hpa": p,
                "geopotential_height_m": geopotential_height_m(z, self.lat_deg),
                "temperature_c": t - 273.15,
                "mixing_ratio_g_kg": 622 * e / (p - e),
            }
        )


def write_grid(path, lat_deg, lon_deg, hours, variables, layout="new", levels_hpa=ERA5_HPA):
    """ERA5's netCDF. `variables` gives each name's unit, and values with or without levels."""
    time, level = ("valid_time", "pressure_level") if layout == "new" else ("time", "level")
    axes = {
        time: ("hours since 2024-02-08", hours),
        level: ("hPa" if layout == "new" else "millibars", levels_hpa),
        "latitude": ("degrees_north", lat_deg),
        "longitude": ("degrees_east", lon_deg),
    }
    if not any(np.ndim(values) == 4 for _, values in variables.values()):
        del axes[level]
    kind = "NETCDF4" if layout == "new" else "NETCDF3_64BIT_OFFSET"
    with netCDF4.Dataset(path, "w", format=kind) as file:
        for name, (units, values) in axes.items():
            file.createDimension(name, len(values))
            file.createVariable(name, "f8", (name,)).units = units
            file[name][:] = values
        for name, (units, values) in variables.items():
            file.createVariable(name, "f4", tuple(axes)).units = units
            file[name][:] = np.broadcast_to(values, file[name].shape)
    return path


def model_fields(atmosphere, lat_deg, lift_m=0.0, levels_hpa=ERA5_HPA):
    """The atmosphere raised by `lift_m`, which broadcasts against (time, level, row, column)."""
    p = np.reshape(levels_hpa, (1, -1, 1, 1))
    z = atmosphere.altitude_of_m(p)
    e = atmosphere.vapour_hpa(z)
    height_m = geopotential_height_m(z + lift_m, np.reshape(lat_deg, (-1, 1)))
    return {
        "z": ("m**2 s**-2", 9.80665 * height_m),
        "t": ("K", atmosphere.temperature_k(z)),
        "q": ("kg kg**-1", 0.622 * e / (p - 0.378 * e)),
    }


def write_model(
    path, lift_m=0.0, hours=(0, 1), lat_deg=(46, 45, 44), lon_deg=(9, 10, 11), **options
):
    fields = model_fields(Atmosphere(), lat_deg, lift_m, options.get("levels_hpa", ERA5_HPA))
    return write_grid(path, lat_deg, lon_deg, hours, fields, **options)
