"""Feeds that are busy or need a key, on two servers of our own on the loopback address."""

import contextlib
import email.utils
import json
import os
import time
from pathlib import Path
from types import SimpleNamespace

import pytest

import bikejax
from bikejax.io.files import download
from tests.feeds import QuietHandler, served
from tests.samples import steady_demand

DEMAND = steady_demand(["1"])


@contextlib.contextmanager
def serving():
    """`answers` has, for each path, what to reply before the stations: a status, headers and a document."""
    site = SimpleNamespace(answers={}, asked=[])

    class Handler(QuietHandler):
        def do_GET(self):
            site.asked.append((self.path, self.headers["X-Key"], self.headers["Authorization"]))
            stations = 200, {}, {"stations": [{"station_id": "1", "name": "A", "capacity": 4}]}
            status, headers, data = (site.answers.get(self.path.partition("?")[0]) or [stations]).pop(0)
            self.send_response(status)
            for header in headers.items():
                self.send_header(*header)
            self.end_headers()
            self.wfile.write(json.dumps({"data": data}).encode())

    with served(Handler) as address:
        site.url = address
        yield site


@pytest.fixture
def sites(monkeypatch):
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    with serving() as home, serving() as other:
        yield home, other


@pytest.fixture
def pauses(monkeypatch):
    slept = []
    monkeypatch.setattr(download, "time", SimpleNamespace(sleep=slept.append, monotonic=time.monotonic, time=lambda: 0))
    return slept


def links(url):
    return 200, {}, {"feeds": [{"name": "station_information", "url": url}]}


@pytest.mark.parametrize(("asked", "pause"), [("5", 5), (email.utils.formatdate(7, usegmt=True), 7), ("soon", 0.5)])
def test_retry_after(sites, pauses, asked, pause):
    sites[0].answers["/feed"] = [(429, {"Retry-After": asked}, {})]
    assert bikejax.plan(DEMAND, f"{sites[0].url}/feed")["plan"]["capacity"].to_list() == [4]
    assert pauses == [0, pause]


def test_a_wait_past_the_limit_is_refused(sites, pauses):
    sites[0].answers["/feed"] = [(503, {"Retry-After": "3600"}, {})]
    with pytest.raises(bikejax.InputError, match="3,600 seconds, and the limit is 60"):
        bikejax.plan(DEMAND, f"{sites[0].url}/feed")
    assert pauses == [0]


@pytest.mark.parametrize("redirect", [False, True])
@pytest.mark.parametrize("own", [True, False])
def test_keys_go_only_to_the_feeds_origin(sites, own, redirect):
    home, host = sites[0], sites[not own]
    link = f"{host.url}/stations?lang=en"
    home.answers["/feed"] = [(302, {"Location": link}, {}) if redirect else links(link)]
    url = home.url.replace("//", "//me:secret@") + "/feed?key=secret"
    bikejax.plan(DEMAND, url, headers={"X-Key": "secret"}, output="out", report=False)
    keyed = "/stations?lang=en&key=secret", "secret", "Basic bWU6c2VjcmV0"
    assert host.asked[-1] == (keyed if own else ("/stations?lang=en", None, None))
    assert "secret" not in Path("out/run.json").read_text()


def test_a_refusal_says_that_a_key_is_needed(sites):
    sites[0].answers["/feed"] = [(401, {}, {})]
    with pytest.raises(bikejax.InputError, match=r"feed could not be fetched \(HTTP 401\). It needs a key"):
        bikejax.plan(DEMAND, f"{sites[0].url}/feed?key=secret")


@pytest.mark.parametrize("url", ["http://[bad/?k=secret", "http://me:secret@/x", "http://127.0.0.1:port/?k=secret"])
def test_a_bad_url_or_header_is_an_error_without_the_key(sites, url):
    sites[0].answers["/feed"] = [links(url.replace("@/", "@[/"))]
    for inputs, stations, headers in (
        (DEMAND, url, None),
        (DEMAND, f"{sites[0].url}/feed", None),
        (url, f"{sites[0].url}/stations", None),
        (DEMAND, url, "secret"),
    ):
        with pytest.raises(bikejax.InputError) as error:
            bikejax.plan(inputs, stations, headers=headers)
        assert "secret" not in str(error.value)


def test_a_date_with_no_zone_is_in_utc(sites, pauses, monkeypatch):
    sites[0].answers["/feed"] = [(503, {"Retry-After": time.asctime(time.gmtime(9))}, {})]
    try:
        with monkeypatch.context() as patch:
            patch.setenv("TZ", "XYZ+5")
            time.tzset()
            bikejax.plan(DEMAND, f"{sites[0].url}/feed")
    finally:
        time.tzset()
    assert pauses == [0, 9]


@pytest.fixture
def proxy_settings(sites, monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    return monkeypatch.setenv


@pytest.mark.parametrize("exempt", ["fd00::/8,127.0.0.1", "127.0.0.0/8", "*"])
def test_a_proxy_that_does_not_apply_is_no_error(sites, proxy_settings, exempt):
    proxy_settings("ALL_PROXY", sites[1].url.replace("http", "socks5"))
    proxy_settings("NO_PROXY", exempt)
    assert len(bikejax.plan(DEMAND, f"{sites[0].url}/feed")["plan"]) == 1


def test_a_proxy_that_applies_is_asked_and_its_faults_are_its_own(sites, proxy_settings):
    home, proxy = sites
    proxy_settings("HTTP_PROXY", proxy.url)
    bikejax.plan(DEMAND, f"{home.url}/feed")
    assert ([path for path, *_ in proxy.asked], home.asked) == ([f"{home.url}/feed"], [])
    proxy_settings("HTTP_PROXY", proxy.url.replace("http://", "gopher://me:secret@"))
    with pytest.raises(bikejax.InputError, match=r"its proxy is not a valid HTTP proxy\. Check HTTP_PROXY") as error:
        bikejax.plan(DEMAND, f"{home.url}/feed")
    assert "secret" not in str(error.value)
