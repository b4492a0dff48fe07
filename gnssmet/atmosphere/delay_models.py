"""The tables of zenith delay models and mapping functions. Settings choose from them."""

import difflib
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gnssmet.atmosphere import blind_models as blind
from gnssmet.atmosphere import surface_models as surface
from gnssmet.atmosphere.blind_models import (
    AirColumn,
    SeaLevel,
    column_above,
    sea_level,
    unb3,
    unb3m,
    winter,
)
from gnssmet.atmosphere.mapping import (
    MappingFunction,
    black_eisner_factor,
    gmf,
    niell,
    niell_mapping,
)
from gnssmet.atmosphere.surface_models import saastamoinen_zhd, saastamoinen_zwd
from gnssmet.atmosphere.water import weighted_mean_temperature
from gnssmet.core.arrays import FloatArray, Floats
from gnssmet.core.errors import InputError
from gnssmet.core.notices import warn

NIELL_MIN_ELEVATION_DEG = 3.0  # the lowest ray that Niell 1996 fitted


class SurfaceConditions(NamedTuple):
    """Place, day, and the air at the antenna; arrays that broadcast together."""

    lat_deg: FloatArray
    lon_deg: FloatArray
    altitude_m: FloatArray
    day_of_year: FloatArray
    pressure_hpa: FloatArray
    temperature_k: FloatArray
    vapour_hpa: FloatArray


class Delays(NamedTuple):
    """Zenith delays. The parts are NaN for a model that gives only their sum."""

    zhd_m: FloatArray
    zwd_m: FloatArray
    ztd_m: FloatArray


@dataclass(frozen=True)
class DelayModel:
    """A published way to predict delays."""

    source: str
    zenith: Callable[[SurfaceConditions], Delays]
    parts: tuple[str, ...] = ("zhd_m", "zwd_m")
    """The fields of `Delays` that are its own. A wet model borrows Saastamoinen's ZHD."""
    measured: bool = True
    """Whether it needs the pressure, temperature and vapour pressure at the antenna."""
    factor: Callable[[Floats], FloatArray] | None = None
    """Its own mapping function, of the elevation in degrees. The others go with Niell's."""
    checked: bool = True
    """False where its formulas could not be checked against any source."""
    column: Callable[[SurfaceConditions], AirColumn] | None = None
    """For the UNB family: the air and the mean temperature that go with the delays."""

    def slant(
        self, air: SurfaceConditions, elevation_deg: FloatArray
    ) -> tuple[Delays, FloatArray, FloatArray, FloatArray]:
        """The zenith delays, the slant delay in metres, and the hydrostatic and wet factors."""
        zenith = self.zenith(air)
        if self.factor:
            factor = self.factor(elevation_deg)
            return zenith, zenith.ztd_m * factor, factor, factor
        if (elevation_deg < NIELL_MIN_ELEVATION_DEG).any():
            lowest = f"{NIELL_MIN_ELEVATION_DEG:g}°"
            warn("delay", f"Niell's functions were not made for elevations under {lowest}.")
        hydrostatic, wet = niell_mapping(*_place_day(air), elevation_deg)
        return zenith, zenith.zhd_m * hydrostatic + zenith.zwd_m * wet, hydrostatic, wet


def column_model(
    source: str, column: Callable[[SurfaceConditions], AirColumn], measured: bool = False
) -> DelayModel:
    """A model of the UNB family."""

    def zenith(air: SurfaceConditions) -> Delays:
        above = column(air)
        return _split(above.zhd_m, above.zwd_m)

    return DelayModel(source, zenith, measured=measured, column=column)


def _split(zhd_m: FloatArray, zwd_m: FloatArray) -> Delays:
    return Delays(zhd_m, zwd_m, zhd_m + zwd_m)


def _total(ztd_m: FloatArray) -> Delays:
    return Delays(ztd_m * np.nan, ztd_m * np.nan, ztd_m)


def _wet_model(
    source: str,
    zwd_m: Callable[[SurfaceConditions], FloatArray],
    parts: tuple[str, ...] = ("zwd_m",),
) -> DelayModel:
    def zenith(air: SurfaceConditions) -> Delays:
        return _split(saastamoinen_zhd(air.pressure_hpa, air.lat_deg, air.altitude_m), zwd_m(air))

    return DelayModel(source, zenith, parts)


def _temperature_vapour(air: SurfaceConditions) -> tuple[FloatArray, FloatArray]:
    return air.temperature_k, air.vapour_hpa


def _place_day(air: SurfaceConditions) -> tuple[FloatArray, FloatArray, FloatArray]:
    return air.lat_deg, air.altitude_m, air.day_of_year


