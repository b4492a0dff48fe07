"""The contract of an interpolator, so that gridding, sampling and scoring are written once."""

from typing import NamedTuple, Protocol

from gnssmet.core.arrays import BoolArray, FloatArray
from gnssmet.maps.readings import Readings, Snapshot


class Estimate(NamedTuple):
    """IPW at some points; NaN where an interpolator gives none."""

    ipw_mm: FloatArray
    """M3: from zenith values and paths."""
    sigma_mm: FloatArray
    m2_mm: FloatArray
    """M2: from zenith values alone."""


class Field(Protocol):
    """An interpolator fitted to one snapshot."""

    @property
    def used(self) -> BoolArray:
        """The snapshot's stations that were not rejected as outliers."""

    @property
    def converged(self) -> bool:
        """Whether the fit of its parameters, if it has any, reached its optimum."""

    def predict(self, xyz_m: FloatArray) -> Estimate:
        """At rows of x, y and height above sea level. Single precision asks for no more."""

    def left_out(self) -> Estimate:
        """Each station's value as the others predict it, with the sigma of the difference.

        That is the sigma of `predict` and the station's own, without errors that they share.
        Stations at the same site are left out together.
        """


class Interpolator(Protocol):
    """A method of mapping."""

    smooth: bool
    """Whether its fields are smooth enough to be gridded from a coarse lattice."""

    def __init__(self, readings: Readings):
        """The readings hold the hours around the snapshots, for fitting parameters."""

    @property
    def converged(self) -> bool:
        """Whether the fits of all its fields so far reached their optimum."""

    def fit(self, snapshot: Snapshot) -> Field:
        """The field during a snapshot. Several threads may ask at once."""
