"""The report's tab for the 3-D field, made from the files that the tomography wrote."""

import base64
import csv
from collections.abc import Callable, Collection
from importlib.resources import files as package_files
from pathlib import Path

import jinja2

from gnssmet.formats.vapour_file import (
    ANIMATION,
    LAYERS,
    PROFILES,
    SCORES,
    SECTION,
    VAPOUR,
    read_description,
)

PICTURES = {
    ANIMATION: "A layer and the section through time",
    LAYERS: "Vapour density in layers",
    SECTION: "A vertical section, its sigma, and the variance that the observations removed",
    PROFILES: "Profiles of wet refractivity with their 95 % interval",
}


def tomography_tab(current: Callable[[str], Path], files: Collection[str]) -> str:
    """HTML for a run with these files, each at its `current` path; empty if it has no field."""
    present = [name for name in files if current(name).is_file()]
    if VAPOUR not in present:
        return ""
    scores = current(SCORES).read_text("utf-8").splitlines() if SCORES in present else []
    pictures = {
        text: _data_url(current(name)) for name, text in PICTURES.items() if name in present
    }
    template = (package_files(__package__) / "assets/tomography.html").read_text("utf-8")
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    return environment.from_string(template).render(
        about=read_description(current(VAPOUR)),
        pictures=pictures,
        scores=list(csv.DictReader(scores)),
    )


def _data_url(path: Path) -> str:
    return f"data:image/{path.suffix[1:]};base64,{base64.b64encode(path.read_bytes()).decode()}"
