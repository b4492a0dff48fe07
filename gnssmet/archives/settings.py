"""The `[fetch]` section."""

import re
from typing import Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainSerializer,
    SerializationInfo,
    model_validator,
)

from gnssmet.archives.addresses import check_template
from gnssmet.core.settings import Names, Section

BKG = "https://igs.bkg.bund.de/root_ftp"
EPN = "https://epncb.oma.be/pub/RINEX"
CORS = "https://noaa-cors-pds.s3.amazonaws.com/rinex"
CODE = "https://www.aiub.unibe.ch/download/CODE"
IGS = BKG + "/IGS/products/{week}"
IGS_BEFORE_2238 = BKG + "/IGS/products/{orbits/,}{week}"
VIENNA = "https://vmf.geo.tuwien.ac.at"
NGL = "https://geodesy.unr.edu"
IGRA = "https://www.ncei.noaa.gov/data/integrated-global-radiosonde-archive"

Bounds = tuple[float, float, float, float]
"""South, north, west and east, in degrees."""


def _listed(value: object) -> object:
    return ([value] if value else []) if isinstance(value, str) else value


def _archive_names(names: tuple[str, ...]) -> tuple[str, ...]:
    for name in names:
        if not re.fullmatch(r"[A-Z0-9_]{4}([0-9]{2}[A-Z]{3})?", name):
            raise ValueError(f"{name!r} is not a station name like BRUX00BEL or BRUX")
    return tuple(dict.fromkeys(names))


def _four_numbers(value: object) -> object:
    numbers = value.split(",") if isinstance(value, str) else value
    if isinstance(numbers, list | tuple) and len(numbers) != 4:
        raise ValueError("give four numbers: south, north, west, east")
    return numbers


def _region(bounds: Bounds) -> Bounds:
    south, north, west, east = bounds
    if not -90 <= south < north <= 90:
        raise ValueError("the order is south, north, west, east, with south below north")
    if not (-180 <= min(west, east) < max(west, east) <= 360 and abs(east - west) <= 360):
        raise ValueError("west and east must differ, and lie between -180 and 360")
    if west > east and (east - west) % 360 > 180:
        raise ValueError("the order is south, north, west, east; west lies east of east")
    return bounds


def _mirror(address: str) -> str:
    if not re.fullmatch(r"https?://[^/\s?#]+(/[^\s?#]*)?", address):
        raise ValueError("a mirror's address starts with https:// or http://, and has no query")
    return address.rstrip("/")


def _without_secrets(address: str, info: SerializationInfo) -> str:
    """Settings are recorded in run.json, which users pass on."""
    if not (info.context or {}).get("queries"):
        address = re.sub(r"\?.*", "?…", address)
    return re.sub(r"//[^/]*@", "//", address, count=1)


Address = Annotated[str, PlainSerializer(_without_secrets, when_used="json")]
Templates = Annotated[
    tuple[Annotated[Address, AfterValidator(check_template)], ...], BeforeValidator(_listed)
]


