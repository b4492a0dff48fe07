"""The tutorials' code, run as it stands on their pages."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

DOCS = Path(__file__).resolve().parents[2] / "docs"


@pytest.fixture
def follow(tmp_path, monkeypatch, notices):
    def run(page, section=""):
        text, names = (DOCS / page).read_text("utf-8"), {}
        text = text[text.index(section) :].split("\n## ")[0] if section else text
        for block in re.findall(r"^```python\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
            exec(compile(block, page, "exec"), names)
        for picture in re.findall(r"\]\(images/(.+)\)", text):
            assert plt.imread(picture).std() > 0.1
            assert (DOCS / "images" / picture).is_file()
        return names

    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    yield run
    plt.close("all")


def test_the_matrix_for_a_solver_of_ones_own_maps_density_to_slant_water(follow):
    names = follow("tomography.md", "## A solver of your own")
    profile = np.exp(-names["rays"]["height"].to_numpy() / 2100)[:, None, None]
    modelled = names["length_km"] @ np.broadcast_to(profile, names["shape"]).ravel()
    assert np.corrcoef(modelled, names["water_mm"])[0, 1] > 0.95


def test_the_python_tutorial_plots_plausible_water(follow):
    names = follow("tutorial-python.md")
    assert names["frame"].mean().item() == pytest.approx(names["ipw_mm"].mean().mean(), rel=0.3)
    assert Path("my-network.tro").read_text().startswith("%=TRO 2.00")


def test_the_building_blocks_turn_delays_into_a_map(follow):
    names = follow("python.md", "## Building blocks")
    assert names["ipw_mm"] == pytest.approx(160 * names["zwd_m"], rel=0.02)
    assert names["ipw_mm"].min() < names["value_mm"] < names["ipw_mm"].max()
