"""A valid file of some format, and the ways in which one of its lines is damaged.

Each folder of formats lists its own in `damage_samples.py`, as `SAMPLES = {"label": Sample(...)}`.
"""

import re
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Sample:
    """What `gnssmet.read` makes of it is compared row by row; a Dataset has a row for each node."""

    text: str
    name: str = "file.txt"
    settings: dict = field(default_factory=dict)
    tables: tuple = (None,)
    """For the argument `table`."""
    cost: int = 1
    """The most rows that one line supplies."""
    heads: str = "(?!)"
    """Finds the lines on which any number of rows depend, such as an epoch's or a station's."""
    vital: str = "(?!)"
    """Finds the lines without which the file may be refused: its signature, or its headings."""
    filled: bool = False
    """Whether a lost row is replaced from its neighbours, as in a grid that must be whole."""


def _in_a_number(line, random, spoil):
    """Not in a name, since any name is a valid one."""
    numbers = list(re.finditer(r"(?<![\w.])\d+\.?\d*(?![\w.])", line))
    if not numbers:
        return line
    found = random.choice(numbers)
    return line[: found.start()] + spoil(found[0]) + line[found.end() :]


DAMAGE = {
    "garbage": lambda line, random: "".join(random.choices("@~&^qzj\xfe\xa7", k=len(line) + 3)),
    "zeros": lambda line, random: "\0" * len(line),
    "cut": lambda line, random: line[: int(len(line.rstrip()) * random.uniform(0.3, 0.55))],
    "letter": lambda line, random: _in_a_number(line, random, lambda text: text[:-1] + "q"),
    "overflow": lambda line, random: _in_a_number(line, random, lambda text: "*" * len(text)),
}
"""None of them turns a number into another number, which no reader could tell."""
