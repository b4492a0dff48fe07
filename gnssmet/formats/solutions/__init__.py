"""Other programs' troposphere solutions."""

from gnssmet.formats.format import Format

FORMATS: tuple[Format, ...] = ()
