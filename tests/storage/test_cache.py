import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

import gnssmet
from gnssmet.core.cache_key import cache_key
from tests.simulated import campaign, mapped

COARSE = {"map.grid_km": 10}
# As a later commit might, without raising the version.
CHANGE = """
_retrieve = retrieve
def retrieve(*arguments):
    water, quality = _retrieve(*arguments)
    water.zenith["ztd_m"] += 1
    return water, quality
"""


def test_nothing_that_is_cached_survives_a_change_of_the_code(tmp_path):
    before = mapped(COARSE)
    out = shutil.copytree(before, tmp_path / "out")
    package = shutil.copytree(Path(gnssmet.__file__).parent, tmp_path / "gnssmet")
    with (package / "retrieval/retrieve.py").open("a") as file:
        file.write(CHANGE)
    command = ["run", campaign().folder, "--out", out, "--no-pictures", "--set=map.grid_km=10"]
    subprocess.run([sys.executable, "-m", "gnssmet", *command], cwd=tmp_path, check=True)
    after = gnssmet.open_run(out)
    np.testing.assert_allclose(after.zenith["ztd_m"], before.zenith["ztd_m"] + 1)
    # What the maps are made from is as it was, and they are made again all the same.
    assert not set(after.maps.day_keys.split()) & set(before.maps.day_keys.split())


def test_a_key_tells_its_parts_apart():
    keys = [cache_key(b"a", b"b"), cache_key(b"ab"), cache_key(b"b", b"a"), cache_key("a", "b")]
    assert len(set(keys)) == len(keys)
    assert cache_key(b"a", b"b") == keys[0]
