import pytest

from gnssmet import InputError
from gnssmet.formats.gnss.sp3 import read_sp3
from gnssmet.formats.source import Source


def test_an_orbit_file_too_large_for_the_memory_is_refused_unread(tmp_path):
    with (path := tmp_path / "big.sp3").open("wb") as file:
        file.truncate(300 * 1024**2)
    with pytest.raises(InputError, match="an orbit file"):
        read_sp3(Source(path))
