import json
from dataclasses import replace

import pytest

from gnssmet.core import cache_key
from gnssmet.formats import recognise
from gnssmet.formats.format import Kind
from gnssmet.formats.settings import ReadingSettings
from gnssmet.inputs.survey import find_sources, survey
from tests.formats.gnss import samples


@pytest.fixture
def surveyed(tmp_path):
    """Surveys an orbit and a clock file, as a run into their own folder does."""
    (tmp_path / "orbits").write_bytes(samples.sp3())
    (tmp_path / "clocks").write_bytes(samples.clk())
    (cache := tmp_path / ".gnssmet/cache").mkdir(parents=True)

    def call():
        with survey([tmp_path], ReadingSettings(), cache) as inputs:
            return inputs, set(json.loads((cache / "inputs.json").read_text()))

    return call


def test_a_string_is_no_kind(surveyed):
    inputs, _ = surveyed()
    assert [file.source.name for file in inputs.of_kind(Kind.ORBITS)] == ["orbits"]
    with pytest.raises(TypeError):
        inputs.load("orbits")


def test_the_index_does_not_survive_a_change_of_the_code(surveyed, monkeypatch):
    _, keys = surveyed()
    assert surveyed()[1] == keys
    monkeypatch.setattr(cache_key, "_PROGRAM", b"another")
    assert len(surveyed()[1] - keys) == 2


def test_a_readers_fault_is_ours_and_costs_only_its_file(surveyed, tmp_path, monkeypatch, notices):
    formats = [
        replace(each, read=lambda _: {}["slip"]) if each.kind is Kind.CLOCKS else each
        for each in recognise.FORMATS
    ]
    monkeypatch.setattr(recognise, "FORMATS", formats)
    assert [file.kind for file in surveyed()[0].files] == [Kind.ORBITS]
    (notice,), (traceback,) = notices, tmp_path.glob("*traceback*")
    assert "a fault in gnssmet" in notice.message
    assert notice.left_out == str(tmp_path / "clocks")
    assert "KeyError: 'slip'" in traceback.read_text()
    assert len(find_sources([tmp_path])) == 2


@pytest.mark.parametrize("stray", ["1970-01-01T00:00", "2024-08-08T03:00", "2042-02-08T03:00"])
@pytest.mark.parametrize("column", ["ztd_m", "pressure_hpa"])
def test_a_stray_epoch_makes_no_day(tmp_path, stray, column, notices):
    times = [f"2024-02-08T{hour:02}:00" for hour in range(12)]
    value = 2.3 if column == "ztd_m" else 990
    rows = "".join(f"HERE,{time},48,8,300,{value},9\n" for time in [*times, stray])
    (tmp_path / "a.csv").write_text(
        f"station,time,lat_deg,lon_deg,height_m,{column},temperature_c\n{rows}"
    )
    with survey([tmp_path], ReadingSettings()) as inputs:
        assert [str(day) for day in inputs.files[0].days] == ["2024-02-08"]
    assert any(stray[:10] in notice.message for notice in notices)


def test_a_file_from_before_gnss_makes_no_day_among_others(tmp_path, notices):
    (tmp_path / "unset").write_bytes(samples.rinex().replace(b"> 2021", b"> 1970"))
    (tmp_path / "set").write_bytes(samples.rinex())
    with survey([tmp_path], ReadingSettings()) as inputs:
        assert [file.source.name for file in inputs.files] == ["set"]
    assert notices[0].left_out == str(tmp_path / "unset")
