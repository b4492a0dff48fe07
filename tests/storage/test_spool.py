import shutil

import pytest

from gnssmet.storage.spool import open_spool


@pytest.fixture
def cache(tmp_path):
    """In which a command parsed three files and kept two."""
    (tmp_path / "cache").mkdir()
    with open_spool(tmp_path / "cache") as spool:
        for key in "abc":
            spool.store(key, [key])
        spool.keep({"a", "b"})
    return tmp_path / "cache"


def recalled(cache):
    with open_spool(cache) as spool:
        return [spool.recall(key) for key in "abc"]


def test_only_what_is_kept_outlasts_a_command(cache):
    assert recalled(cache) == [["a"], ["b"], None]
    for keys, left in (({"b"}, [None, ["b"], None]), ((), [None] * 3)):
        with open_spool(cache) as spool:
            spool.keep(keys)
        assert recalled(cache) == left
    assert not list(cache.iterdir())


def test_nothing_is_unpickled_from_a_copied_folder(cache, tmp_path):
    assert recalled(shutil.copytree(cache, tmp_path / "copy")) == [None] * 3


def test_nothing_is_unpickled_from_a_folder_that_others_can_write(cache):
    (cache / "parsed").chmod(0o777)
    assert recalled(cache) == [None] * 3


def test_a_damaged_or_misplaced_file_is_not_recalled(cache):
    content = (cache / "parsed/a").read_bytes()
    (cache / "parsed/a").write_bytes(content[:-3])
    (cache / "parsed/b").write_bytes(content)
    assert recalled(cache) == [None] * 3
