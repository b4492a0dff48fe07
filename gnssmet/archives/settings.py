"""The `[fetch]` section."""

from gnssmet.core.settings import Section


class FetchSettings(Section):
    """What `gnssmet fetch` downloads."""
