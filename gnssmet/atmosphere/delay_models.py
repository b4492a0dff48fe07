"""The table of delay models."""

import difflib
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gnssmet.atmosphere import blind_models as navigation
from gnssmet.atmosphere import surface_models as surface
from gnssmet.atmosphere.blind_models import (
    Column,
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
)
from gnssmet.atmosphere.surface_models import saastamoinen_zhd, saastamoinen_zwd
from gnssmet.atmosphere.water import weighted_mean_temperature
from gnssmet.core.arrays import FloatArray, Floats
from gnssmet.core.errors import InputError


class SurfaceConditions(NamedTuple):
    """Places, days, and the air there; arrays that broadcast together."""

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
    """False where its formulas were recalled, and not seen in any source."""
    column: Callable[[SurfaceConditions], Column] | None = None
    """For the UNB family: the air and the mean temperature that go with the delays."""


def column_model(
    source: str, column: Callable[[SurfaceConditions], Column], measured: bool = False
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


def _wet(
    source: str,
    zwd_m: Callable[[SurfaceConditions], FloatArray],
    parts: tuple[str, ...] = ("zwd_m",),
) -> DelayModel:
    def zenith(air: SurfaceConditions) -> Delays:
        return _split(saastamoinen_zhd(air.pressure_hpa, air.lat_deg, air.altitude_m), zwd_m(air))

    return DelayModel(source, zenith, parts)


def _moist(air: SurfaceConditions) -> tuple[FloatArray, FloatArray]:
    return air.temperature_k, air.vapour_hpa


def _when(air: SurfaceConditions) -> tuple[FloatArray, FloatArray, FloatArray]:
    return air.lat_deg, air.altitude_m, air.day_of_year


def _rates(air: SurfaceConditions) -> SeaLevel:
    return sea_level(air.lat_deg, winter(air.lat_deg, air.day_of_year))


def _hopfield(air: SurfaceConditions) -> Delays:
    dry_m = surface.hopfield_zhd(air.pressure_hpa, air.temperature_k)
    return _split(dry_m, surface.hopfield_zwd(*_moist(air)))


def _askne_nordius_m(air: SurfaceConditions) -> FloatArray:
    tm_k = weighted_mean_temperature(air.temperature_k)
    return surface.askne_nordius_zwd(air.vapour_hpa, tm_k, _rates(air).vapour_decrease)


def _unb3_surface(air: SurfaceConditions) -> Column:
    start = air.pressure_hpa, air.temperature_k, air.vapour_hpa
    return column_above(*start, _rates(air), air.lat_deg, air.altitude_m)


DELAY_MODELS: dict[str, DelayModel] = {
    "saastamoinen": _wet(
        "Saastamoinen 1973; Davis et al. 1985",
        lambda air: saastamoinen_zwd(*_moist(air)),
        ("zhd_m", "zwd_m"),
    ),
    "hopfield": DelayModel("Hopfield 1969, 1972", _hopfield),
    "baby": replace(
        _wet("Baby et al. 1988", lambda air: surface.baby_wet_m(*_moist(air))), checked=False
    ),
    "askne-nordius": _wet("Askne and Nordius 1987", _askne_nordius_m),
    "berman70": _wet("Berman 1976", lambda air: surface.berman_70_m(*_moist(air))),
    "berman74": _wet(
        "Berman 1976", lambda air: surface.berman_ratio_m(*_moist(air), surface.BERMAN_74)
    ),
    "berman-tmod": _wet(
        "Berman 1976", lambda air: surface.berman_ratio_m(*_moist(air), surface.BERMAN_TMOD)
    ),
    "callahan": _wet("Callahan 1973", lambda air: surface.callahan_m(*_moist(air))),
    "chao": _wet("Chao 1973", lambda air: surface.chao_m(*_moist(air))),
    "ifadis": _wet("Ifadis 1986", lambda air: surface.ifadis_m(air.pressure_hpa, *_moist(air))),
    "unb98zw": _wet("Mendes and Langley 1998", lambda air: surface.unb98zw_m(air.vapour_hpa)),
    "unb3-surface": column_model("Collins and Langley 1999", _unb3_surface, measured=True),
    "unb3": column_model("Collins and Langley 1999", lambda air: unb3(*_when(air))),
    "unb3m": column_model("Leandro, Santos and Langley 2006", lambda air: unb3m(*_when(air))),
    "rtca": DelayModel(
        "RTCA DO-229",
        lambda air: _split(*navigation.rtca_m(*_when(air))),
        measured=False,
        factor=black_eisner_factor,
    ),
    "nato": DelayModel(
        "NATO STANAG 4294",
        lambda air: _total(navigation.nato_m(air.altitude_m)),
        parts=("ztd_m",),
        measured=False,
        factor=navigation.nato_factor,
        checked=False,
    ),
    "waas1995": DelayModel(
        "DeCleene 1995",
        lambda air: _total(navigation.first_waas_m(*_when(air))),
        parts=("ztd_m",),
        measured=False,
        factor=navigation.first_waas_factor,
        checked=False,
    ),
}
ALIASES = {"mops": "rtca", "unb3rtca": "rtca", "unb3sfcmet": "unb3-surface"}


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


MAPPING_FUNCTIONS: dict[str, MappingFunction] = {"gmf": gmf, "niell": niell}
