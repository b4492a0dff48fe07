"""network.toml as people save it."""

from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gnssmet.config.network import configure
from gnssmet.core.errors import InputError
from gnssmet.core.notices import collect

CLEAN = """name = "Pécs"
inputs = ["data/new", "up/"]
[map]
method = "linear"  # it's "simple"
[estimation]
gradients = false
[reading.positions]
Bute = [47.5, -19.0, 180]
"""
SAVED = {
    "UTF-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "code page": CLEAN.encode("cp1252"),
    "curly quotes": CLEAN.replace('"Pécs"', "“Pécs”").replace(" = ", "\u00a0= ").encode(),
    "Windows paths": CLEAN.replace("/", "\\").encode(),
    "escaped Windows paths": CLEAN.replace("/", "\\\\").encode(),
    "case": CLEAN.replace("map", "Map")
    .replace("linear", "Linear")
    .replace("false", "False")
    .encode(),
    "code fence": f"```toml\n{CLEAN}```\n".encode(),
}


def network(folder, content, **overrides):
    (folder / "network.toml").write_bytes(content)
    return configure(folder / "network.toml", overrides=overrides)


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_however_it_is_saved_it_reads_the_same(content, tmp_path, notices):
    found = network(tmp_path, content)
    assert (found.name, found.paths) == ("Pécs", (tmp_path / "data/new", tmp_path / "up"))
    assert (found.settings.map.method, found.settings.estimation.gradients) == ("linear", False)
    assert found.settings.reading.positions == {"Bute": (47.5, -19, 180)}


def test_it_can_name_its_own_code_page(tmp_path, notices):
    content = 'name = "Győr"\n[reading]\nencoding = "cp1250"\n'.encode("cp1250")
    assert network(tmp_path, content).name == "Győr"
    assert not notices


def test_escapes_and_curly_quotes_within_valid_text_are_kept(tmp_path):
    content = r'name = "\u00e9 \"a\" “b”"'.encode()
    assert network(tmp_path, content).name == 'é "a" “b”'


def test_overrides_win_whatever_their_case(tmp_path):
    found = network(tmp_path, b"[MAP]\nGrid-km = 2\n", **{"map.GRID_KM": 3})
    assert found.settings.map.grid_km == 3


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (
            b"[Map]\n\ngird_km = 2\n",
            "line 3: map.gird_km is not a setting. Did you mean map.grid_km",
        ),
        (b"[map]\ngrid_km = 2,5\n", "line 2: it is not valid TOML"),
        (b"[map]\ngrid_km = 2\nGRID_KM = 3\n", "given twice"),
        (b"[reading]\ntime_zone = 'Mars'\n", "line 2: reading.time_zone"),
        (b"[reading]\nencoding = 'rot13'\n", "line 2: reading.encoding"),
        (b"[reading.positions]\nA = [147, 19, 0]\n", "line 2: reading.positions.A"),
    ],
)
def test_mistakes_are_named_with_their_line(content, words, tmp_path):
    with pytest.raises(InputError, match=words):
        network(tmp_path, content)


@given(start=st.integers(0, len(CLEAN)), length=st.integers(0, 9), junk=st.binary(max_size=3))
def test_damage_gives_settings_or_our_own_error(start, length, junk, tmp_path):
    content = CLEAN.encode()
    with collect(), suppress(InputError):
        assert network(tmp_path, content[:start] + junk + content[start + length :]).name
