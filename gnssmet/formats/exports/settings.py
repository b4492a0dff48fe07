"""The `[export]` section."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from gnssmet.core.settings import Section

_UPPER_CASE = BeforeValidator(lambda text: text.strip().upper() if isinstance(text, str) else text)


class ExportSettings(Section):
    """Who delivers the files for weather services."""

    centre: Annotated[str, _UPPER_CASE] = Field(default="XXXX", pattern=r"^[A-Z0-9_]{3,4}$")
    """The analysis centre's code of three or four characters, as E-GVAP assigns it."""
    status: Annotated[Literal["OPER", "DEMO", "TEST"], _UPPER_CASE] = "TEST"
    """The status in COST-716. That of a simulated run is always TEST."""
    project: str | None = Field(default=None, pattern=r"^[ -~]{1,20}$")
    """The project in COST-716, such as E-GVAP: up to 20 characters. By default the run's name."""
    bufr_centre: int = Field(default=65535, ge=0, le=65535)
    """BUFR's originating centre, from WMO's common code table C-11. 65535 means missing."""
    bufr_subcentre: int = Field(default=0, ge=0, le=65535)
    """Its sub-centre, from table C-12."""
