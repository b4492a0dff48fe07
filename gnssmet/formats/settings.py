"""The `[reading]` section."""

from gnssmet.core.settings import Section


class ReadingSettings(Section):
    """What input files leave unsaid."""
