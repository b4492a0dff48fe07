"""The `[simulation]` section."""

from gnssmet.core.settings import Section


class SimulationSettings(Section):
    """A synthetic campaign, for `gnssmet simulate`."""
