"""Compact RINEX decoded directly, against the plain files that Hatanaka's own programs give."""

from contextlib import nullcontext
from unittest.mock import patch

import hatanaka
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from gnssmet.formats.gnss import compact, differences
from gnssmet.formats.gnss.observations import read_observations
from gnssmet.formats.source import Source
from tests.formats.gnss.samples import rinex

SATELLITES = [f"{system}{prn:02}" for system in "GR" for prn in range(1, 9)]
versions = pytest.mark.parametrize("version", [2.11, 3.04])


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("compact") / "file"

    def read(data, may_expand=False):
        path.write_bytes(data)
        refusal = patch.object(compact, "expand", side_effect=AssertionError("it was expanded"))
        with nullcontext() if may_expand else refusal:
            return read_observations(Source(path))[0]

    return read


def assert_same(station, expected):
    assert station.setups == expected.setups
    assert list(station.tracking) == list(expected.tracking)
    for system, records in station.tracking.items():
        assert_array_equal(records.time, expected.tracking[system].time)
        np.testing.assert_equal(vars(records), vars(expected.tracking[system]))


def restless(version, rng):
    """Satellites come and go in any order, and values of every size and their flags do too."""
    text = rinex(version, epochs=[]).decode("latin-1")
    for epoch in range(20):
        names = rng.permutation([name for name in SATELLITES if rng.random() < 0.8]).tolist()
        clock = f"{epoch:3}{0:11.7f}  {int(rng.random() < 0.1)}{len(names):3}"
        if version < 3:
            text += f" 21  1  1  0{clock}{''.join(names[:12])}\n"
            text += f"{'':32}{''.join(names[12:])}\n" * (len(names) > 12)
        else:
            text += f"> 2021 01 01 00{clock}\n"
        for name in names:
            fields = [
                f"{rng.uniform(-1, 1) * 10.0 ** rng.integers(-3, 7) + 9e8 * (column - 1):14.3f}"
                f"{rng.choice(list('   0123'))}{rng.choice(list(' 57'))}"
                if rng.random() < 0.85
                else " " * 16
                for column in range(6)
            ]
            first, last = "".join(fields[:5]), fields[5]
            text += f"{first}\n{last}\n" if version < 3 else f"{name}{first}{last}\n"
    return text.encode("latin-1")


@versions
@given(st.integers(0, 2**32), st.sampled_from([None, 1, 6]), st.sampled_from([50, 65_000]))
def test_it_gives_what_was_compressed(read, version, seed, whole_every, at_once):
    plain = restless(version, np.random.default_rng(seed))
    with patch.object(differences, "WORDS_AT_ONCE", at_once):
        assert_same(read(hatanaka.rnx2crx(plain, reinit_every_nth=whole_every)), read(plain))


@versions
def test_a_comment_is_passed_over_and_a_new_antenna_is_not(read, version):
    plain = rinex(version, events={2: [(4, [("spliced", "COMMENT")])]})
    assert_same(read(hatanaka.rnx2crx(plain)), read(plain))
    plain = rinex(version, events={2: [(4, [(f"{'2':20}LEIAR25.R4      LEIT", "ANT # / TYPE")])]})
    station = read(hatanaka.rnx2crx(plain), may_expand=True)
    assert len(station.setups) == 2
    assert_same(station, read(plain))


@versions
@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data[:-3],
        lambda data: data.replace(b"1000 1000 1000 1000 1000 1000\n", b"", 1),
        lambda data: data.replace(b"\n1000 1000 1000", b"\n1000 1000 ", 1),
    ],
    ids=["cut off", "a lost line", "a lost word"],
)
def test_damage_is_reported(read, version, damage, notices):
    packed = hatanaka.rnx2crx(rinex(version, range(6)), reinit_every_nth=3)
    read(damage(packed), may_expand=True)
    assert notices


@pytest.mark.parametrize(
    ("version", "sound", "damaged"),
    [
        (3.04, b" &7&7&7&7&7&7\n", b" &7&&7&7&7&7\n"),
        (3.04, b"\n1000 1000 1000 ", b"\n1000 1000 99999999999999 "),
        (2.11, b"\n1000 1000 1000 ", b"\n1000 1000 99999999999999 "),
        (3.04, b"R03\n\n", b"R03\n3&99999999999999999\n"),
        (2.11, b"R03\n\n", b"R03\n3&999999999999\n"),
        (2.11, b"\n                3\n", b"\n   \t            3\n"),
        (2.11, b"\n&          ", b"\n&      G   "),
        (3.04, b"0  3      G01", b"0  39     G01"),
        (3.04, b"0  0  3 ", b"03 0  3 "),
        (3.04, b"4  1\n", b"4  19\n"),
        (3.04, b"R03\n\n", b"R03\n3&1      5\n"),
        (3.04, b" END OF HEADER", b"END OF HEADER"),
        (3.04, b"6 C1C", b"61C1C"),
    ],
)
def test_what_crx2rnx_would_warn_of_is_left_to_it(read, version, sound, damaged):
    plain = rinex(version, range(6), events={3: [(4, [("spliced", "COMMENT")])]})
    packed = hatanaka.rnx2crx(plain)
    read(packed)
    before, _, after = packed.rpartition(sound)
    with pytest.raises(AssertionError, match="it was expanded"):
        read(before + damaged + after)


@versions
def test_clock_offsets_need_no_expansion(read, version):
    lines = rinex(version, range(6)).split(b"\n")
    epochs = [n for n, line in enumerate(lines) if line.startswith((b">", b" 21 "))]
    for n in epochs[:2] + epochs[3:]:
        offset_s = 1e-6 * (300 - n * n)
        old, new = lines[n].ljust(68) + b"%12.9f" % offset_s, lines[n] + b"%21.12f" % offset_s
        lines[n] = old if version < 3 else new
    plain = b"\n".join(lines)
    assert_same(read(hatanaka.rnx2crx(plain)), read(plain))


@pytest.mark.parametrize(
    "name",
    [
        "netherlands-2021-001/zegv0010.21d",
        "guadeloupe-2020-001/ABMF00GLP_R_20200010000_01D_30S_MO.crx.gz",
    ],
)
def test_a_real_file_is_read_as_crx2rnx_expands_it(read, shared, name):
    path = shared / "networks" / name
    assert_same(read(path.read_bytes()), read(hatanaka.decompress(path)))
