"""`gnssmet validate`."""

from gnssmet.cli.options import RunFolder, Set, overrides
from gnssmet.cli.terminal import show_table, working


def command(run: RunFolder, settings: Set = None) -> None:
    """Score the maps by leaving out each station in turn.

    Example: gnssmet validate outputs/my-network
    """
    from gnssmet.pipeline.validating import validate

    with working():
        table = validate(run, settings=overrides(settings))
    show_table(table)
