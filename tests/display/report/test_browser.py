"""The report as its reader meets it, in Chromium."""

import csv
import os
import re
import shutil
from contextlib import contextmanager

import numpy as np
import pytest

from gnssmet.api import run as jobs
from gnssmet.display.report.tabs import Tab, with_tab
from tests.simulated import campaign

sync_api = pytest.importorskip(
    "playwright.sync_api", reason="needs playwright, of the extra `test`"
)
expect = sync_api.expect

NETWORK = "</script><script>alert(1)</script> \"=1+1' ../{{x}}"
SITES = {"<SCRIPT>": (48, 9), "=1+1": (48, 10), "\"A'B": (49, 9), "../X": (49, 10)}


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if not path:
        pytest.skip("needs Chromium on the PATH")
    with sync_api.sync_playwright() as playwright:
        # Chromium refuses to start its sandbox as root.
        yield playwright.chromium.launch(
            executable_path=path,
            chromium_sandbox=os.geteuid() != 0,
            args=[
                "--disable-gpu",
                "--disable-quic",
                "--no-first-run",
                "--disable-background-networking",
                "--disable-component-update",
                "--disable-sync",
            ],
        )


@contextmanager
def reading(browser, run, width=1300):
    """The open report. Any error, dialogue or request for anything else fails the test."""
    address, faults = (run.folder / "report.html").as_uri(), []
    with browser.new_context(
        viewport={"width": width, "height": 850},
        locale="en-GB",
        timezone_id="Asia/Tokyo",
        offline=True,
    ) as context:
        page = context.new_page()
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(error))
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda request: request.url == address or faults.append(request.url))
        page.goto(address)
        yield page
    assert not faults


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return jobs.run(campaign(), tmp_path_factory.mktemp("run"), settings={"map.grid_km": 3})


def drawing(page, selector):
    return page.locator(selector).first.evaluate("canvas => canvas.toDataURL()")


def centre(page, selector):
    box = page.locator(selector).bounding_box()
    return np.array([box["x"] + box["width"] / 2, box["y"] + box["height"] / 2])


def test_it_plays_pauses_scrubs_and_steps(browser, run):
    with reading(browser, run) as page:
        time = page.locator("#time")
        expect(time).to_have_text("2024-07-12 12:00–12:30 UTC")
        first = drawing(page, "#field")
        page.get_by_label("Play").click()
        expect(time).not_to_contain_text("12:00–")
        page.get_by_label("Pause").click()
        paused = page.locator("#slider").input_value()
        page.wait_for_timeout(400)
        assert page.locator("#slider").input_value() == paused
        page.locator("#slider").fill("2")
        expect(time).to_contain_text("13:00–13:30")
        assert drawing(page, "#field") != first
        page.keyboard.press("ArrowLeft")
        expect(time).to_contain_text("12:30–13:00")
        page.locator("h1").click()
        page.keyboard.press("ArrowRight")
        expect(time).to_contain_text("13:00–13:30")
        expect(page.locator("header")).to_contain_text("simulated")


def test_the_pointer_reads_each_layer_as_the_map_file_has_it(browser, run):
    with run.maps as maps, reading(browser, run) as page:
        page.locator("#slider").fill("2")
        expect(page.locator("#time")).to_contain_text("13:00–")
        names = run.record["map"]["stations"]
        middle = np.mean([centre(page, f".site[value='{name}']") for name in names], axis=0)
        page.mouse.move(*middle)
        lat, lon = map(float, re.findall(r"[\d.]+", page.locator("#pointer small").inner_text()))
        assert (lat, lon) == pytest.approx(
            tuple(run.stations[["lat_deg", "lon_deg"]].mean()), abs=0.03
        )
        nearest = np.hypot(maps["lat"] - lat, (maps["lon"] - lon) * 0.66).argmin(["y", "x"])
        before, now = (maps.isel(time=index, **nearest) for index in (0, 2))
        difference = now["ipw"] - now["ipw_m2"]
        for layer, wanted, tolerance in (
            ("sigma", now["ipw_sigma"], 0.1),
            ("change", now["ipw"] - before["ipw"], 0.2),
            ("difference", difference, 0.05),
            ("relative", 100 * abs(difference) / now["ipw"], 0.2),
            ("ipw", now["ipw"], 0.4),
        ):
            last = drawing(page, "#field")
            page.click(f"#layers [value={layer}]")
            page.wait_for_function("last => field.toDataURL() !== last", arg=last)
            page.mouse.move(*middle)
            shown = page.locator("#pointer b").inner_text().split()[0].replace("−", "-")
            assert float(shown) == pytest.approx(float(wanted), abs=tolerance), layer