def _unb_lapse_rates(air: SurfaceConditions) -> SeaLevel:
    return sea_level(air.lat_deg, winter(air.lat_deg, air.day_of_year))


def _hopfield(air: SurfaceConditions) -> Delays:
    dry_m = surface.hopfield_zhd(air.pressure_hpa, air.temperature_k)
    return _split(dry_m, surface.hopfield_zwd(*_temperature_vapour(air)))


def _askne_nordius_zwd(air: SurfaceConditions) -> FloatArray:
    tm_k = weighted_mean_temperature(air.temperature_k)
    return surface.askne_nordius_zwd(air.vapour_hpa, tm_k, _unb_lapse_rates(air).vapour_decrease)


def _unb3_surface(air: SurfaceConditions) -> AirColumn:
    start = air.pressure_hpa, air.temperature_k, air.vapour_hpa
    return column_above(*start, _unb_lapse_rates(air), air.lat_deg, air.altitude_m)


DELAY_MODELS: dict[str, DelayModel] = {
    "saastamoinen": _wet_model(
        "Saastamoinen 1973; Davis et al. 1985",
        lambda air: saastamoinen_zwd(*_temperature_vapour(air)),
        ("zhd_m", "zwd_m"),
    ),
    "hopfield": DelayModel("Hopfield 1969, 1972", _hopfield),
    "baby": replace(
        _wet_model("Baby et al. 1988", lambda air: surface.baby_zwd(*_temperature_vapour(air))),
        checked=False,
    ),
    "askne-nordius": _wet_model("Askne and Nordius 1987", _askne_nordius_zwd),
    "berman70": _wet_model(
        "Berman 1976", lambda air: surface.berman_70_zwd(*_temperature_vapour(air))
    ),
    "berman74": _wet_model(
        "Berman 1976",
        lambda air: surface.berman_ratio_zwd(*_temperature_vapour(air), surface.BERMAN_74),
    ),
    "berman-tmod": _wet_model(
        "Berman 1976",
        lambda air: surface.berman_ratio_zwd(*_temperature_vapour(air), surface.BERMAN_TMOD),
    ),
    "callahan": _wet_model(
        "Callahan 1973", lambda air: surface.callahan_zwd(*_temperature_vapour(air))
    ),
    "chao": _wet_model("Chao 1973", lambda air: surface.chao_zwd(*_temperature_vapour(air))),
    "ifadis": _wet_model(
        "Ifadis 1986", lambda air: surface.ifadis_zwd(air.pressure_hpa, *_temperature_vapour(air))
    ),
    "unb98zw": _wet_model(
        "Mendes and Langley 1998", lambda air: surface.unb98zw_zwd(air.vapour_hpa)
    ),
    "unb3-surface": column_model("Collins and Langley 1999", _unb3_surface, measured=True),
    "unb3": column_model("Collins and Langley 1999", lambda air: unb3(*_place_day(air))),
    "unb3m": column_model("Leandro, Santos and Langley 2006", lambda air: unb3m(*_place_day(air))),
    "rtca": DelayModel(
        "RTCA DO-229",
        lambda air: _split(*blind.rtca_m(*_place_day(air))),
        measured=False,
        factor=black_eisner_factor,
    ),
    "nato": DelayModel(
        "NATO STANAG 4294",
        lambda air: _total(blind.nato_m(air.altitude_m)),
        parts=("ztd_m",),
        measured=False,
        factor=blind.nato_factor,
        checked=False,
    ),
    "waas1995": DelayModel(
        "DeCleene 1995",
        lambda air: _total(blind.first_waas_m(*_place_day(air))),
        parts=("ztd_m",),
        measured=False,
        factor=blind.first_waas_factor,
        checked=False,
    ),
}
"""A line here serves `delay`, `assess` and, if the model is `measured`, `weather.model`."""
ALIASES = {"mops": "rtca", "unb3rtca": "rtca", "unb3sfcmet": "unb3-surface"}

MAPPING_FUNCTIONS: dict[str, MappingFunction] = {
    "gmf": gmf,
    "niell": niell,
}
"""Those that need no file. A line here makes one a choice of `weather.mapping`.

`MappingFunction` states the call: `(site, time, elevation_deg)` to (hydrostatic, wet) factors.
"""


def model_name(spelt: str) -> str:
    """The table's name for a model, whatever the letter case and punctuation."""
    names = {name.replace("-", ""): name for name in DELAY_MODELS} | ALIASES
    plain = re.sub(r"[\W_]", "", spelt.lower())
    if plain not in names:
        close = "".join(
            f"Did you mean {names[name]}? " for name in difflib.get_close_matches(plain, names, 1)
        )
        raise InputError(
            f"There is no model {spelt!r}", f"{close}The models are {', '.join(DELAY_MODELS)}."
        )
    return names[plain]
