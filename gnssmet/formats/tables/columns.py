"""How a table is declared: its columns, their other names, units and plausible sizes."""

import math
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from gnssmet.atmosphere.thermodynamics import ZERO_CELSIUS_K


class Unit(NamedTuple):
    """A value in this unit, times `scale` plus `offset`, is in the column's own."""

    scale: float
    offset: float = 0.0


def units(**by_names: float | Unit) -> dict[str, Unit]:
    """Units by each of their spellings, which an argument's name joins with underscores."""
    return {
        name: unit if isinstance(unit, Unit) else Unit(unit)
        for names, unit in by_names.items()
        for name in names.split("_")
    }


METRES = units(m_metre_metres_meter_meters=1, cm=0.01, mm=0.001, km=1000, ft_feet_foot=0.3048)
DEGREES = units(
    deg_degree_degrees_dd_degn_dege_degreesnorth_degreeseast=1, rad_radians=180 / math.pi
)
HECTOPASCALS = units(
    hpa_mb_mbar_millibar_millibars=1,
    pa=0.01,
    dapa_01hpa=0.1,
    kpa=10,
    mmhg_torr=1.333224,
    inhg=33.86389,
    psi=68.94757,
    bar=1000,
)
KELVINS = units(
    k_kelvin_degk=1,
    c_degc_celsius=Unit(1, ZERO_CELSIUS_K),
    f_degf_fahrenheit=Unit(5 / 9, ZERO_CELSIUS_K - 32 * 5 / 9),
)
PERCENT = units(pct_percent=1, fraction=100)
WATER_MILLIMETRES = units(mm_kgm2=1, cm_gcm2=10, m=1000)


@dataclass(frozen=True)
class Column:
    """One quantity. Headings match whatever their case, spaces and punctuation."""

    name: str
    """In the result, where it is in the unit that ends this name."""
    aliases: str = ""
    """Its headings without a unit, in order of preference, separated by blanks."""
    units: Mapping[str, Unit] = field(default_factory=dict)
    limits: tuple[float, float] = (-math.inf, math.inf)
    """A value outside them becomes NaN, with a warning. They are physical bounds, not tuned."""
    candidate_units: str = ""
    """The units that a heading without one may mean. The values' size must settle which."""
    typical: tuple[float, float] | None = None
    """Where the median size of the values lies, if `limits` are too wide to tell the unit."""
    unit_like: str | None = None
    """An earlier column, whose unit settles a doubt about this one's."""
    fill_values: bool = False
    """Whether -9.9 and -99 mark a missing value even though they are within the limits."""
    essential: bool = False
    """Whether a station is missing from the results if none of these values is plausible."""
    resembles: str = ""
    """A pattern for the keys of headings that may mean it, and so are not ignored in silence."""
    kind: Literal["number", "text", "time", "gps time"] = "number"
    """A `time` comes out in UTC, a `gps time` on the GPS scale; both may span several columns."""


@dataclass(frozen=True, eq=False)
class Table:
    """A kind of table."""

    name: str
    """For messages, such as `table of zenith delays`."""
    columns: tuple[Column, ...]
    required: tuple[str, ...]
    """The columns without which a file is not this table, nor a row of use. `a|b` is either."""
    every_row: bool = False
    """Keep the rows that lack a required value, for a result that must match them one to one."""


def key_of(heading: str) -> str:
    """A heading or a unit as it is compared: `ZTD [mm]` becomes `ztdmm`."""
    text = unicodedata.normalize("NFKC", heading).casefold()
    return re.sub(r"[\W_]+", "", text.replace("%", "pct").replace("°", "deg"))


def sigma_aliases(stems: str) -> str:
    """The usual headings of a quantity's standard deviation."""
    words = ("sigma", "sig", "std", "stddev", "stdev", "sd", "err", "error", "uncertainty", "rms")
    return " ".join(f"{stem}{word} {word}{stem}" for stem in stems.split() for word in words)


STATION = Column(
    "station",
    "station site stationid stationsid stnid siteid stationcode sitecode sta stn stat code id "
    "stationname sitename marker markername name",
    kind="text",
)
TIME = Column("time", kind="time")
LATITUDE = Column(
    "lat_deg", "lat latitude latitudey phi b", DEGREES, (-90, 90), "deg", resembles="latitude"
)
LONGITUDE = Column(
    "lon_deg",
    "lon longitude longitudex long lng lambda l",
    DEGREES,
    (-180, 360),
    "deg",
    resembles="longitude",
)
HEIGHT = Column(
    "height_m",
    "height ellipsoidalheight heightellipsoidal ellheight heightell hell helips hgt ht h",
    METRES,
    (-500, 9000),
    "m",
    resembles="^(sensor|barometer|station|antenna|ellipsoidal)?(height|altitude|elevation)",
)
ALTITUDE = Column(
    "altitude_m",
    "altitude alt heightmsl mslheight hmsl heightasl orthometricheight hnorm elevation elev "
    "stationelevation stationaltitude",
    METRES,
    (-500, 9000),
    "m",
)
PLACE = (LATITUDE, LONGITUDE, HEIGHT, ALTITUDE)
PRESSURE = Column(
    "pressure_hpa",
    "stationpressure stnpress stnpressure stationlevelpressure surfacepressure qfe pressure "
    "airpressure atmosphericpressure barometricpressure atmpressure barometer baro bp luftdruck "
    "patm press pres pr po p",
    HECTOPASCALS,
    (300, 1100),
    "hpa pa kpa dapa",
    resembles="(?<!vapor)(?<!vapour)press|baro|druck|qnh|qff|slp",
)
TEMPERATURE = Column(
    "temperature_k",
    "temperature airtemperature airtemp temperature2m drybulbtemperature drybulb temperatur "
    "lufttemperatur temp tair airt t2m tmp t",
    KELVINS,
    (183, 333),
    "c k",
    resembles="^(?!dew|mean).*temp",
)
HUMIDITY = Column(
    "humidity_pct",
    "humidity relativehumidity relativehumidity2m relhumidity relhum rh relh hum",
    PERCENT,
    (0, 105),
    "pct fraction",
    typical=(1.5, 105),
    resembles="humid|feucht",
)
