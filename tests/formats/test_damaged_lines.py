"""Damage any one line of a valid file: the rest is read rightly, and the line is named."""

import os
import re
from importlib import import_module
from pathlib import Path
from random import Random

import pandas as pd
import pytest
import xarray as xr

import gnssmet
from gnssmet.core.notices import collect
from gnssmet.formats.recognise import FORMATS, recognise
from gnssmet.formats.source import Source
from tests.formats.damage import DAMAGE

WITHOUT_LINES = re.compile("netCDF|GRIB|GeoTIFF|BUFR|multipath|calibrated grid|simulated truth")
SAMPLES = {
    label: sample
    for path in sorted(Path(__file__).parent.glob("*/damage_samples.py"))
    for label, sample in import_module(
        f"tests.formats.{path.parent.name}.{path.stem}"
    ).SAMPLES.items()
}
DEEP = os.environ.get("HYPOTHESIS_PROFILE") == "deep"
MOST_LINES, KINDS_A_LINE = (80, len(DAMAGE)) if DEEP else (14, 1)


def write(folder, sample, text):
    (folder / sample.name).write_bytes(text.encode("latin-1"))
    return folder / sample.name


def rows_of(path, sample):
    """Each table's rows by their hash, and the warnings."""
    rows = {}
    with collect() as notices:
        for table in sample.tables:
            found = gnssmet.read(path, table, settings=sample.settings)
            if isinstance(found, xr.Dataset):
                counters = [name for name in found.dims if name not in found.coords]
                found = found.to_dataframe().dropna(how="all").reset_index().drop(columns=counters)
            rows[table] = found.set_axis(pd.util.hash_pandas_object(found, index=False))
    return rows, [notice.message for notice in notices]


def only_in(these, those):
    """The rows that the others lack, each as the set of its known cells."""
    return [
        {(table, name, value) for name, value in row.items() if not pd.isna(value)}
        for table, rows in these.items()
        for row in rows[~rows.index.isin(those[table].index)].to_dict("records")
    ]


def fault_of(path, sample, clean, number, line):
    """What is amiss in the reading of a file whose line was damaged; nothing if all is well."""
    try:
        rows, messages = rows_of(path, sample)
    except gnssmet.InputError as error:
        return None if re.search(sample.vital, line) else f"the file is refused: {error}"
    lost, new = only_in(clean, rows), only_in(rows, clean)
    lost, new = [row for row in lost if row not in new], [row for row in new if row not in lost]
    wrong = [row for row in new if not any(row <= right for right in lost)]
    if len(wrong) > sample.filled * sample.cost:
        return (
            f"a value is wrong: {wrong[0] - min(lost or [set()], key=lambda r: len(wrong[0] - r))}"
        )
    heads_rows = re.search(f"{sample.heads}|{sample.vital}", line)
    if len(lost) > sample.cost and not heads_rows:
        return f"{len(lost)} rows are lost"
    # Where a heading is past recognition, the lines that have lost it may be named instead.
    named = r"lines? \d" if heads_rows else rf"lines? (\d+(, | and ))*{number}\b"
    if lost and not any(re.search(named, message) for message in messages):
        return f"{len(lost)} rows are lost, and the line is not named: {messages}"
    return None


@pytest.mark.parametrize("label", SAMPLES)
def test_a_damaged_line_costs_only_itself(tmp_path, label):
    sample, random, faults = SAMPLES[label], Random(label), []
    clean, _ = rows_of(write(tmp_path, sample, sample.text), sample)
    assert sum(map(len, clean.values())) > sample.cost, "the sample is too short to show anything"
    lines = sample.text.split("\n")
    filled = [index for index, line in enumerate(lines) if line.strip()]
    inner = random.sample(filled[3:-1], min(MOST_LINES - 4, len(filled[3:-1])))
    for index in {*filled[:3], *inner, filled[-1]}:
        for kind in random.sample(list(DAMAGE), KINDS_A_LINE):
            damaged = DAMAGE[kind](lines[index], random)
            path = write(
                tmp_path, sample, "\n".join([*lines[:index], damaged, *lines[index + 1 :]])
            )
            if damaged.strip() and (
                fault := fault_of(path, sample, clean, index + 1, lines[index])
            ):
                faults.append(f"line {index + 1} as {damaged[:100]!r}: {fault}")
    assert not faults, "\n".join(faults)


def test_every_format_with_lines_has_a_sample(tmp_path):
    sampled = {recognise(Source(write(tmp_path, s, s.text))).name for s in SAMPLES.values()}
    assert {f.name for f in FORMATS if not WITHOUT_LINES.search(f.name)} <= sampled
