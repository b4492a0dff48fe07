"""A regional climatology: UNB3m's five values on a grid, as in UNBw (Leandro et al. 2009)."""

from dataclasses import dataclass, fields

import numpy as np

from gnssmet.atmosphere.blind_models import AirColumn, SeaLevel, sea_level, unb_column, winter
from gnssmet.atmosphere.delay_models import DelayModel, column_model
from gnssmet.atmosphere.lattice import Lattice
from gnssmet.core.arrays import FloatArray, Floats

QUANTITIES = tuple(field.name for field in fields(SeaLevel))
# Floors that keep the column's formulas defined, whatever the corrections.
MINIMUM = {"humidity_pct": 1.0, "lapse_k_km": 1.0, "vapour_decrease": 0.0}


def annual_terms(day_of_year: Floats) -> FloatArray:
    """What a mean and an amplitude are multiplied by, along a new last axis.

    The phase is the northern one everywhere, so southern amplitudes have the opposite sign.
    """
    season = winter(0.0, day_of_year)
    return np.stack([np.ones_like(season), -season], axis=-1)


def unb3m_nodes(lattice: Lattice) -> FloatArray:
    """UNB3m's means and amplitudes on (quantity, term, node)."""
    lat_deg = np.repeat(lattice.lat_deg, lattice.columns)
    mean, in_july = (
        np.array(list(vars(sea_level(lat_deg, season)).values()))
        for season in (0.0, -np.sign(lat_deg))
    )
    return np.stack([mean, in_july - mean], axis=1)


@dataclass(frozen=True)
class RegionalClimate:
    """UNB3m with corrections. They are zero on the grid's rim, and beyond it."""

    lattice: Lattice
    corrections: FloatArray
    """On (quantity of QUANTITIES, mean or amplitude, node)."""

    def sea_level(self, lat_deg: Floats, lon_deg: Floats, day_of_year: Floats) -> SeaLevel:
        """The five values at sea level."""
        node, weight = self.lattice.corners(lat_deg, lon_deg)
        weight = weight * self.lattice.contains(lat_deg, lon_deg)[..., None]
        usual, terms = sea_level(lat_deg, winter(lat_deg, day_of_year)), annual_terms(day_of_year)
        values = []
        for name, correction in zip(QUANTITIES, self.corrections, strict=True):
            here = np.moveaxis(np.sum(correction[:, node] * weight, axis=-1), 0, -1)
            value = getattr(usual, name) + np.sum(here * terms, axis=-1)
            values.append(np.maximum(value, MINIMUM.get(name, -np.inf)))
        return SeaLevel(*values)

    def column(
        self, lat_deg: Floats, lon_deg: Floats, altitude_m: Floats, day_of_year: Floats
    ) -> AirColumn:
        """The air and zenith delays at a height above sea level."""
        return unb_column(self.sea_level(lat_deg, lon_deg, day_of_year), lat_deg, altitude_m)

    @property
    def model(self) -> DelayModel:
        """The grid as one of the delay models."""
        return column_model("a grid after Leandro et al. 2009", lambda air: self.column(*air[:4]))
