"""The page as its reader meets it, in Chromium."""

import pandas as pd
import pytest

from benchmarks.service import serving
from tests.display.report.test_browser import browser, expect  # noqa: F401
from tests.raytracing.atmospheres import write_model
from tests.service.networks import NAME, POINT, at, delays, write_network, write_sondes

UPDATE_MS = 180_000


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    folder = tmp_path_factory.mktemp("served")
    network = write_network(folder / "network")
    profiles = write_model(folder / "model.nc"), write_sondes(folder / "sondes.csv")
    with serving(network, *profiles, "--watch", "--out", folder / "run", "--no-pictures") as client:
        client.network = network
        yield client


@pytest.fixture
def page(browser, service):  # noqa: F811
    """Any script error, dialogue, breach of the policy or foreign request fails the test."""
    address, faults = str(service.base_url), []
    with browser.new_context(viewport={"width": 1300, "height": 850}, locale="en-GB") as context:
        page = context.new_page()
        page.on("console", lambda said: "Security Policy" in said.text and faults.append(said.text))
        page.on("pageerror", lambda error: faults.append(error))
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda asked: address in asked.url or faults.append(asked.url))
        page.goto(address)
        expect(page.locator("#time")).to_contain_text("UTC", timeout=UPDATE_MS)
        expect(page.locator("#tracing")).to_be_visible(timeout=UPDATE_MS)
        yield page
    assert not faults


def test_it_opens_on_the_newest_map_and_plays(page):
    expect(page.locator("h1")).to_have_text(NAME)
    slider, newest = page.locator("#slider"), page.locator("#time").inner_text()
    assert slider.input_value() == slider.get_attribute("max") != "0"
    page.get_by_label("Play").click()
    expect(page.locator("#time")).not_to_have_text(newest)


def test_a_click_gives_the_values_there(page, service):
    page.locator("#slider").fill("1")
    with page.expect_response("**/page/spot*") as response:
        page.locator("#map").click()
    spot = response.value.json()["rows"][0]
    assert (spot["lat_deg"], spot["lon_deg"]) == pytest.approx((45, 10), abs=0.1)
    point = {name: spot[name] for name in (*POINT, "time")}
    row = service.post("/v1/sample", json={"points": [point]}).json()["rows"][0]
    shown = f"{row['ipw_mm']:.1f} ± {row['ipw_sigma_mm']:.1f} mm"
    expect(page.locator("#spot-values")).to_contain_text(shown)


def test_the_form_traces_a_point_or_says_why_not(page, service):
    for name, value in (POINT | {"time": at(0.5), "elevation_deg": 5}).items():
        page.locator(f"[name={name}]").fill(str(value))
    page.get_by_text("Trace this point").click()
    asked = {"points": [POINT | {"time": at(0.5)}], "elevation_deg": 5}
    row = service.post("/v1/trace", json=asked).json()["rows"][0]
    for method, prefix in (
        ("Ray-traced", ""),
        ("Saastamoinen", "saastamoinen_"),
        ("UNB3m", "unb3m_"),
    ):
        expect(page.get_by_role("row", name=method)).to_contain_text(
            f"{row[prefix + 'slant_m']:.4f}"
        )
    page.locator("[name=lat_deg]").fill("10")
    page.get_by_text("Trace this point").click()
    expect(page.locator("#refusal")).to_contain_text("outside the weather model's area")
    expect(page.locator("#answer")).to_be_hidden()


def test_an_uploaded_table_is_traced_and_saved(page, tmp_path):
    points = [POINT | {"station": NAME, "time": at(1)}, POINT | {"lon_deg": 12.1, "time": at(1)}]
    pd.DataFrame(points).to_csv(tmp_path / "points.csv", index=False)
    page.locator("[name=source]").select_option("sonde")
    page.locator("#upload").set_input_files(tmp_path / "points.csv")
    first = page.locator("#delays .about").first
    expect(first).to_contain_text(NAME, ignore_case=True, timeout=UPDATE_MS)
    expect(first).to_contain_text("km away at azimuth 270°")
    with page.expect_download() as download:
        page.get_by_text("All columns as CSV").click()
    assert list(pd.read_csv(download.value.path())["station"]) == ["WEST", "EAST"]


@pytest.mark.parametrize("width", [1300, 375])
def test_the_models_maps_show_and_nothing_is_wider_than_the_screen(page, width):
    page.set_viewport_size({"width": width, "height": 800})
    page.get_by_text("Trace this point").click()
    expect(page.locator("#answer")).to_be_visible(timeout=UPDATE_MS)
    expect(page.locator("#pictures img")).to_have_count(3, timeout=UPDATE_MS)
    expect(page.locator("#pictures img").last).not_to_have_js_property("naturalWidth", 0)
    assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_a_new_frame_appears_by_itself_and_stays_when_an_update_fails(page, service):
    (service.network / "second.csv").write_text(delays(2.25, 4))
    expect(page.locator("#time")).to_contain_text("03:30", timeout=UPDATE_MS)
    (service.network / "network.toml").write_text("[map]\ngrid = 5\n")
    expect(page.locator("#trouble")).to_contain_text("not a setting", timeout=UPDATE_MS)
    expect(page.locator("#time")).to_contain_text("03:30")
