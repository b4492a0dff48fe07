"""The interpolators by name."""

from collections.abc import Callable

from gnssmet.maps.interpolator import Interpolator
from gnssmet.maps.kriging.interpolator import Kriging
from gnssmet.maps.linear import Linear
from gnssmet.maps.readings import Readings

INTERPOLATORS: dict[str, Callable[[Readings], Interpolator]] = {
    "kriging": Kriging,
    "linear": lambda _: Linear(),
}
"""Each is given the readings of the hours around its snapshots, to learn from."""
