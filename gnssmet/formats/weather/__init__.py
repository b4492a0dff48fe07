"""Surface weather and the products of weather models."""

from gnssmet.formats.weather import (
    calibrated_grid,
    gpt3_grid,
    isd,
    rinex_met,
    vmf_grid,
    vmf_orography,
    vmf_site,
)

_SINGLE = rinex_met, vmf_grid, vmf_orography, vmf_site, gpt3_grid, calibrated_grid
FORMATS = (*(module.FORMAT for module in _SINGLE), *isd.FORMATS)
