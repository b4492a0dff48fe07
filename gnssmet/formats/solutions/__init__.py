"""Other programs' troposphere solutions, residuals and coordinates."""

from gnssmet.formats.solutions import (
    bernese,
    bufr,
    cost716,
    gamit,
    gipsy,
    pride,
    rtklib,
    sinex,
    sinex_tro,
    suominet,
)

FORMATS = (
    *bernese.FORMATS,
    *(module.FORMAT for module in (sinex_tro, sinex, cost716, bufr)),
    *(module.FORMAT for module in (gipsy, rtklib, suominet)),
    *gamit.FORMATS,
    *pride.FORMATS,
)
