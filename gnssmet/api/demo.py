"""A simulated network, run from end to end."""

from pathlib import Path

from gnssmet.api.open_run import Run
from gnssmet.api.run import run
from gnssmet.api.simulate import simulate
from gnssmet.config.network import Overrides, PathLike, built_in_networks, configure, nested

DEMO_NETWORK = "baden-wuerttemberg"


def demo(
    out: PathLike | None = None,
    *,
    preset: str | None = None,
    settings: Overrides | None = None,
    pictures: bool = True,
) -> Run:
    """Simulate the built-in network, then run it. Needs no files and no network.

    `out` is the run folder, by default `outputs/demo`; the simulated files go to its subfolder
    `campaign`. The other arguments are those of `run`, and `settings` takes `simulation.*` too.
    """
    folder, network = Path(out or "outputs/demo"), built_in_networks()[DEMO_NETWORK]
    configure(network, preset, settings)  # a bad setting is reported before any work
    simulation = {"simulation": nested(settings or {}).get("simulation", {})}
    campaign = simulate(network, folder / "campaign", settings=simulation)
    return run(campaign, folder, preset=preset, settings=settings, pictures=pictures)
