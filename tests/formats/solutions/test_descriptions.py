"""A damaged line that says how the rows are meant is named, though no row is lost."""

import pytest

from tests.formats.reading import read, said
from tests.formats.solutions import writers as w

FACTS = (
    " TIME SYSTEM                   UTC",
    " SOURCE OF MET/DATA            OBS",
    " TROPO PARAMETER NAMES         TROTOT STDDEV TGNTOT TGETOT TROWET  PRESS",
    " TROPO PARAMETER UNITS          1e+03  1e+03  1e+03  1e+03  1e+03      1",
    " GEOID MODEL",
)
TRO, COST = w.sinex_tro(w.delays(), facts=FACTS), w.cost716(w.delays(), "GINAN")
METUTIL = w.metutil(w.delays(), "bute0390.24m")
CASES = {
    "time system cut": (TRO, 3, lambda line: line[:9]),
    "source without its value": (TRO, 4, lambda line: line[:25]),
    "source garbled": (TRO, 4, lambda line: "q@~&^" * 7),
    "names cut": (TRO, 5, lambda line: line[:45]),
    "units cut": (TRO, 6, lambda line: line[:45]),
    "unit garbled": (TRO, 6, lambda line: line.replace("1e+03", "1e+0q", 1)),
    "units zeroed": (TRO, 6, lambda line: "\0" * len(line)),
    "software cut": (COST, 7, lambda line: line[:20]),
    "software garbled": (COST, 7, lambda line: "q@~&^" * 7),
    "input files cut": (METUTIL, 3, lambda line: line[:20]),
    "input label cut": (METUTIL, 3, lambda line: line[:9]),
}


@pytest.mark.parametrize("case", CASES)
def test_it_is_named_and_the_delays_are_read(case, notices):
    text, number, damage = CASES[case]
    clean, lines = read(text).zenith, text.split("\n")
    assert not notices
    lines[number - 1] = damage(lines[number - 1])
    assert list(read("\n".join(lines)).zenith["ztd_m"]) == list(clean["ztd_m"])
    assert f"line {number} is" in said(notices)


def test_slants_of_which_only_some_are_measured_are_announced(notices):
    lines = COST.split("\n")
    name = next(n for n, line in enumerate(lines) if line.startswith("BUTE"))
    lines[name] += " (12 OF 340 SLANTS ONLY MODELLED)"
    read("\n".join(lines))
    assert "some slants of BUTE are only modelled" in said(notices)
