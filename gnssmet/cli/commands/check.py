"""`gnssmet check`."""

from gnssmet.cli.options import Paths, Preset, Set, overrides
from gnssmet.cli.terminal import show_table, working


def command(paths: Paths, preset: Preset = None, settings: Set = None) -> None:
    """Say what was recognised, what is missing, and what that costs.

    The cost is in mm of IPW, at one sigma. Nothing is solved or written.

    Example: gnssmet check my-network/
    """
    from gnssmet.api.check import check

    with working():
        findings = check(paths, preset=preset, settings=overrides(settings))
    show_table(findings)
