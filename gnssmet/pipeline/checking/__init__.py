"""What the inputs hold, what they lack, and what that costs; nothing is solved or written."""

from gnssmet.pipeline.checking.report import check

__all__ = ["check"]