class FetchSettings(Section):
    """What `--fetch` and `gnssmet fetch` download. Addresses are tried in order; [] skips them."""

    stations: Annotated[Names, AfterValidator(_archive_names)] = ()
    """Nine characters, such as BRUX00BEL, or four for archives with short file names."""
    bounds_deg: (
        Annotated[Bounds, BeforeValidator(_four_numbers), AfterValidator(_region)] | None
    ) = None
    """Fetch the listed stations of this region: [south, north, west, east]."""
    source: Literal["rinex", "ngl"] = "rinex"
    """`rinex` for observations, or `ngl` for the Nevada Geodetic Laboratory's finished delays."""
    max_stations: int = Field(default=100, ge=1)
    """A region with more is thinned evenly."""
    era5: bool = False
    """Also fetch ERA5 for the stations' region. Needs cdsapi, and your key in ~/.cdsapirc."""
    sondes: bool = False
    """Also fetch IGRA's soundings near the stations, into fetched/sondes."""
    sondes_km: float = Field(default=50.0, gt=0, le=1000)
    """How far from a station those may be launched."""
    mirror: Annotated[Address, AfterValidator(_mirror)] | None = None
    """Send every download to this address, followed by /host/path."""
    last_hours: int | None = Field(default=None, ge=1, le=168)
    """Fetch the hourly files of this many hours up to now, in place of the span of [time]."""
    connections: int = Field(default=3, ge=1, le=8)
    """Downloads at once."""
    timeout_s: float = Field(default=30.0, gt=0, le=600)
    """The longest wait for a server."""
    retries: int = Field(default=2, ge=0, le=6)
    """Further tries after a broken connection or a server's error."""
    recheck_min: float = Field(default=10.0, ge=0, le=1440)
    """A program that runs again and again with `fetch` asks this often for a missing file."""
    daily_observations: Templates = (
        BKG + "/{EUREF,IGS}/obs/{yyyy}/{doy}/{station}_{R,S}_{yyyy}{doy}0000_01D_30S_MO.crx.gz",
        EPN + "/{yyyy}/{doy}/{station}_{R,S}_{yyyy}{doy}0000_01D_30S_MO.crx.gz",
        BKG + "/{EUREF,IGS}/obs/{yyyy}/{doy}/{site}{doy}0.{yy}d.{gz,Z}",
        CORS + "/{yyyy}/{doy}/{cors}/{cors}{doy}0.{yy}{d,o}.gz",
    )
    """A station's day."""
    hourly_observations: Templates = (
        BKG + "/{EUREF,IGS}/nrt/{doy}/{hh}/{station}_{R,S}_{yyyy}{doy}{hh}00_01H_30S_MO.crx.gz",
        CORS + "/{yyyy}/{doy}/{cors}/{cors}{doy}{session}.{yy}{d,o}.gz",
    )
    """A station's hour, until its day's file appears."""
    final_orbits: Templates = (
        CODE + "/{yyyy}/COD0OPSFIN_{yyyy}{doy}0000_01D_05M_ORB.SP3.gz",
        CODE + "/{yyyy}/COD{week}{dow}.EPH.Z",
        IGS + "/IGS0OPSFIN_{yyyy}{doy}0000_01D_15M_ORB.SP3.gz",
        IGS_BEFORE_2238 + "/igs{week}{dow}.sp3.Z",
    )
    """A day's best orbits."""
    final_clocks: Templates = (
        CODE + "/{yyyy}/COD0OPSFIN_{yyyy}{doy}0000_01D_30S_CLK.CLK.gz",
        CODE + "/{yyyy}/COD{week}{dow}.CLK.Z",
        IGS + "/IGS0OPSFIN_{yyyy}{doy}0000_01D_{30S,05M}_CLK.CLK.gz",
        IGS_BEFORE_2238 + "/igs{week}{dow}.{clk_30s,clk}.Z",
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
    earth_rotation: Templates = (
        CODE + "/{yyyy}/COD0OPSFIN_{yyyy}{doy}0000_01D_01D_ERP.ERP.gz",
        CODE + "/{yyyy}/COD{week}{dow}.ERP.Z",
        IGS + "/IGS0OPSFIN_{sunday}0000_07D_01D_ERP.ERP.gz",
        IGS_BEFORE_2238 + "/igs{week}7.erp.Z",
        IGS + "/IGS0OPSRAP_{yyyy}{doy}0000_01D_01D_ERP.ERP.gz",
    )
    """The pole's coordinates, for the pole tide."""
    ocean_loading: Templates = (
        "https://www.aiub.unibe.ch/download/BSWUSER54/REF/FES2014b.BLQ",
        "https://peanpod.s3.ap-southeast-2.amazonaws.com/aux/products/tables/OLOAD_GO.BLQ.gz",
    )
    """Published lists of ocean-loading coefficients. Each of them is fetched."""
    antennas: Templates = (
        "https://files.igs.org/pub/station/general/{frame}.atx",
        # The last releases of igs08 and igs05.
        "https://files.igs.org/pub/station/general/pcv_archive/{frame}_{1930,1627}.atx{,.gz}",
    )
    """The ANTEX file of the products' reference frame."""
    vmf_grids: Templates = (
        VIENNA + "/trop_products/GRID/1x1/VMF3/VMF3_{OP,EI}/{yyyy}/VMF3_{yyyy}{mm}{dd}.H{hh}",
    )
    """Mapping functions and hydrostatic delays, every six hours."""
    vmf_orography: Templates = (VIENNA + "/station_coord_files/orography_ell_1x1",)
    """The heights for which those grids hold."""
    station_lists: Templates = (
        "https://files.igs.org/pub/station/general/IGSNetwork.csv",
        "https://epncb.oma.be/_networkdata/stationlist.php",
        "https://{noaa-cors-pds.s3.amazonaws.com,geodesy.noaa.gov/corsdata}"
        "/coord/coord_20/itrf2020_geo.comp.txt",
    )
    """Where `bounds_deg` finds stations with observations. Each of them is fetched."""
    ngl_stations: Templates = (NGL + "/NGLStationPages/DataHoldings.txt",)
    """Where it finds NGL's stations."""
    ngl_delays: Templates = (NGL + "/gps_timeseries/{IGS20/,}trop/{SITE}/{SITE}.{yyyy}.trop.zip",)
    """A station's year of daily SINEX_TRO files."""
    sonde_stations: Templates = (IGRA + "/doc/igra2-station-list.txt",)
    """IGRA's list of stations."""
    soundings: Templates = (
        IGRA + "/access/data-y2d/{station}-data-beg{yyyy}.txt.zip",
        IGRA + "/access/data-por/{station}-data.txt.zip",
    )
    """A sonde station's recent soundings, or else all of them."""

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
