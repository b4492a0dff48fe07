"""Kriging for plain arrays: the checks and the projection around the maps' own code."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from gnssmet.core.arrays import FloatArray
from gnssmet.core.errors import InputError
from gnssmet.core.notices import listed, warn
from gnssmet.maps.biases import OFFSET_SIGMA_MM
from gnssmet.maps.hyperparameters import fit_hyperparameters
from gnssmet.maps.kriging import KrigedField
from gnssmet.maps.measurements import Screened
from gnssmet.maps.plane import MAX_RADIUS_KM, Plane
from gnssmet.maps.readings import MIN_STATIONS, Snapshot
from gnssmet.maps.settings import MAX_ALTITUDE_M, MIN_ALTITUDE_M

# Wide enough for anything measured, and narrow enough to catch fill values such as −99.9 or 999.
VALID_RANGES = {
    "lat_deg": (-90, 90),
    "lon_deg": (-360, 360),
    "altitude_m": (MIN_ALTITUDE_M, MAX_ALTITUDE_M),
    "ipw_mm": (-9, 150),
}
MIN_WETTEST_MM = 0.1  # a judgement: in metres, even tropical IPW stays below it


class Kriging:
    """Interpolates one epoch of precipitable water (IPW, PWV) in position and height.

    This is the kriging of `gnssmet map`. IPW is modelled as a level that falls exponentially with
    height, times one plus two Matérn 3/2 random fields: anisotropic weather systems, and local
    variation that grows with the relief. Distances are taken in a transverse Mercator plane about
    the stations, so a regional network may lie anywhere, also across the date line or a pole.

    There is nothing to tune. `fit` estimates these parameters by maximum a posteriori, with
    log-normal priors; with few stations they stay near the priors' medians.

    | Parameter | Prior median |
    |---|---|
    | scale height | 2.2 km |
    | weather systems: amplitude, length, depth | 15 % of IPW, 200 km (isotropic), 2 km |
    | local variation: amplitude, growth with height, length | 2 % of IPW, 10 % per km, 15 km |
    | nugget (what no neighbour shares) | 0.3 mm |

    Among five or more stations, one whose leave-one-out residual exceeds both 5σ and 20 % of the
    median IPW (at least 3 mm, at most 10 mm) is left out, with a `GnssmetWarning`.
    Arguments may be arrays, lists or Series, and are matched by position, not by index.
    Input that cannot be used raises `InputError`.

    Five stations, one of them on a mountain; then a valley and a summit between them:

    >>> kriging = Kriging().fit(
    ...     lat_deg=[48.0, 48.9, 48.5, 47.7, 48.3],
    ...     lon_deg=[7.8, 8.4, 9.9, 9.2, 8.6],
    ...     altitude_m=[250, 120, 500, 400, 1100],
    ...     ipw_mm=[27.1, 28.4, 23.2, 24.9, 18.0],
    ... )
    >>> ipw_mm, sigma_mm = kriging.predict(48.2, 8.8, [300, 1000])
    >>> ipw_mm.round(1), sigma_mm.round(1)
    (array([26.1, 18.7]), array([0.8, 1.1]))
    """

    def __init__(self) -> None:
        self._fitted: tuple[Plane, KrigedField] | None = None

    def fit(
        self, lat_deg: ArrayLike, lon_deg: ArrayLike, altitude_m: ArrayLike, ipw_mm: ArrayLike
    ) -> Self:
        """Fit to three or more stations, replacing any earlier fit, and return the estimator.

        Each argument has one value a station. `altitude_m` is the height above sea level.
        """
        self._fitted = None
        given = _checked(lat_deg=lat_deg, lon_deg=lon_deg, altitude_m=altitude_m, ipw_mm=ipw_mm)
        if len({array.shape for array in given.values()}) > 1:
            raise InputError(f"The lengths differ: {_shapes(given)}", "Give one value a station.")
        lat, lon, altitude, ipw = (array.ravel() for array in given.values())
        if len(ipw) < MIN_STATIONS:
            raise InputError(f"Kriging needs {MIN_STATIONS} or more stations, and got {len(ipw)}")
        if 0 < ipw.max() < MIN_WETTEST_MM:
            raise InputError(f"ipw_mm is at most {ipw.max():g}", "Give millimetres, not metres.")
        plane = Plane.for_network("local", lat, lon)
        if not plane.is_regional(lat, lon):
            cause = f"Some stations lie over {MAX_RADIUS_KM:,.0f} km from the network's centre"
            raise InputError(cause, "Fit one region at a time.")
        snapshot = Snapshot.of_values(np.column_stack([plane.project(lat, lon), altitude]), ipw)
        field = KrigedField(snapshot, fit_hyperparameters([Screened.of(snapshot)]))
        if not field.converged:
            warn("map", "The fit of the kriging parameters did not converge; distrust the sigma.")
        if len(outliers := np.flatnonzero(~field.used)):
            where = f"index {listed(outliers)}"
            warn("map", f"Left out as outliers, far from their neighbours' IPW: {where}.")
        self._fitted = plane, field
        return self

    def predict(
        self, lat_deg: ArrayLike, lon_deg: ArrayLike, altitude_m: ArrayLike
    ) -> tuple[FloatArray, FloatArray]:
        """IPW above some points, and its standard deviation, both in mm.

        The arguments broadcast, and the results have their shape. The sigma includes the variation
        that the stations do not resolve, the nugget, and 0.3 mm for a site's steady offset, but no
        error that they all share. Outside the network the value tends to the stations' mean
        profile, and the sigma grows.
        """
        if self._fitted is None:
            raise InputError("This Kriging is not fitted", "Call fit before predict.")
        plane, field = self._fitted
        given = _checked(lat_deg=lat_deg, lon_deg=lon_deg, altitude_m=altitude_m)
        try:
            lat, lon, altitude = np.broadcast_arrays(*given.values())
        except ValueError:
            cause = f"The lengths differ: {_shapes(given)}"
            raise InputError(cause, "Give shapes that broadcast.") from None
        xyz_m = np.column_stack([plane.project(lat.ravel(), lon.ravel()), altitude.ravel()])
        if not np.isfinite(xyz_m).all():
            cause = "Some points lie too far from the stations to be projected"
            raise InputError(cause, "Give latitude first, then longitude.")
        ipw_mm, sigma_mm, _ = field.predict(xyz_m)
        # One epoch hardly shows the stations' offsets, which few close pairs reveal.
        sigma_mm = np.hypot(sigma_mm, OFFSET_SIGMA_MM)
        return ipw_mm.reshape(lat.shape)[()], sigma_mm.reshape(lat.shape)[()]


def _checked(**arguments: ArrayLike) -> dict[str, FloatArray]:
    """Each argument as floats within its valid range. A masked value counts as NaN."""
    arrays: dict[str, FloatArray] = {}
    for name, values in arguments.items():
        try:
            array: FloatArray = np.ma.asarray(values, float).filled(np.nan)
        except (TypeError, ValueError) as error:
            raise InputError(f"{name} is not an array of numbers ({error})") from None
        low, high = VALID_RANGES[name]
        if len(missing := np.flatnonzero(np.isnan(array))):
            raise InputError(f"{name} is NaN at index {listed(missing)}", "Drop those points.")
        if len(outside := np.flatnonzero((array < low) | (array > high))):
            cause = f"{name} is {array.flat[outside[0]]:g} at index {outside[0]}"
            remedy = f"It must lie between {low:g} and {high:g}; check units and argument order."
            raise InputError(cause, remedy)
        arrays[name] = array
    return arrays


def _shapes(arrays: dict[str, FloatArray]) -> str:
    return ", ".join(f"{name} has shape {array.shape}" for name, array in arrays.items())
