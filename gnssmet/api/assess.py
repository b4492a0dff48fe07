"""Scoring every delay model against ray-traced soundings."""

import json
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from gnssmet.assessment.summary import assess_models
from gnssmet.atmosphere.delay_models import DELAY_MODELS, DelayModel
from gnssmet.config.network import Network, Overrides, PathLike, configure, wanted_span
from gnssmet.core.errors import InputError
from gnssmet.core.notices import listed, warn
from gnssmet.formats.csv_writer import csv_blocks
from gnssmet.formats.format import Kind
from gnssmet.inputs.files import Inputs
from gnssmet.inputs.products import gps_day
from gnssmet.inputs.sondes import load_soundings, placed_soundings, screen_soundings
from gnssmet.inputs.survey import surveyed
from gnssmet.raytracing.rays import TraceRequest
from gnssmet.raytracing.sondes import trace_checked
from gnssmet.storage.commit import new_results

FORMAT_VERSION = 1


def assess(
    paths: PathLike | Iterable[PathLike],
    out: PathLike | None = None,
    *,
    pictures: bool = True,
    settings: Overrides | None = None,
) -> pd.DataFrame:
    """Score every delay model, and any calibrated grid among the paths, against soundings.

    Returns bias, scatter and RMS of model minus traced delay, ranked for each of ZHD, ZWD and ZTD.
    The other tables and the plots go into the folder `out`, by default `outputs/<name>`, and
    `attrs["files"]` names them. `attrs["tm"]` is the soundings' own regression for the setting
    `weather.tm`, or None. `attrs["notes"]` says which satellites gave the height errors, and what
    there were too few soundings for. See docs/assessment.md.
    """
    network = configure(paths, None, settings)
    with surveyed(network, (Kind.SOUNDINGS,), "sounding") as inputs:
        soundings, rejected = _traced_soundings(inputs, network)
        models = DELAY_MODELS | _calibrated_models(inputs, soundings)
        satellites_m, constellation = gps_day(inputs)
    assessment = assess_models(soundings, models, satellites_m)
    tables = assessment.tables

    files = {f"{name}.csv": b"".join(csv_blocks(table)) for name, table in tables.items()}
    if pictures:
        from gnssmet.display.assessment import assessment_pictures

        files |= assessment_pictures(assessment)
    notes = [f"The height errors are for {constellation}.", *assessment.notes]
    about = {"tm": assessment.tm, "notes": notes, "rejected": rejected}
    folder = Path(out) if out is not None else network.default_folder
    record = {"format_version": FORMAT_VERSION, **about}
    with new_results(folder, "assessment") as staging:
        (staging / "assessment.json").write_text(json.dumps(record, indent=1) + "\n")
        for name, content in files.items():
            (staging / name).write_bytes(content)
    tables["scores"].attrs = about | {"files": [str(folder / name) for name in files]}
    return tables["scores"]


def _traced_soundings(inputs: Inputs, network: Network) -> tuple[pd.DataFrame, dict[str, int]]:
    """The soundings that have a position and pass quality control, and why others fail."""
    soundings = load_soundings(inputs, wanted_span(network.settings), network.settings.reading)
    wanted = ~soundings.launches["station"].isin(network.settings.stations.exclude)
    if not wanted.any():
        remedy = "Check time.start, time.end and stations.exclude."
        raise InputError("The settings leave no sounding", remedy)
    soundings = placed_soundings(soundings.take(np.flatnonzero(wanted)))
    checked, rejected = screen_soundings(soundings)
    return trace_checked(soundings.launches, checked, TraceRequest()), rejected


def _calibrated_models(inputs: Inputs, soundings: pd.DataFrame) -> dict[str, DelayModel]:
    """Each under its file's name, or its whole path where that name is taken."""
    files, models = inputs.of_kind(Kind.CALIBRATED_GRID), {}
    uses = Counter([*DELAY_MODELS, *(file.source.name for file in files)])
    for file in files:
        name = file.source.name if uses[file.source.name] == 1 else str(file.source.path)
        climate = file.load()
        inside = climate.lattice.contains(*soundings[["lat_deg", "lon_deg"]].to_numpy().T)
        if not inside.all():
            outside = listed(soundings["station"][~inside].unique())
            warn("assessment", f"The grid {name} does not reach {outside}; there it is UNB3m.")
        models[name] = climate.model
    return models
