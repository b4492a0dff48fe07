"""Other programs' troposphere solutions, residuals and coordinates."""

from gnssmet.formats.solutions import (
    bernese_crd,
    bernese_residuals,
    bernese_trp,
    cost716,
    gamit,
    gipsy,
    pride,
    rtklib,
    sinex_coordinates,
    sinex_tro,
    suominet,
)

FORMATS = (
    *(module.FORMAT for module in (bernese_trp, bernese_crd, bernese_residuals)),
    *(module.FORMAT for module in (sinex_tro, sinex_coordinates, cost716, gipsy, rtklib, suominet)),
    *gamit.FORMATS,
    *pride.FORMATS,
)
