"""Humidity, refractivity, zenith models, mapping functions and weather sources.

The names in `__all__` are public, and are the functions that a run itself uses. They take numbers,
lists or arrays, which broadcast together, and give numpy values; NaN in gives NaN out. A `time` is
an ISO 8601 string, a datetime or a datetime64. Each argument's name ends in its unit:
`altitude_m` is above sea level, and `elevation_deg` is the satellite's geometric one. A value that
is impossible in its unit, such as a pressure in Pa or a temperature in °C, raises `InputError`.
"""

from gnssmet.atmosphere.blind_models import unb3m
from gnssmet.atmosphere.gpt import gpt_pressure_temperature
from gnssmet.atmosphere.mapping import (
    gmf_mapping,
    gradient_mapping,
    niell_mapping,
    vmf1_mapping,
    vmf3_mapping,
)
from gnssmet.atmosphere.surface_models import (
    askne_nordius_zwd,
    hopfield_zhd,
    hopfield_zwd,
    saastamoinen_zhd,
    saastamoinen_zwd,
)
from gnssmet.atmosphere.thermodynamics import (
    hydrostatic_refractivity,
    saturation_vapour_pressure_hpa,
    vapour_pressure_hpa,
    virtual_temperature_k,
    wet_refractivity,
)
from gnssmet.atmosphere.water import pwv_conversion_factor, weighted_mean_temperature
from gnssmet.core.arguments import with_unit_checks

__all__ = [
    "askne_nordius_zwd",
    "gmf_mapping",
    "gpt_pressure_temperature",
    "gradient_mapping",
    "hopfield_zhd",
    "hopfield_zwd",
    "hydrostatic_refractivity",
    "niell_mapping",
    "pwv_conversion_factor",
    "saastamoinen_zhd",
    "saastamoinen_zwd",
    "saturation_vapour_pressure_hpa",
    "unb3m",
    "vapour_pressure_hpa",
    "virtual_temperature_k",
    "vmf1_mapping",
    "vmf3_mapping",
    "weighted_mean_temperature",
    "wet_refractivity",
]

globals().update(with_unit_checks(globals()))
