"""Writing a synthetic campaign."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from gnssmet.api.open_campaign import Campaign, open_campaign
from gnssmet.config.network import NETWORK_FILE, Overrides, PathLike, configure, find_network
from gnssmet.core.errors import InputError
from gnssmet.formats.format import SIMULATED
from gnssmet.simulation.files import write_campaign
from gnssmet.simulation.world import World
from gnssmet.storage.commit import new_results


def simulate(
    network: PathLike, out: PathLike | None = None, *, settings: Overrides | None = None
) -> Campaign:
    """Write the files that a network would record under a synthetic atmosphere, and the truth.

    `network` is a network.toml or a built-in name. `out` is the campaign's folder, by default
    `outputs/<name>-campaign`; an earlier campaign in it is replaced, and no other file is.
    `settings` overrides keys of network.toml, as in `{"simulation.hours": 6}`.
    """
    file = find_network(network)
    chosen = configure(file, None, settings)
    if not (chosen.settings.simulation.sites or chosen.settings.simulation.centre):
        remedy = "Set simulation.sites or simulation.centre; see docs/simulation.md."
        raise InputError("it does not say where to simulate", remedy, file)
    folder = Path(out or f"{chosen.default_folder}-campaign")
    world = World(chosen.settings.simulation)
    stated = chosen.settings.model_dump(
        mode="json", exclude={"inputs"}, exclude_unset=True, exclude_none=True
    )
    own_settings = file.resolve() == (folder / NETWORK_FILE).resolve()
    with new_results(folder, "campaign", keep=[NETWORK_FILE] if own_settings else []) as staging:
        lines = [f"# {SIMULATED}\n", *_toml_lines(stated)]
        (staging / NETWORK_FILE).write_text("".join(lines), "utf-8")
        with threadpool_limits(1, "blas"):  # the stations have a thread each
            write_campaign(world, staging)
    return open_campaign(folder)


def _toml_lines(tables: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    """Dotted keys. JSON's texts, numbers and lists are TOML's too."""
    for key, value in tables.items():
        name = prefix + (key if key.isascii() and key.isidentifier() else json.dumps(key))
        if isinstance(value, Mapping):
            yield from _toml_lines(value, f"{name}.")
        else:
            yield f"{name} = {json.dumps(value, ensure_ascii=False)}\n"
