"""What is written in each layout is read back, also after archives have had their way with it."""

import gzip
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from gnssmet.core.errors import InputError
from gnssmet.core.notices import collect
from gnssmet.formats.recognise import recognise
from gnssmet.geodesy.frames import geodetic_to_ecef
from tests.formats.reading import read, said
from tests.formats.solutions import writers as w

NAME, HINTS = "BUTEhr_2023.plt", {"date": "2024-01-01", "station": "BUTE"}
WITH_GRADIENTS = [w.trp, w.sinex_tro, w.cost716, w.metutil, w.tdp, w.stat]
ZENITH = [*WITH_GRADIENTS, w.pride_ztd, w.plt]
PATHS = [w.dph, w.pride_res, lambda p: w.frs(p, 30), lambda p: w.sinex_tro(w.delays(), p)]
BEFORE_NEW_YEAR = w.delays(start="2023-12-31 21:00")
SAMPLES = {
    **{write.__name__: write(BEFORE_NEW_YEAR) for write in [*ZENITH, w.crd]},
    **{f"paths {n}": write(w.sights()) for n, write in enumerate(PATHS)},
    "frs": w.frs(w.pairs()),
    "htg": w.pride_htg(w.delays(), "1h"),
    "sinex": w.sinex([("19:001:00000", (4e6, 1e6, 4.85e6), (0.01, 0, 0))]),
}
pytestmark = pytest.mark.usefixtures("notices")


@pytest.mark.parametrize("write", ZENITH)
@settings(max_examples=settings().max_examples // 8)
@given(st.lists(st.integers(22_600, 27_000), min_size=1, max_size=5), st.integers(0, 34_000))
def test_delays_come_back(write, tenths_mm, quarters):
    start = pd.Timestamp("2023-01-01") + quarters * pd.Timedelta("15min")
    written = w.delays(start=start, step="30min", ztd_m=np.array(tenths_mm) / 1e4)
    zenith = read(write(written), NAME, **HINTS).zenith
    assert zenith[["station", "time"]].equals(written[["station", "time"]])
    assert_allclose(zenith["ztd_m"], written["ztd_m"], atol=1e-9)


@pytest.mark.parametrize("write", WITH_GRADIENTS)
def test_gradients_are_chen_and_herrings_in_metres_across_new_year(write):
    zenith = read(write(w.delays()), **HINTS).zenith
    assert list(zenith["time"]) == list(w.delays()["time"])
    assert_allclose(zenith["gradient_north_m"], 0.0005, rtol=0.01)
    assert_allclose(zenith["gradient_east_m"], -0.00125, rtol=0.01)
    assert_allclose(zenith["ztd_sigma_m"], 0.0015)


@pytest.mark.parametrize("write", [w.sinex_tro, w.cost716, w.tdp, w.stat, w.crd])
def test_positions_come_back(write):
    content = read(write(w.delays()), **HINTS)
    (marker,) = getattr(content, "markers", content)
    assert_allclose(marker.xyz_m, geodetic_to_ecef(-47.5, -179.25, 180.0), atol=1e-3, rtol=0)


@pytest.mark.parametrize("write", PATHS)
def test_one_way_residuals_come_back(write):
    paths, written = read(write(w.sights()), **HINTS).paths, w.sights()
    for name in ("station", "time_gps", "satellite"):
        assert list(paths[name]) == list(written[name])
    for name in ("azimuth_deg", "elevation_deg", "residual_m"):
        assert_allclose(paths[name], written[name], atol=1e-4)


def test_bernese_double_differences_change_sign_unless_told_not_to(notices):
    rows = read(w.frs(w.pairs())).double_differences
    assert rows.to_numpy().tolist() == w.pairs().to_numpy().tolist()
    assert "reading.bernese_residuals" in said(notices)
    turned = read(w.frs(w.pairs()), bernese_residuals="o-c").double_differences
    assert_allclose(turned["residual_m"], -w.pairs()["residual_m"])


def _content(part):
    return (
        repr(part) if isinstance(part, list) else [rows.to_csv() for rows in part.tables.values()]
    )


@pytest.mark.parametrize("text", SAMPLES.values(), ids=SAMPLES)
def test_line_ends_padding_and_compression_change_nothing(text):
    padded = "".join(f"{line:140}\r\n" for line in text.splitlines())
    clean = _content(read(text, NAME, **HINTS))
    assert _content(read(gzip.compress(padded.encode()), NAME, **HINTS)) == clean


@pytest.mark.parametrize("write", ZENITH)
def test_a_cut_never_yields_a_shortened_number(write):
    text = write(BEFORE_NEW_YEAR)
    for length in range(len(text) - 1, len(text) - 60, -7):
        with suppress(InputError):
            ztd_m = read(text[:length], NAME, **HINTS).zenith["ztd_m"]
            assert_allclose(ztd_m, BEFORE_NEW_YEAR["ztd_m"][: len(ztd_m)], atol=1e-9)


@pytest.mark.parametrize("write", [w.trp, w.sinex_tro, w.cost716, w.metutil, w.pride_ztd, w.tdp])
def test_spliced_files_give_both_stations(write):
    zenith = read(write(w.delays()) + write(w.delays("PENC"))).zenith
    assert list(zenith["station"]) == ["BUTE"] * 3 + ["PENC"] * 3


@pytest.mark.parametrize("text", SAMPLES.values(), ids=SAMPLES)
@settings(max_examples=settings().max_examples // 4)
@given(st.data())
def test_damage_gives_data_or_our_own_error(text, data):
    start = data.draw(st.integers(0, len(text)))
    end = start + data.draw(st.sampled_from([0, 1, 3, 20, 200, 10_000]))
    junk = st.sampled_from(["", " ", "\n", "9", "-", ".", "*", "é", "\0", "nan", "1e999", "9" * 30])
    damaged = text[:start] + data.draw(junk) + text[end:]

    def survey(source):
        found = recognise(source)
        return found.coverage(found.read(source))

    with collect(), suppress(InputError):
        coverage = read(damaged.encode("latin-1"), NAME, survey, **HINTS)
        assert coverage.time is None or not np.isnat(coverage.time).any()
