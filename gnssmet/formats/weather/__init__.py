"""Surface weather and the products of weather models."""

from gnssmet.formats.weather import rinex_met

FORMATS = (rinex_met.FORMAT,)
