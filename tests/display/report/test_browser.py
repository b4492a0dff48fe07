"""The report as its reader meets it, in Chromium."""

import csv
import json
import os
import re
import shutil
from contextlib import contextmanager
from functools import partial

import numpy as np
import pandas as pd
import pytest

from gnssmet.api import run as jobs
from gnssmet.api.open_run import settings_of, stored_run
from gnssmet.api.plot import plot_map
from gnssmet.display.report.page import Tab, report_page
from gnssmet.pipeline import pictures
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
def reading(browser, run, width=1300, **options):
    """The open report. Any error, dialogue or request for anything else fails the test."""
    address, faults = (run.folder / "report.html").as_uri(), []
    with browser.new_context(
        viewport={"width": width, "height": 850},
        locale="en-GB",
        timezone_id="Asia/Tokyo",
        offline=True,
        **options,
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


def wait_until(page, condition, argument=None):
    """Playwright's wait_for_function repeats with `eval`, which the report's policy forbids."""
    for _ in range(1500):
        if page.evaluate(condition, argument):
            return
        page.wait_for_timeout(20)
    pytest.fail(f"Never came true: {condition}")


def drawing(page, selector):
    return page.locator(selector).first.evaluate("canvas => canvas.toDataURL()")


def centre(page, selector):
    box = page.locator(selector).bounding_box()
    return np.array([box["x"] + box["width"] / 2, box["y"] + box["height"] / 2])


def place_under_pointer(page):
    return tuple(map(float, re.findall(r"([\d.]+)°", page.inner_text("#pointer small"))))


def test_it_opens_on_the_newest_frame_plays_pauses_scrubs_and_steps(browser, run):
    with reading(browser, run) as page:
        time = page.locator("#time")
        expect(time).to_have_text("2024-07-12 13:30–14:00 UTC")
        first = drawing(page, "#field")
        page.get_by_label("Play").click()
        expect(time).not_to_contain_text("13:30–")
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
        lat, lon = place_under_pointer(page)
        assert (lat, lon) == pytest.approx(
            tuple(run.stations[["lat_deg", "lon_deg"]].mean()), abs=0.03
        )
        nearest = np.hypot(maps["lat"] - lat, (maps["lon"] - lon) * 0.66).argmin(["y", "x"])
        before, now = (maps.isel(time=index, **nearest) for index in (0, 2))
        difference = now["ipw"] - now["ipw_m2"]
        for layer, wanted, tolerance in (
            ("sigma", now["ipw_sigma"], 0.1),
            ("change", now["ipw"] - before["ipw"], 0.2),
            ("anomaly", now["ipw"] - maps["ipw"].isel(nearest).mean(), 0.1),
            ("paths", difference, 0.05),
            ("relative", 100 * abs(difference) / now["ipw"], 0.2),
            ("ipw", now["ipw"], 0.4),
        ):
            last = drawing(page, "#field")
            page.click(f"#layers [value={layer}]")
            wait_until(page, "last => field.toDataURL() !== last", last)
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
        wait_until(page, "last => document.querySelector('#sky canvas').toDataURL() !== last", last)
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
        assert sorted(page.locator(".site span").all_text_contents()) == sorted(SITES)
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


def test_the_series_axis_has_room_for_its_numbers(browser, run):
    script = """async () => {
      const { plot } = series, pen = document.createElement("canvas").getContext("2d");
      plot.setScale("y", { min: 27.1, max: 27.3 });
      await new Promise(requestAnimationFrame);
      const axis = plot.axes[1];
      pen.font = "11px system-ui, sans-serif";
      const widest = Math.max(...axis._values.map((text) => pen.measureText(text).width));
      return [axis._values.join(), axis._size - axis.ticks.size - axis.gap - widest];
    }"""
    with reading(browser, run) as page:
        expect(page.locator("#time")).not_to_be_empty()
        labels, spare_px = page.evaluate(script)
        assert "27.15" in labels
        assert spare_px >= 0


def test_a_further_tab_can_use_the_scripts(browser, tmp_path, monkeypatch):
    script = "<script type='module'>extra.append(element('p', withMinus(-2)))</script>"
    tabs = [Tab("extra", "A & B", script)]
    monkeypatch.setattr(pictures, "report_page", lambda *given: report_page(*given[:2], tabs))
    with reading(browser, run_of_table(tmp_path, {"ONLY": (-33, 151)})) as page:
        expect(page.locator("#extra")).to_be_hidden()
        page.get_by_role("link", name="A & B").click()
        expect(page.locator("#station")).to_be_hidden()
        assert page.inner_text("#extra") == "−2"
        page.click("header a")
        expect(page.locator("#warnings")).to_be_visible()


def spread_px(page):
    """How far apart the stations are on the screen."""
    wait_until(page, "!map.redrawing")
    return np.ptp(page.evaluate("map.sites.all.map((site) => site.x)"))


def test_zoom_keeps_the_place_under_the_pointer_and_a_drag_carries_it_along(browser, run):
    with reading(browser, run) as page:
        expect(page.locator("#time")).not_to_be_empty()
        at, before_px, station = (
            centre(page, "#map") + 31,
            spread_px(page),
            page.input_value("#stations"),
        )
        page.mouse.move(*at)
        place = place_under_pointer(page)
        page.mouse.dblclick(*at)
        assert spread_px(page) == pytest.approx(2 * before_px)
        page.mouse.down()
        page.mouse.move(*at + 40, steps=3)
        page.mouse.up()
        spread_px(page)
        assert place_under_pointer(page) == pytest.approx(place, abs=0.011)
        assert page.input_value("#stations") == station
        page.get_by_label("Zoom out").click()
        assert spread_px(page) == pytest.approx(before_px)


def test_two_fingers_zoom_and_one_reads_the_map_and_the_series(browser, run):
    with reading(browser, run, width=390, has_touch=True, is_mobile=True) as page:
        expect(page.locator("#time")).not_to_be_empty()
        (x, y), before_px = centre(page, "#map"), spread_px(page)
        touch = partial(page.context.new_cdp_session(page).send, "Input.dispatchTouchEvent")
        for kind, reach in (("touchStart", 30), ("touchMove", 45), ("touchMove", 60)):
            fingers = [{"x": x + side * reach, "y": y, "id": side + 1} for side in (-1, 1)]
            touch({"type": kind, "touchPoints": fingers})
        touch({"type": "touchEnd", "touchPoints": []})
        wait_until(page, "map.camera.fingers.size === 0")
        assert spread_px(page) == pytest.approx(2 * before_px, rel=0.03)
        page.touchscreen.tap(x, y)
        expect(page.locator("#pointer")).to_contain_text("mm")
        page.tap("#series .u-over", position={"x": 9, "y": 50})
        expect(page.locator("#time")).to_contain_text("12:00–12:30")
        expect(page.locator("#reading")).to_contain_text("2024-07-12 12:0")


def test_isolines_are_labelled_with_the_value_under_the_label(browser, run):
    with reading(browser, run) as page:
        wait_until(page, "map.labels?.length > 1")
        box = page.locator("#map").bounding_box()
        for label in page.evaluate("map.labels")[:3]:
            page.mouse.move(box["x"] + label["x"], box["y"] + label["y"])
            shown_mm = float(page.inner_text("#pointer b").split()[0])
            assert shown_mm == pytest.approx(label["level"], abs=0.21)


def test_a_series_is_saved_as_the_zenith_table_has_it(browser, run):
    with reading(browser, run) as page:
        with page.expect_download() as download:
            page.click("#csv")
        saved = pd.read_csv(download.value.path(), parse_dates=["time"])
        wanted = run.zenith[run.zenith["station"] == page.input_value("#stations")]
    wanted = wanted[["station", "time", "ipw_mm", "ipw_sigma_mm"]].reset_index(drop=True)
    pd.testing.assert_frame_equal(saved, wanted, check_dtype=False, atol=0.006)


def test_another_page_can_load_newer_frames_and_hear_of_clicks(browser, run):
    script = """() => {
        const { frames } = data.map;
        const onPlace = (...given) => (window.heard = given);
        for (const site of document.querySelectorAll(".site")) site.remove();
        const view = new MapView({ ...data.map, frames: frames.slice(0, 2) }, { onPlace });
        view.load({ ...data.map, frames: frames.slice(0, 3) });
        series.load({ ...data, span: [data.span[0], data.span[1] + 3600] });
    }"""
    with reading(browser, run) as page:
        expect(page.locator("#time")).not_to_be_empty()
        page.evaluate(script)
        wait_until(page, "series.plot.scales.x.max === data.span[1] + 3600")
        stored = stored_run(run)
        given = pictures.stored_report_content(stored, settings_of(stored, None))["data"]
        assert json.loads(json.dumps(given)) == page.evaluate("data")
        expect(page.locator("#time")).to_contain_text("13:00–13:30")
        page.mouse.click(*centre(page, "#map") + 31)
        *place, time_s = page.evaluate("heard")
        assert place == pytest.approx(place_under_pointer(page), abs=0.006)
        assert np.datetime64(time_s, "s") == np.datetime64("2024-07-12T13:15")


def test_a_fixed_scale_holds_in_the_report_and_in_figures(browser, tmp_path):
    run = run_of_table(tmp_path, SITES, **{"pictures.range_mm": "2.5,41"})
    assert plot_map(run, "2024-07-12T00:10").axes[0].images[0].get_clim() == (2.5, 41)
    with reading(browser, run) as page:
        expect(page.locator("#legend span").last).to_have_text("40")
        expect(page.locator("#caution")).to_contain_text("Climatological pressure: the whole map")
