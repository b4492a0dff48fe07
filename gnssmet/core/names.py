"""Station names: four upper-case characters, unless two stations would collide."""

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

# A judgement: ten times what the header coordinates of one station can differ by.
SAME_PLACE_M = 500.0
# Headers of one monument that are closer agree, whatever they call it (judgement).
SAME_MONUMENT_M = 10.0
LONG_NAME = re.compile(r"\w{4}\d\d[A-Z]{3}")


class StationId(NamedTuple):
    """A station as one file knows it."""

    name: str
    marker: str = ""
    """The fullest name in the file."""
    xyz_m: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """Zero where unknown."""
    tag: str = ""
    """The name of one of several stations that only their records tell apart."""


def domes_number(text: str) -> str:
    """The IERS DOMES number in a text, such as 14001M004; empty if there is none."""
    found = re.search(r"\b\d{5}[MS]\d{3}\b", text.upper())
    return found[0] if found else ""


def distinct_names(identities: Iterable[StationId]) -> dict[StationId, str]:
    """One name for each real station, whatever the order of the files."""
    groups: dict[str, list[list[StationId]]] = {}
    # Those with a position come first, so that the others can join them.
    for identity in sorted(set(identities), key=lambda i: (not any(i.xyz_m), i)):
        stations = groups.setdefault(identity.name, [])
        fitting = [s for s in stations if not any(are_namesakes(identity, other) for other in s)]
        fitting.sort(key=lambda station: station[0].marker != identity.marker)
        if fitting:
            fitting[0].append(identity)
        else:
            stations.append([identity])
    names: dict[StationId, str] = {}
    for short, stations in groups.items():
        full = [max((i.tag or i.marker or short for i in station), key=len) for station in stations]
        for number, station in enumerate(stations):
            told_apart = full[number] if full.count(full[number]) == 1 else f"{short}_{number + 1}"
            names |= dict.fromkeys(station, short if len(stations) == 1 else told_apart)
    return names


def are_namesakes(a: StationId, b: StationId) -> bool:
    """Whether two stations with the same four characters are different ones."""
    if a.tag and b.tag:
        return a.tag != b.tag
    apart_m = math.dist(a.xyz_m, b.xyz_m) if any(a.xyz_m) and any(b.xyz_m) else math.nan
    if apart_m > SAME_PLACE_M or a.marker == b.marker:
        return apart_m > SAME_PLACE_M
    (form, ours), (other_form, theirs) = _full_name(a.marker), _full_name(b.marker)
    if form != other_form or ours == theirs or form == "short":
        return False
    return form != "free" or not apart_m < SAME_MONUMENT_M


def _full_name(marker: str) -> tuple[str, str]:
    """The form of a name, and what counts in it. Only names of one form can be compared."""
    if LONG_NAME.fullmatch(marker):
        return "long", marker
    if domes := domes_number(marker):
        return "DOMES", domes
    letters = re.sub(r"[\W_]", "", marker)
    return "free" if len(letters) > 4 else "short", letters
