"""Surface weather and the products of weather models."""

from gnssmet.formats.weather import gpt3_grid, rinex_met, vmf_grid, vmf_orography, vmf_site

FORMATS = tuple(
    module.FORMAT for module in (rinex_met, vmf_grid, vmf_orography, vmf_site, gpt3_grid)
)
