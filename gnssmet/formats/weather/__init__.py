"""Surface weather and the products of weather models."""

from gnssmet.formats.weather import calibrated_grid, ghcnh, isd, rinex_met, vienna

FORMATS = (rinex_met.FORMAT, *vienna.FORMATS, calibrated_grid.FORMAT, *isd.FORMATS, ghcnh.FORMAT)
