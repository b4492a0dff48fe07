"""Writing the finished days into the run's files, one after another."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from gnssmet.core.water import Water
from gnssmet.formats.csv_writer import csv_blocks
from gnssmet.formats.water_file import read_water, write_water
from gnssmet.pipeline.day import Day
from gnssmet.pipeline.folder import Update
from gnssmet.pipeline.inputs import Inputs
from gnssmet.pipeline.multipath import corrected_slants, update_stacks
from gnssmet.pipeline.quality import multipath_figures


def assemble(
    days: Sequence[Day], inputs: Inputs, change: Update
) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """Stage the solved files. Returns the run's summary, and each day's multipath figures."""
    stacks, figures = update_stacks(days, inputs, change), []
    stations: set[str] = set()
    slants, times = 0, []
    with (
        write_water(change.staging / "solution.nc") as solution,
        (change.staging / "zenith.csv").open("wb") as zenith_csv,
        (change.staging / "slants.csv").open("wb") as slants_csv,
    ):
        for index, (day, water) in enumerate(zip(days, _joined(days), strict=True)):
            if stacks and day.settings.retrieval.multipath:
                water = replace(
                    water, slants=corrected_slants(water.slants, water.stations, day.date, stacks)
                )
            figures.append(multipath_figures(water.slants))
            solution.append(water)
            zenith_csv.writelines(csv_blocks(water.zenith, header=not index))
            slants_csv.writelines(csv_blocks(water.slants, header=not index))
            stations.update(water.stations["station"])
            slants += len(water.slants)
            times += list(water.zenith["time"].iloc[[0, -1]]) if len(water.zenith) else []
    span = {"start": times[0].isoformat(), "end": times[-1].isoformat()}
    return {"stations": sorted(stations), **span, "slants": slants}, figures


def _joined(days: Sequence[Day]) -> Iterator[Water]:
    """The days in turn. Two days both hold their common midnight, which gets their mean."""
    carried = None
    for day, following in zip(days, [*days[1:], None], strict=True):
        water = read_water(day.path)
        zenith = water.zenith
        if carried is not None:
            opening = zenith["time"] == day.kept[0]
            midnight = pd.concat([zenith[opening], carried]).groupby("station", as_index=False)
            means = {
                name: "mean" if zenith[name].dtype.kind == "f" else "first"
                for name in zenith.columns[1:]
            }
            zenith = pd.concat([midnight.agg(means), zenith[~opening]])
        carried = None
        if following and following.kept[0] == day.kept[1]:
            closing = zenith["time"] == day.kept[1]
            carried, zenith = zenith[closing], zenith[~closing]
        yield replace(water, zenith=zenith)
