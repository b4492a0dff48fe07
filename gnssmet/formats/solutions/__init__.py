"""Other programs' troposphere solutions, residuals and coordinates."""

from gnssmet.formats.solutions import bernese_crd, bernese_trp

FORMATS = (bernese_trp.FORMAT, bernese_crd.FORMAT)
