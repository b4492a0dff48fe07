"""Observations, and the products needed to process them."""

from gnssmet.formats import multipath_file
from gnssmet.formats.gnss import (
    antex,
    blq,
    clk,
    equipment,
    erp,
    navigation,
    observations,
    orbex,
    sp3,
)

FORMATS = (
    *(
        module.FORMAT
        for module in (observations, sp3, clk, orbex, navigation, antex, blq, erp, multipath_file)
    ),
    *equipment.FORMATS,
)
