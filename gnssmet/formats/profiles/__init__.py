"""The air above the ground: soundings, weather models and radiometers."""

from gnssmet.formats.profiles import (
    igra,
    model_grib,
    model_netcdf,
    radiometer,
    sounding_table,
    wyoming,
)

FORMATS = (
    igra.FORMAT,
    igra.STATIONS_FORMAT,
    wyoming.FORMAT,
    model_netcdf.FORMAT,
    model_grib.FORMAT,
    sounding_table.FORMAT,
    radiometer.FORMAT,
)
