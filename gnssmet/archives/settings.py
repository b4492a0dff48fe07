"""The `[fetch]` section."""

import re
from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from gnssmet.archives.addresses import check_template
from gnssmet.core.settings import Names, Section

BKG = "https://igs.bkg.bund.de/root_ftp"
EPN = "https://epncb.oma.be/pub/RINEX"
CORS = "https://noaa-cors-pds.s3.amazonaws.com/rinex"
CODE = "https://www.aiub.unibe.ch/download/CODE"
IGS = BKG + "/IGS/products/{week}"
VIENNA = "https://vmf.geo.tuwien.ac.at"


def _listed(value: object) -> object:
    return ([value] if value else []) if isinstance(value, str) else value


def _archive_names(names: tuple[str, ...]) -> tuple[str, ...]:
    for name in names:
        if not re.fullmatch(r"[A-Z0-9]{4}([0-9]{2}[A-Z]{3})?", name):
            raise ValueError(f"{name!r} is not a station name like BRUX00BEL or BRUX")
    return tuple(dict.fromkeys(names))


Templates = Annotated[
    tuple[Annotated[str, AfterValidator(check_template)], ...], BeforeValidator(_listed)
]


class FetchSettings(Section):
    """What `gnssmet fetch` downloads. Each list of addresses is tried in order; [] skips it."""

    stations: Annotated[Names, AfterValidator(_archive_names)] = ()
    """Nine characters, such as BRUX00BEL, or four for archives with short file names."""
    last_hours: int | None = Field(default=None, ge=1, le=168)
    """Fetch the hourly files of this many hours up to now, in place of the span of [time]."""
    connections: int = Field(default=3, ge=1, le=8)
    """Downloads at once."""
    timeout_s: float = Field(default=30.0, gt=0, le=600)
    """The longest wait for a server."""
    retries: int = Field(default=2, ge=0, le=6)
    """Further tries after a broken connection or a server's error."""
    daily_observations: Templates = (
        BKG + "/{EUREF,IGS}/obs/{yyyy}/{doy}/{station}_{R,S}_{yyyy}{doy}0000_01D_30S_MO.crx.gz",
        EPN + "/{yyyy}/{doy}/{station}_{R,S}_{yyyy}{doy}0000_01D_30S_MO.crx.gz",
        BKG + "/{EUREF,IGS}/obs/{yyyy}/{doy}/{site}{doy}0.{yy}d.{gz,Z}",
        CORS + "/{yyyy}/{doy}/{site}/{site}{doy}0.{yy}{d,o}.gz",
    )
    """A station's day."""
    hourly_observations: Templates = (
        BKG + "/{EUREF,IGS}/nrt/{doy}/{hh}/{station}_{R,S}_{yyyy}{doy}{hh}00_01H_30S_MO.crx.gz",
        CORS + "/{yyyy}/{doy}/{site}/{site}{doy}{session}.{yy}{d,o}.gz",
    )
    """A station's hour, until its day's file appears."""
    final_orbits: Templates = (
        CODE + "/{yyyy}/COD0OPSFIN_{yyyy}{doy}0000_01D_05M_ORB.SP3.gz",
        CODE + "/{yyyy}/COD{week}{dow}.EPH.Z",
        IGS + "/IGS0OPSFIN_{yyyy}{doy}0000_01D_15M_ORB.SP3.gz",
        IGS + "/igs{week}{dow}.sp3.Z",
    )
    """A day's best orbits."""
    final_clocks: Templates = (
        CODE + "/{yyyy}/COD0OPSFIN_{yyyy}{doy}0000_01D_30S_CLK.CLK.gz",
        CODE + "/{yyyy}/COD{week}{dow}.CLK.Z",
        IGS + "/IGS0OPSFIN_{yyyy}{doy}0000_01D_{30S,05M}_CLK.CLK.gz",
        IGS + "/igs{week}{dow}.{clk_30s,clk}.Z",
    )
    """One for each of `final_orbits`: the clocks that were estimated with those orbits."""
    rapid_orbits: Templates = (
        CODE + "/COD0OPSRAP_{yyyy}{doy}0000_01D_05M_ORB.SP3{,.gz}",
        IGS + "/IGS0OPSRAP_{yyyy}{doy}0000_01D_15M_ORB.SP3.gz",
    )
    """A day's orbits until the final ones appear."""
    rapid_clocks: Templates = (
        CODE + "/COD0OPSRAP_{yyyy}{doy}0000_01D_30S_CLK.CLK{,.gz}",
        IGS + "/IGS0OPSRAP_{yyyy}{doy}0000_01D_05M_CLK.CLK.gz",
    )
    """One for each of `rapid_orbits`."""
    ultra_rapid_orbits: Templates = (IGS + "/IGS0OPSULT_{yyyy}{doy}{hh}00_02D_15M_ORB.SP3.gz",)
    """A measured and a predicted day, issued every six hours and named for their start."""
    antennas: Templates = ("https://files.igs.org/pub/station/general/{frame}.atx",)
    """The ANTEX file of the products' reference frame."""
    vmf_grids: Templates = (
        VIENNA + "/trop_products/GRID/1x1/VMF3/VMF3_{OP,EI}/{yyyy}/VMF3_{yyyy}{mm}{dd}.H{hh}",
    )
    """Mapping functions and hydrostatic delays, every six hours."""
    vmf_orography: Templates = (VIENNA + "/station_coord_files/orography_ell_1x1",)
    """The heights for which those grids hold."""

    @model_validator(mode="after")
    def _clocks_pair_with_orbits(self) -> Self:
        for grade in ("final", "rapid"):
            orbits, clocks = getattr(self, f"{grade}_orbits"), getattr(self, f"{grade}_clocks")
            own = {f"{grade}_orbits", f"{grade}_clocks"} & self.model_fields_set
            if orbits and clocks and (len(orbits) != len(clocks) or len(own) == 1):
                raise ValueError(
                    f"clocks must belong to their orbits, so give {grade}_orbits together with "
                    f"as many {grade}_clocks, or with {grade}_clocks = []"
                )
        return self
