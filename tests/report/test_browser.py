"""Each report in a real browser."""

import json
import shutil
from pathlib import Path

import polars as pl
import pytest
from selenium import webdriver
from selenium.webdriver.common.by import By
from selenium.webdriver.support.ui import Select, WebDriverWait

import bikejax

NASTY = "<img src=x onerror=alert(1)>"
JOBS = {
    "plan": lambda town, stations: bikejax.plan(town.trips, stations, status=town.status, bikes=90, by_day="weekend"),
    "capacity": lambda town, stations: bikejax.plan_capacity(town.trips, stations, move_docks=10),
    "sensitivity": lambda town, stations: bikejax.sensitivity(town.trips, stations, draws=1),
    "backtest": lambda town, stations: bikejax.backtest(town.trips, stations, "2025-06-16"),
}


@pytest.fixture(scope="module")
def browser():
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (chromium and driver):
        pytest.skip("needs Chromium and its driver: apt-get install chromium chromium-driver")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    for flag in (
        "headless=new",
        "no-sandbox",
        "disable-dev-shm-usage",
        "window-size=1300,2400",
        "disable-background-networking",
        "host-resolver-rules=MAP * ~NOTFOUND",
    ):
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as running:
        yield running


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
