"""The interpolators by name."""

from collections.abc import Callable

from gnssmet.maps.interpolator import Interpolator
from gnssmet.maps.kriging import KrigingInterpolator
from gnssmet.maps.linear import LinearInterpolator
from gnssmet.maps.readings import Readings

INTERPOLATORS: dict[str, Callable[[Readings], Interpolator]] = {
    "kriging": KrigingInterpolator,
    "linear": lambda _: LinearInterpolator(),
}
"""Each is given the readings of the hours around its snapshots, to learn from."""
