"""Elevation models."""

from gnssmet.formats.terrain import geotiff, netcdf

FORMATS = (netcdf.FORMAT, geotiff.FORMAT)
