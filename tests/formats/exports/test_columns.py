import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from gnssmet.core.notices import collect
from gnssmet.formats.exports.columns import Number, Text, lines, station_codes


@given(st.lists(st.floats(-2e4, 2e4) | st.floats(), min_size=1), st.integers(1, 3))
def test_a_number_keeps_its_width_and_is_right_or_marked_missing(values, decimals):
    with collect() as notices, np.errstate(over="ignore"):
        text = b"".join(lines(pd.DataFrame({"x": values}), [Number("x", 7, decimals, 1, "?")]))
    for value, line in zip(values, text.decode().splitlines(), strict=True):
        assert len(line) == 7
        if line.strip() == "?":
            assert np.isnan(value) or (notices and abs(value) > 0.99 * 10 ** (5 - decimals))
        else:
            assert abs(float(line) - value) <= 0.5001 * 10**-decimals


@given(st.sets(st.text(max_size=12) | st.from_regex(r"AB[C_][D_1]0?", fullmatch=True), min_size=1))
def test_station_codes_are_distinct_words_that_fit(names):
    with collect():
        codes = station_codes(names, 4)
    assert len(set(codes.values())) == len(names)
    assert all(len(code) <= 4 and code.replace("_", "x").isalnum() for code in codes.values())
    assert all(codes[name] == name for name in names & {"ABCD", "ABC1"})


def test_text_cannot_break_a_line():
    rows = pd.DataFrame({"name": ["a\n%=ENDTRO", "é"]})
    assert b"".join(lines(rows, [Text("name", 4)])) == b"a?%=\n?   \n"
