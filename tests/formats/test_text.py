import bz2
import csv
import gzip
import io
import zipfile

import ncompress
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gnssmet import InputError
from gnssmet.core.notices import collect
from gnssmet.formats import source as sources
from gnssmet.formats.csv_writer import csv_blocks
from gnssmet.formats.fixed_width import (
    Lines,
    Number,
    Text,
    character_matrix,
    format_fixed,
    format_rows,
    parse_fixed,
    station_codes,
)
from gnssmet.formats.netcdf import open_foreign_netcdf
from gnssmet.formats.profiles import model_netcdf
from gnssmet.formats.records import parse_records
from tests.raytracing.atmospheres import write_model


@given(st.lists(st.integers(-(10**12) + 1, 10**13 - 1), min_size=1))
def test_fixed_numbers_are_written_and_read_as_python_does(thousandths):
    values = np.array(thousandths) / 1000
    text = format_fixed(values, 3, 14)
    assert [row.tobytes().decode() for row in text] == [f"{value:14.3f}" for value in values]
    assert parse_fixed(text, 3)[0].tolist() == values.tolist()


@given(st.text("ab \n", max_size=40), st.integers(0, 9), st.integers(1, 20))
def test_lines_and_their_cells_are_those_of_the_split_text(text, column, width):
    lines, expected = Lines(text.encode()), text.encode().removesuffix(b"\n").split(b"\n")
    assert lines[:] == expected
    cells = lines.cells(np.arange(len(expected) + 2), column, width)
    assert [row.tobytes() for row in cells] == [
        line[column : column + width].ljust(width, b"\0") for line in [*expected, b"", b""]
    ]


def test_what_is_not_a_whole_number_in_its_columns_is_not_read():
    values, bad = parse_fixed(
        character_matrix([b"  -.500", b"", b" 12.3", b"1 2.000", b"1-2.000", b"*******"], 7), 3
    )
    np.testing.assert_array_equal(values, [-0.5] + [np.nan] * 5)
    assert bad.tolist() == [False, False, True, True, True, True]


def test_csv_keeps_names_as_text_and_leaves_missing_values_empty():
    names = ["=1+1", 'a,"b"', "Zürich 1", "0759"]
    time = pd.to_datetime(["2021-01-01T00:00:30"] * 4)
    table = pd.DataFrame({"station": names, "time": time, "swd_m": [-1e-9, -0.25, np.nan, 12.0]})
    rows = list(csv.reader(io.StringIO(b"".join(csv_blocks(table)).decode())))
    assert [row[0] for row in rows] == ["station", "'=1+1", *names[1:]]
    assert [row[2] for row in rows[1:]] == ["0.000000", "-0.250000", "", "12.000000"]
    assert rows[1][1] == "2021-01-01T00:00:30"


def zipped(data):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("member", data)
    return buffer.getvalue()


@pytest.mark.parametrize(
    "pack", [bytes, gzip.compress, bz2.compress, lambda data: ncompress.compress(data), zipped]
)
def test_a_file_past_the_size_limit_is_refused(tmp_path, monkeypatch, pack):
    monkeypatch.setattr(sources, "MAX_BYTES", 200_000)
    (tmp_path / "big").write_bytes(pack(b"0" * 3_000_000))
    with pytest.raises(InputError, match="the limit for one file"):
        sources.sources_in(tmp_path / "big")[0].read()


def test_unpacking_stops_at_the_limit_of_a_kind_of_file(tmp_path):
    (tmp_path / "big").write_bytes(gzip.compress(b"0" * 5_000_000)[:-8] + b"damaged!")
    with pytest.raises(InputError, match="more than 1 MiB, the limit for a table"):
        sources.Source(tmp_path / "big").read(sources.Limit(1 << 20, "a table"))


@given(st.lists(st.floats(-2e4, 2e4) | st.floats(), min_size=1), st.integers(1, 3))
def test_a_number_keeps_its_width_and_is_right_or_marked_missing(values, decimals):
    with collect() as notices, np.errstate(over="ignore"):
        text = b"".join(
            format_rows(pd.DataFrame({"x": values}), [Number("x", 7, decimals, 1, "?")])
        )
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
    assert b"".join(format_rows(rows, [Text("name", 4)])) == b"a?%=\n?   \n"


def test_a_slip_in_a_reader_is_not_blamed_on_the_file(tmp_path, monkeypatch):
    source = sources.Source(write_model(tmp_path / "m.nc"))
    with pytest.raises(KeyError):
        parse_records(source, [(1, "a line")], {}.__getitem__)
    with pytest.raises(InputError, match="cannot be read"), open_foreign_netcdf(source) as file:
        file["absent"]
    monkeypatch.setattr(model_netcdf, "AXES", {})
    with pytest.raises(KeyError):
        model_netcdf.read_model_netcdf(source)
