"""The table of interpolators. A new one is a module, and a line here.

The choices of `map.method`, and all that `map`, `sample`, `validate` and `check` do with a
method, follow from this table. The contract is typed in `gnssmet.maps.interpolator`:

    interpolator = INTERPOLATORS[name](readings)  # the series of a day and the hours around it
    field = interpolator.fit(snapshot)            # once for each frame or epoch
    field.predict(xyz_m), field.left_out()        # each an Estimate; threads may call all three
"""

from dataclasses import dataclass
from pkgutil import resolve_name
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gnssmet.maps.interpolator import Interpolator
    from gnssmet.maps.readings import Readings


@dataclass(frozen=True)
class Method:
    """An interpolator by name, so that the settings can list it without importing scipy."""

    location: str
    """`module:class`."""
    uses_height: bool
    """If not, its maps need no terrain, and the commands say that heights are ignored."""
    geostatistical: bool = False
    """Whether it uses a snapshot's background and biases, and reaches beyond the stations."""

    def __call__(self, readings: "Readings") -> "Interpolator":
        """The interpolator for these readings."""
        factory: type[Interpolator] = resolve_name(self.location)
        return factory(readings)


INTERPOLATORS = {
    "kriging": Method(
        "gnssmet.maps.kriging:KrigingInterpolator", uses_height=True, geostatistical=True
    ),
    "linear": Method("gnssmet.maps.linear:LinearInterpolator", uses_height=False),
}
