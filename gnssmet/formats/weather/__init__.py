"""Surface weather and the products of weather models."""

from gnssmet.formats.weather import calibrated_grid, isd, rinex_met, vienna

FORMATS = (
    rinex_met.FORMAT,
    vienna.GRID_FORMAT,
    vienna.OROGRAPHY_FORMAT,
    vienna.SITE_FORMAT,
    vienna.FORMAT,
    calibrated_grid.FORMAT,
    *isd.FORMATS,
)
