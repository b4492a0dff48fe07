"""The air above the ground: soundings, weather models and radiometers."""

from gnssmet.formats.profiles import igra, model_grib, model_netcdf, wyoming

FORMATS = (
    igra.FORMAT,
    igra.STATIONS_FORMAT,
    wyoming.FORMAT,
    model_netcdf.FORMAT,
    model_grib.FORMAT,
)
