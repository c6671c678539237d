"""Each report in a real browser."""

import base64
import json
import math
import re
from pathlib import Path

import polars as pl
import pytest
from selenium.common import WebDriverException
from selenium.webdriver.common.by import By
from selenium.webdriver.support.ui import Select, WebDriverWait

import bikejax

pytestmark = pytest.mark.slow
NASTY = "<img src=x onerror=alert(1)>"


def simulated(town, stations):
    return bikejax.simulate_city(town.trips, stations, town.status, 1, shift=240, length=2, warm_up=0, censoring="off")


def polled(town):
    times = pl.DataFrame({"time": [f"2025-06-23 {hour:02d}:00" for hour in range(20)]})
    polls = times.join(town.stations.select("station_id"), how="cross")
    return polls.with_columns(bikes=pl.int_range(pl.len()) % 5, docks=pl.int_range(pl.len()) % 7)


JOBS = {
    "plan": lambda town, stations: bikejax.plan(town.trips, stations, status=town.status, bikes=90, by_day="weekend"),
    "contract": lambda town, stations: bikejax.plan(
        town.trips, stations, status=town.status, bootstrap=10, contract=pl.DataFrame({"state": ["empty"], "fine": 0.1})
    ),
    "route": lambda town, stations: bikejax.route(town.trips, stations, town.status, 2, iterations=30),
    "capacity": lambda town, stations: bikejax.plan_capacity(town.trips, stations, move_docks=10),
    "sensitivity": lambda town, stations: bikejax.sensitivity(town.trips, stations, draws=1),
    "network": lambda town, stations: bikejax.network(town.trips, stations, censoring="off", simulations=20),
    "forecast": lambda town, stations: bikejax.forecast(town.trips, stations, town.status, at="2025-06-23 08:00"),
    "simulation": lambda town, stations: bikejax.dispatch(town.trips, stations, trucks=1, simulate=2),
    "simulate": lambda town, stations: simulated(town, stations),
    "review": lambda town, stations: bikejax.review(
        town.trips, stations, status_history=polled(town), date="2025-06-23", censoring="off"
    ),
    "backtest": lambda town, stations: bikejax.backtest(town.trips, stations, "2025-06-16"),
}


def show(browser, result):
    result.write("out")
    browser.get("about:blank")
    browser.get_log("performance")
    browser.get(Path("out/report.html").resolve().as_uri())


def texts(browser, selector):
    return [element.get_attribute("textContent") for element in browser.find_elements(By.CSS_SELECTOR, selector)]


def assert_quiet(browser):
    assert [entry for entry in browser.get_log("browser") if entry["level"] == "SEVERE"] == []
    events = (json.loads(entry["message"])["message"] for entry in browser.get_log("performance"))
    urls = [event["params"]["request"]["url"] for event in events if event["method"] == "Network.requestWillBeSent"]
    assert [url for url in urls if not url.startswith(("data:", "blob:"))] == [browser.current_url]
    assert not browser.find_elements(By.TAG_NAME, "img")


@pytest.mark.parametrize("job", JOBS)
def test_pick_sort_and_search(browser, town, job):
    names = town.stations["name"].scatter([3, 4], [NASTY, "</script><b>bold</b>"])
    show(browser, JOBS[job](town, town.stations.with_columns(name=names)))
    assert "Assumptions" in texts(browser, "h2")
    assert texts(browser, "h1 + .conclusion")[0].endswith(".")
    assert 1 <= len(texts(browser, ".figures > div")) <= 4

    browser.find_element(By.CSS_SELECTOR, "#stations th button").click()
    assert texts(browser, "#stations td:first-child") == town.stations["station_id"].to_list()
    browser.find_element(By.CSS_SELECTOR, "#stations th button").click()
    assert texts(browser, "#stations td:first-child") == town.stations["station_id"].reverse().to_list()

    browser.find_element(By.ID, "search").send_keys("ONERROR")
    assert texts(browser, "#stations td:nth-child(2)") == [NASTY]
    browser.find_element(By.CSS_SELECTOR, "#stations tbody tr").click()
    assert texts(browser, "#chosen") == [f"{NASTY} (S4)"]
    assert browser.find_elements(By.CSS_SELECTOR, "#details .scatterlayer path.js-line")

    for station, name in ((3, f"{NASTY} (S4)"), (4, "</script><b>bold</b> (S5)")):
        hover = """
            const map = document.getElementById("map");
            const curveNumber = map.data.findIndex((trace) => trace.customdata?.includes(arguments[0]));
            const pointNumber = map.data[curveNumber].customdata.indexOf(arguments[0]);
            Plotly.Fx.hover(map, [{ curveNumber, pointNumber }]);
        """
        browser.execute_script(hover, station)
        WebDriverWait(browser, 5).until(lambda _, name=name: texts(browser, "#map .hovertext text") == [name])
    assert_quiet(browser)


