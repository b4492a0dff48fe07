"""The report's page: its content, and the run's warnings, inputs and settings."""

from collections.abc import Mapping, Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
from markupsafe import Markup

from gnssmet.core.record import RunRecord

MAX_INPUTS = 500
# These have no part in a run, or name the user's folders.
UNSHOWN_SETTINGS = ("format_version", "inputs", "simulation", "fetch")

SCRIPTS = ("packing", "scales", "field", "sites", "backdrop", "camera", "map", "series", "sky")
"""They define the views and start nothing, so that another page can use them too."""


class Tab(NamedTuple):
    """A part of the report that stands beside the map."""

    key: str
    """A word for its element's id and for its address, report.html#key."""
    title: str
    html: str
    """May hold a style, and a module script that uses the report's. Images must be data: URLs."""


def report_page(record: RunRecord, content: Mapping[str, Any], tabs: Sequence[Tab] = ()) -> str:
    """The text of report.html, from what `report_content` gave."""
    return (
        templates()
        .get_template("page.html")
        .render(
            content,
            record=record,
            tabs=tabs,
            # A report is mailed, so it names the files but not the user's folders.
            inputs=[(Path(f.path).name, f.format) for f in record.inputs[:MAX_INPUTS]],
            shown_settings={k: v for k, v in record.settings.items() if k not in UNSHOWN_SETTINGS},
        )
    )


def templates() -> jinja2.Environment:
    """Of the files in assets/. `asset(name)` gives one's text, and `scripts` lists the views."""
    assets = files(__package__) / "assets"
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda name: (assets / name).read_text("utf-8")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.globals["asset"] = lambda name: Markup((assets / name).read_text("utf-8"))
    environment.globals["scripts"] = SCRIPTS
    return environment
