"""Putting the page together."""

from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from markupsafe import Markup

from gnssmet.display.graticule import degrees_label
from gnssmet.display.report.backdrop import backdrop
from gnssmet.display.report.layers import Layers
from gnssmet.display.report.packing import describe, pack
from gnssmet.display.report.quality import station_rows, tiles
from gnssmet.display.report.series import Series
from gnssmet.display.sheet import Caption, span_label
from gnssmet.display.sky import CELLS, Skies
from gnssmet.geodesy.time import UNIX_EPOCH, seconds_since
from gnssmet.maps.region import Region

SKY_UNIT_MM = 0.1
MOST_INPUTS = 500
# These have no part in a run, or name the user's folders.
UNSHOWN_SETTINGS = ("format_version", "inputs", "simulation", "fetch")


def report_page(
    record: Mapping[str, Any],
    stations: pd.DataFrame,
    series: Series,
    skies: Skies,
    mapped: tuple[Region, Layers] | None,
) -> str:
    """The text of report.html for the content of run.json."""
    region, layers = mapped or (None, None)
    data = {
        "span": [float(seconds_since(time, UNIX_EPOCH)) for time in (series.start, series.end)],
        "stations": _stations(stations, series, skies),
        "sky": {"cells": CELLS, "unit": SKY_UNIT_MM, "scale": describe(skies.scale())},
        "map": layers and layers.data,
    }
    return _template().render(
        record=record,
        caption=Caption.of_run(record),
        span=span_label(series.start, series.end),
        backdrop=region and backdrop(region),
        thinning=(layers.notes if layers else [])
        + ["only some points of each series"] * series.thinned,
        sky_titles=skies.titles if skies.stations else (),
        tiles=tiles(record, series),
        rows=station_rows(record, series),
        # A report is mailed, so it names the files but not the user's folders.
        inputs=[(Path(f["path"]).name, f["format"]) for f in record["inputs"][:MOST_INPUTS]],
        shown_settings={k: v for k, v in record["settings"].items() if k not in UNSHOWN_SETTINGS},
        data=data,
    )


def _stations(stations: pd.DataFrame, series: Series, skies: Skies) -> list[dict[str, Any]]:
    with_sky, plots = set(skies.stations), len(skies.titles)
    return [
        {
            "name": row.station,
            "place": f"{degrees_label(round(row.lat_deg, 3), 'NS')} "
            f"{degrees_label(round(row.lon_deg, 3), 'EW')}, "
            f"{row.height_m:.0f} m above the ellipsoid",
            "sky": pack(skies.means_mm(row.station)[:plots], SKY_UNIT_MM)
            if row.station in with_sky
            else None,
            **series.of(row.station),
        }
        for row in stations.sort_values("station").itertuples()
    ]


def _template() -> jinja2.Template:
    assets = files(__package__) / "assets"
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.globals["asset"] = lambda name: Markup((assets / name).read_text("utf-8"))
    return environment.from_string((assets / "page.html").read_text("utf-8"))