CUT_OFF = """
    const boxes = [document.documentElement, ...document.querySelectorAll(".scroll, section, td, th")];
    return boxes.filter((box) => box.scrollWidth > box.clientWidth + 1).map((box) => box.outerHTML.slice(0, 80));
"""


@pytest.mark.parametrize("job", ["plan", "route"])
def test_the_list_opens_on_the_best_stops_and_nothing_is_cut_off(browser, town, job):
    names = pl.format("{} between the Harbour Administration Building and Kongensgatekrysset", "name")
    result = JOBS[job](town, town.stations.with_columns(name=names))
    orders = result["stops"].filter(day="weekday") if job == "plan" else result["routes"].filter(pl.col("move") != 0)
    for width in (390, 1400):
        metrics = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": width < 500}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
        show(browser, result)
        cut_off, shown = browser.execute_script(CUT_OFF), texts(browser, "#stations td[data-key=move]:not([hidden])")
        browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
        assert cut_off == []
        assert [int(move) for move in shown if move] == orders.sort("saving", descending=True)["move"].to_list()
    if job == "route":
        assert len(texts(browser, ".sheet tbody tr")) == len(result["routes"])
        browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "print"})
        printed = browser.find_element(By.TAG_NAME, "body").text
        browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": ""})
        assert printed.startswith("Truck 1")


def test_the_board_fits_reloads_and_shows_its_age(browser, town):
    names = pl.format("{} {} between the Harbour Administration Building and Kongensgatekrysset", "name", pl.lit(NASTY))
    stations = town.stations.with_columns(name=names)

    def dispatch(status, **options):
        return bikejax.dispatch(town.trips, stations, status, 2, depot="S1", timezone="UTC", **options)

    result = dispatch(town.status, at="2025-06-23 08:00")
    for width in (390, 1400):
        metrics = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": width < 500}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
        show(browser, result)
        cut_off = browser.execute_script(CUT_OFF)
        browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
        assert cut_off == []
    assert texts(browser, ".truck time") == result["dispatch"]["time"].to_list()
    assert len(texts(browser, "#map use")) == len(stations)
    assert texts(browser, "#age") == ["These orders are under a minute old."]
    assert_quiet(browser)

    # The page that is open picks up new orders by itself. It is made to do so sooner than it would.
    page = Path("out/report.html")
    page.write_text(page.read_text().replace('"refresh" content="30"', '"refresh" content="1"'))
    browser.refresh()
    dispatch(town.status.with_columns(time=pl.lit("2025-06-23 17:00")), output="out")
    # In the middle of a reload, the page has no heading.
    wait = WebDriverWait(browser, 10, ignored_exceptions=[WebDriverException, IndexError])
    wait.until(lambda _: "17:00" in texts(browser, "h1")[0] and "days old. Check the feed" in texts(browser, "#age")[0])


def test_a_drivers_page_on_a_phone_keeps_its_ticks_and_prints_whole(browser, town):
    names = pl.format("{} {} between the Harbour Administration Building and Kongensgatekrysset", "name", pl.lit(NASTY))
    status = town.status.with_columns(bikes_disabled=1)

    def write(steps):
        options = {"leave": "22:00", "for_date": "2025-06-24", "broken_value": 1, "iterations": steps, "output": "out"}
        return bikejax.route(town.trips, town.stations.with_columns(name=names), status, 1, **options)["routes"]

    def ticks():
        return [box.is_selected() for box in browser.find_elements(By.CSS_SELECTOR, "li input")]

    calls = write(300)
    page = Path("out/truck-1.html").resolve()
    assert page.stat().st_size < 30_000
    metrics = {"width": 390, "height": 660, "deviceScaleFactor": 1, "mobile": True}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
    browser.get("about:blank")
    browser.get_log("performance")
    browser.get(page.as_uri())
    assert_quiet(browser)
    assert "Monday 2025-06-23" in texts(browser, "h1")[0]
    assert texts(browser, "li time") == calls["time"].to_list()
    for _ in range(2):
        browser.find_element(By.ID, "done").click()
    browser.refresh()
    assert ticks() == [True, True] + [False] * (len(calls) - 2)
    assert texts(browser, "#card .where") == [f"{calls['time'][2]} {calls['name'][2]}"]
    lat, lon = town.stations.filter(station_id=pl.lit(calls["station_id"][2]))["lat", "lon"].row(0)
    assert browser.find_element(By.CSS_SELECTOR, "#card a").get_attribute("href").endswith(f"={lat:.6f},{lon:.6f}")
    assert browser.execute_script("return document.getElementById('done').getBoundingClientRect().bottom") < 660
    assert browser.execute_script("return document.documentElement.scrollWidth") == 390

    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "print"})
    printed = browser.find_element(By.TAG_NAME, "body").text
    cut_off = browser.execute_script(CUT_OFF.replace(".scroll, section, td, th", "li, li div"))
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": ""})
    browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
    assert cut_off == []
    assert re.findall(r"\d\d:\d\d", printed) == calls["time"].to_list()
    assert "Navigate" not in printed
    assert base64.b64decode(browser.print_page()).startswith(b"%PDF")

    assert not write(0).equals(calls)
    browser.refresh()
    assert not any(ticks())


