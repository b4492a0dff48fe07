"""The air above the ground: soundings, weather models and radiometers."""

from gnssmet.formats.profiles import igra, model_grib, model_netcdf, radiometer, soundings, wyoming

FORMATS = (
    igra.FORMAT,
    igra.STATIONS_FORMAT,
    wyoming.FORMAT,
    model_netcdf.FORMAT,
    model_grib.FORMAT,
    soundings.FORMAT,
    radiometer.FORMAT,
)
