"""The served pages in a real browser, against a server of our own on the loopback address."""

import contextlib

import polars as pl
import pytest
from selenium.common import WebDriverException
from selenium.webdriver.common.by import By
from selenium.webdriver.support.ui import Select, WebDriverWait

from tests.crew import served, stored
from tests.jobs.test_dispatch import DEMAND, STATIONS
from tests.report.test_browser import CUT_OFF, NASTY, texts

pytestmark = pytest.mark.slow
NAMED = STATIONS.with_columns(name=pl.format("{} {} by the Harbour Administration", "name", pl.lit(NASTY)))
PHONE = {"width": 375, "height": 667, "deviceScaleFactor": 1, "mobile": True}


@pytest.fixture
def phone(browser):
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", PHONE)
    yield browser
    browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
    browser.get("about:blank")


def tap(browser, *selectors):
    for selector in selectors:
        browser.find_element(By.CSS_SELECTOR, selector).click()


def wait_for(browser, selector, text):
    wait = WebDriverWait(browser, 10, 0.02, ignored_exceptions=[WebDriverException])
    wait.until(lambda _: text in browser.find_element(By.CSS_SELECTOR, selector).text, f"{selector}: {text}")


def wait_until_sent(browser):
    WebDriverWait(browser, 10, 0.02).until(lambda _: browser.execute_script("return !kept().outbox.length"))
    browser.execute_async_script("syncing.then(arguments[0])")


@contextlib.contextmanager
def offline(browser):
    browser.set_network_conditions(offline=True, latency=0, throughput=-1)
    try:
        yield
    finally:
        browser.delete_network_conditions()


def test_a_driver_follows_ten_orders_goes_offline_and_the_loads_are_right(phone):
    fleet = f"truck,capacity,start,load\n{NASTY},20,s0,10\n"
    with served(fleet, NAMED, DEMAND.with_columns(pl.col("rentals", "returns") * 2)) as crew:
        phone.get(crew.links[NASTY])
        load = 10
        for stop in range(10):
            order = crew.order(NASTY)
            wait_for(phone, "#place", order["place"])
            assert texts(phone, "#headline, #load") == [f"On the truck: {load} of 20", f"Leave {order['leave']} in all"]
            move = order["move"]
            if stop % 3 == 2:
                tap(phone, "#different", "#first [data-step='-1']", "#confirm")
                move -= 1 if move > 0 else -1
            else:
                tap(phone, "#done")
            load -= move
            wait_until_sent(phone)
            crew.poll(minutes=11)

        order = crew.order(NASTY)
        assert order["load"] == load
        assert phone.find_element(By.ID, "navigate").get_attribute("href").endswith(f",{order['lon']:g}")
        assert phone.execute_script("return byId('break').getBoundingClientRect().bottom") < PHONE["height"]
        assert phone.execute_script(CUT_OFF) == []
        assert not phone.find_elements(By.TAG_NAME, "img")

        with offline(phone):
            tap(phone, "#done")
            load -= order["move"]
            wait_for(phone, "#connection", "1 answer is saved on this phone")
            step = 1 if load < 20 else -1
            tap(phone, "#correct", f"#first [data-step='{step}']", "#confirm")
            load += step
            wait_for(phone, "#connection", "2 answers are saved on this phone")
            assert texts(phone, "#load") == [f"On the truck: {load} of 20"]
            assert crew.order(NASTY) == order
        wait_until_sent(phone)
        assert crew.order(NASTY)["load"] == load
        wait_for(phone, "#place", crew.order(NASTY)["place"])
        assert stored("SELECT count(*) FROM orders WHERE state = 'done'") == [(11,)]


def test_the_page_opens_while_the_server_is_down_and_sends_when_it_is_back(phone):
    with served() as crew:
        phone.get(crew.links["A"])
        order = crew.order("A")
        wait_for(phone, "#place", order["place"])
        phone.execute_async_script("navigator.serviceWorker.ready.then(() => arguments[0]())")
    phone.refresh()
    tap(phone, "#done")
    wait_for(phone, "#connection", "No connection. 1 answer")
    with served() as crew:
        wait_until_sent(phone)
        assert crew.order("A")["load"] == 10 - order["move"]
        tap(phone, "#skip")
        wait_until_sent(phone)
        tap(phone, "#break", "#first [data-step='1']", "#confirm")
        wait_for(phone, "#headline", "No work until 08:05")
        tap(phone, "#break")
        wait_for(phone, "#headline", "Leave")
        assert stored("SELECT state FROM orders") == [("done",), ("skipped",), ("withdrawn",), ("open",)]


def test_the_board_is_live_and_a_driver_is_told_of_a_pin(browser):
    with served(stations=NAMED) as crew:
        browser.get(crew.links["A"])
        first = crew.order("A")
        wait_for(browser, "#place", first["place"])

        browser.get(crew.links[None])
        browser.find_element(By.ID, "station").send_keys("s7")
        after = crew.done("B")
        wait_for(browser, ".truck[data-truck=B] h2", f"with {after['load']} of 20 bikes")
        Select(browser.find_element(By.ID, "truck")).select_by_value("A")
        tap(browser, "#controls [value=pin]")
        wait_for(browser, ".truck[data-truck=A] .pinned", "Place s7")
        banned = crew.order("B")
        tap(browser, ".truck[data-truck=B] [data-wish=forbid]")
        wait_for(browser, "#forbidden", banned["place"])
        assert crew.order("B")["station_id"] != banned["station_id"]
        assert not browser.find_elements(By.TAG_NAME, "img")

        browser.get(crew.links["A"])
        wait_for(browser, "#replaced", f"It was {first['place']}")
        tap(browser, "#done-earlier", "#confirm")
        wait_until_sent(browser)
        assert (crew.order("A")["station_id"], crew.order("A")["load"]) == ("s7", 10 - first["move"])
        browser.get("about:blank")