def test_arrows_point_where_riders_spill_to(browser, town):
    result = JOBS["network"](town, town.stations)
    show(browser, result)
    traces = browser.execute_script("return document.getElementById('map').data")
    place = {i: (x, y) for t in traces for i, x, y in zip(t.get("customdata", []), t["x"], t["y"], strict=False)}
    widest = max((t for t in traces if t.get("name") == "Renters walk"), key=lambda t: t["line"]["width"])
    most = result["spill"].sort("walked").row(-1)
    here, there = (place[town.stations["station_id"].index_of(end)] for end in most[:2])
    assert (widest["x"][0], widest["y"][0]) == pytest.approx(here)
    assert math.dist((widest["x"][1], widest["y"][1]), there) < math.dist(here, there) / 4
    assert "not counted again" not in browser.find_element(By.TAG_NAME, "body").text


def test_charts_hold_the_plans_numbers_on_a_phone_without_coordinates(browser, town):
    result = bikejax.plan(town.trips, town.stations.drop("lat", "lon", "name"), by_day="weekend")
    browser.execute_cdp_cmd(
        "Emulation.setDeviceMetricsOverride", {"width": 380, "height": 800, "deviceScaleFactor": 1, "mobile": True}
    )
    show(browser, result)
    Select(browser.find_element(By.ID, "day")).select_by_visible_text("weekend")
    station = texts(browser, "#chosen")[0].removeprefix("Station ")
    drawn = browser.execute_script("return document.querySelectorAll('#details .js-plotly-plot')[1].data[0].y")
    width = browser.execute_script("return document.documentElement.scrollWidth")
    browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
    assert drawn == pytest.approx(
        result["curves"].filter(pl.col("station_id") == station, day="weekend")["penalty"].to_list(), abs=1e-3
    )
    assert width == 380
    assert not browser.find_element(By.ID, "map-section").is_displayed()
    assert_quiet(browser)


def test_a_simulated_day_plays_back(browser, town):
    show(browser, simulated(town, town.stations.with_columns(name=pl.lit(NASTY))))

    def at(minute):
        move = "const time = document.getElementById('playback-time'); time.value = arguments[0]; time.oninput();"
        browser.execute_script(move, minute)
        return browser.execute_script("return document.getElementById('playback-map').toDataURL()")

    def failed_so_far():
        return sum(map(int, re.findall(r"\d+", *texts(browser, "#playback-count"))))

    assert at(0) != at(8 * 60)
    assert texts(browser, "#playback-clock") == ["08:00"]
    assert NASTY in texts(browser, "#playback-trucks li")[0]
    browser.find_element(By.ID, "playback-play").click()
    WebDriverWait(browser, 10).until(lambda _: texts(browser, "#playback-clock")[0] > "08:05")
    browser.find_element(By.ID, "playback-play").click()

    Select(browser.find_element(By.ID, "playback-policy")).select_by_visible_text("No trucks")
    at(24 * 60)
    by_day = browser.execute_script("return Array.from(unpack(page.overview[1].series.at(-1), 0))")
    assert failed_so_far() == round(by_day[-1]) > 0
    assert texts(browser, "#playback-trucks li") == []
    assert_quiet(browser)


@pytest.mark.parametrize("job", ["capacity", "sites"])
def test_a_councils_page_fits_a_phone_and_prints_whole(browser, town, job):
    stations = town.stations.with_columns(name=pl.format("{} {}", "name", pl.lit(NASTY)))
    if job == "capacity":
        result = bikejax.plan_capacity(town.trips, stations, add_docks=24, module=4, output="out")
        changes = len(result["capacity"].filter(pl.col("capacity") != pl.col("capacity_now")))
    else:
        candidates = stations[:3].select("name", pl.col("lat") + 0.004, "lon", station_id="N" + pl.col("station_id"))
        bikejax.plan_sites(town.trips, stations, open=candidates, choose=2, close="S5", output="out")
        changes = 3
    metrics = {"width": 390, "height": 660, "deviceScaleFactor": 1, "mobile": True}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
    browser.get("about:blank")
    browser.get_log("performance")
    browser.get(Path("out/council.html").resolve().as_uri())
    width = browser.execute_script("return document.documentElement.scrollWidth")
    browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
    assert width == 390
    assert_quiet(browser)
    assert sum(NASTY in row for row in texts(browser, "tbody tr")) == changes
    pages = re.findall(rb"/Type /Page\b", base64.b64decode(browser.print_page()))
    assert 1 <= len(pages) <= 2
