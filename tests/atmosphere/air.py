"""Sites, times and sensors for the tests of the weather sources."""

import numpy as np

from gnssmet.atmosphere.barometers import SurfaceRecord
from gnssmet.atmosphere.weather import climatology
from gnssmet.geodesy.heights import Site

START = np.datetime64("2023-12-31", "ns")


def hours(*arguments):
    return START + (np.arange(*arguments) * 3600).astype("timedelta64[s]")


def row(count, step_deg=0.5, lat_deg=48.0, lon_deg=8.0):
    return [Site.at(f"S{i:03}", lat_deg, lon_deg + i * step_deg, 300.0) for i in range(count)]


def sensor(site, time, high_hpa=15.0, **position):
    """A barometer that reads so much above the climatology."""
    nothing = np.full(len(time), np.nan)
    pressure_hpa = climatology([site], time).pressure_hpa[0] + high_hpa
    return SurfaceRecord(site.name, time, pressure_hpa, nothing, nothing, **position)


def excess_hpa(air, sites, time):
    return air.pressure_hpa - climatology(sites, time).pressure_hpa