def test_a_clicked_station_shows_its_series_and_sky(browser, run):
    with reading(browser, run) as page:
        expect(page.locator("#time")).not_to_be_empty()
        name = next(n for n in run.stations["station"] if n != page.input_value("#stations"))
        last = drawing(page, "#sky canvas")
        page.click(f".site[value='{name}']")
        expect(page.locator("#stations")).to_have_value(name)
        page.wait_for_function(
            "last => document.querySelector('#sky canvas').toDataURL() !== last", arg=last
        )
        page.hover("#series .u-over")
        row = run.zenith.set_index(["station", "time"]).loc[name, "2024-07-12T13:00"]
        expect(page.locator("#reading")).to_contain_text("2024-07-12 13:00: ")
        shown = map(float, page.inner_text("#reading").split(": ")[1].split("±"))
        assert tuple(shown) == pytest.approx((row["ipw_mm"], row["ipw_sigma_mm"]), abs=0.06)


def test_it_fits_a_phone_and_shows_warnings_and_settings(browser, run):
    with reading(browser, run, width=340) as page:
        expect(page.locator("#time")).not_to_be_empty()
        assert page.evaluate("document.documentElement.scrollWidth") == 340
        assert page.locator("#warnings span").all_inner_texts() == run.warnings
        expect(page.locator("#settings")).to_contain_text(re.compile(r"map\.grid_km\s*3"))


def run_of_table(folder, sites, **settings):
    with (folder / "delays.csv").open("w", newline="") as file:
        table = csv.writer(file)
        table.writerow(["station", "time", "lat_deg", "lon_deg", "height_m", "ztd_m"])
        for index, (name, place) in enumerate(sites.items()):
            for hour in range(2):
                table.writerow([name, f"2024-07-12T0{hour}:00", *place, 100, 2.4 + index / 200])
    return jobs.run(folder / "delays.csv", folder / "run", settings=settings)


def test_names_stay_text(browser, tmp_path):
    run = run_of_table(tmp_path, SITES, name=NETWORK)
    assert sorted(run.stations["station"]) == sorted(SITES)
    assert {path.name for path in tmp_path.iterdir()} == {"delays.csv", "run"}
    with reading(browser, run) as page:
        assert page.inner_text("h1") == NETWORK
        assert page.title().startswith(NETWORK)
        assert sorted(page.locator(".site").all_inner_texts()) == sorted(SITES)
        for name in SITES:
            page.locator("#quality").get_by_role("button", name=name, exact=True).click()
            assert page.input_value("#stations") == name


def test_one_station_has_a_report_without_a_map(browser, tmp_path):
    with reading(browser, run_of_table(tmp_path, {"ONLY": (-33, 151)})) as page:
        expect(page.locator("#map")).to_have_count(0)
        expect(page.locator("#place")).to_contain_text("33°S 151°E")
        expect(page.locator("#no-sky")).to_be_visible()
        expect(page.locator("#warnings")).to_contain_text("No map")
        page.hover("#series .u-over")
        expect(page.locator("#reading")).to_contain_text("2024-07-12 0")


def test_a_further_tab_replaces_its_forerunner_and_can_use_the_scripts(browser, tmp_path):
    run = run_of_table(tmp_path, {"ONLY": (-33, 151)})
    file = run.folder / "report.html"
    for number in (-1, -2):
        script = f"<script type='module'>extra.append(element('p', withMinus({number})))</script>"
        file.write_text(with_tab(file.read_text("utf-8"), Tab("extra", "A & B", script)), "utf-8")
    with reading(browser, run) as page:
        expect(page.locator("#extra")).to_be_hidden()
        page.get_by_role("link", name="A & B").click()
        expect(page.locator("#station")).to_be_hidden()
        assert page.inner_text("#extra") == "−2"
        page.click("header a")
        expect(page.locator("#warnings")).to_be_visible()
    assert with_tab("<html></html>", Tab("extra", "", "")) is None
