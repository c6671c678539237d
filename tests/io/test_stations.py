"""Station lists and GBFS feeds, all synthetic."""

import collections
import http.server
import json
import threading
import time

import pytest

import bikejax
from bikejax.io.files import download
from tests.io.test_times import utc
from tests.samples import EXPECTED, demand_of, left_out, steady_demand, trips_text

INFORMATION = [
    {
        "station_id": 1,
        "name": [{"language": "nb", "text": "Torget"}, {"language": "en", "text": "Market"}],
        "capacity": 9,
    },
    {
        "station_id": 1,
        "name": [{"language": "nb", "text": "Torget"}, {"language": "en", "text": "Market"}],
        "capacity": 12,
    },
    {"station_id": "2", "name": "No capacity"},
    {"station_id": "3", "name": "No docks", "capacity": 0},
    {"station_id": "4", "name": "Closed", "capacity": 10},
    {"station_id": "5", "name": "Painted", "is_virtual_station": True},
    {"station_id": "6", "name": "By type", "vehicle_docks_capacity": [{"count": 3}, {"count": 4}]},
    {"station_id": "7", "name": "Valet", "capacity": 9999},
]
STATUS = [
    {
        "station_id": "1",
        "num_vehicles_available": 14,
        "num_docks_available": 0,
        "num_vehicles_disabled": 1,
        "num_docks_disabled": 2,
    },
    {"station_id": "2", "num_bikes_available": 2, "num_docks_available": 5, "num_bikes_disabled": 1},
    {"station_id": "3", "num_bikes_available": 0, "num_docks_available": 0},
    {"station_id": "4", "num_bikes_available": 0, "num_docks_available": 10, "is_installed": False},
]
DOCUMENTS = {
    "station_information": {"data": {"stations": INFORMATION}},
    "station_status": {"data": {"stations": STATUS}},
    "system_information": {"data": {"timezone": "Europe/Oslo"}},
}
DEMAND = steady_demand(list("1234567"))


@pytest.fixture
def folder(write):
    for name, document in DOCUMENTS.items():
        write(f"feed/{name}.json", json.dumps(document))
    return "feed"


def test_a_feed_with_its_status(folder):
    result = bikejax.plan(DEMAND, "feed/station_information.json", status="feed/station_status.json")
    plan = result["plan"]
    assert plan.select("station_id", "name", "capacity", "bikes_now").rows() == [
        ("1", "Market", 9, 14),
        ("2", "No capacity", 7, 2),
        ("3", "No docks", 0, 0),
        ("6", "By type", 7, None),
    ]
    assert plan["move"].to_list() == (plan["target"] - plan["bikes_now"]).to_list()
    assert sorted(reason[:9] for _, reason in left_out(result)) == ["a capacit", "a station", "closed, b", "virtual, "]
    assert plan["lost_returns"][0] == pytest.approx(0, abs=1e-9)
    assert "different capacities" in result.run["warnings"][0]


def test_without_status_a_feed_only_fills_gaps_and_gives_its_zone(folder, write):
    plan = bikejax.plan(DEMAND, folder)["plan"]
    assert plan["capacity"].to_list() == [12, 8, 0, 10, 7]
    assert "move" not in plan.columns
    assert demand_of(write("trips.csv", trips_text(lambda time: str(utc(time)))), folder) == EXPECTED


def test_a_damaged_neighbour_is_only_a_warning(folder, write):
    write("feed/station_status.json", "{")
    result = bikejax.plan(DEMAND, "feed/station_information.json")
    assert "station_status was not used" in result.run["warnings"][-1]
    assert ("stations", "no capacity given") in left_out(result)


@pytest.fixture
def server(monkeypatch):
    """A feed on the loopback address. `/flaky` fails twice first, and the other odd paths never work."""
    monkeypatch.setattr(download, "_FIRST_PAUSE_SECONDS", 0)
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    requests = collections.Counter()

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            name = self.path.strip("/").partition("?")[0]
            requests[name] += 1
            feeds = {"feeds": [{"name": kind, "url": f"{address}/{kind}"} for kind in DOCUMENTS]}
            documents = DOCUMENTS | {"v3": {"data": feeds}, "v2": {"data": {"nb": feeds}}}
            body = json.dumps(documents.get(name, documents["v3"])).encode()
            failing = name == "down" or (name == "flaky" and requests[name] < 3)
            time.sleep(3 * (name == "slow"))
            self.send_response(404 if name == "missing" else 503 if failing else 200)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body[:20] if name == "cut" else body)

        def log_message(self, *_):
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as running:
        address = f"http://127.0.0.1:{running.server_port}"
        threading.Thread(target=running.serve_forever, args=(0.01,), daemon=True).start()
        yield address, requests
        running.shutdown()


@pytest.mark.parametrize("path", ["v2", "v3", "flaky"])
def test_a_feed_from_its_url(server, folder, path):
    url = f"{server[0]}/{path}?key=secret"
    result = bikejax.plan(DEMAND, url, status=url)
    assert result["plan"].equals(bikejax.plan(DEMAND, folder, status=folder)["plan"])
    assert server[1][path] == (3 if path == "flaky" else 1)
    assert "secret" not in json.dumps(result.run)


@pytest.mark.parametrize(
    ("path", "message", "attempts"),
    [("missing", "HTTP 404", 1), ("down", "HTTP 503", 3), ("slow", "timed out", 3), ("cut", "could not be fetched", 3)],
)
def test_a_feed_that_fails(server, monkeypatch, path, message, attempts):
    if path == "slow":
        monkeypatch.setattr(download, "TIMEOUT_SECONDS", 0.7)
    with pytest.raises(bikejax.InputError, match=message):
        bikejax.plan(DEMAND, f"{server[0]}/{path}")
    assert server[1][path] == attempts


def test_a_feed_that_is_too_large(server, monkeypatch):
    monkeypatch.setattr(download, "MAX_BYTES", 50)
    with pytest.raises(bikejax.InputError, match="larger than the limit"):
        bikejax.plan(DEMAND, f"{server[0]}/v3")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("station_id,docks\n1,12.5\n", "docks for station 1 is '12.5'. Give a whole number"),
        ("station_id,capacity\n1,-3\n", "capacity for station 1 is '-3'"),
        ("station_id,capacity\n1,1001\n", "from 0 to 1,000"),
        ("station_id,capacity\n1,many\n", "is 'many'"),
        ("station_id,name\n1,Market\n", "no column for capacity"),
        ("station_id,name,capacity\n1,Market, North,5\n", "more cells than its header"),
        ("station_id,capacity\n", "lists no stations"),
        ('{"data": {"stations": [{"station_id": "1", "na', "cut short"),
        ('{"data": {"bikes": []}}', "has no station_information"),
        ('[{"station_id": "1", "name": "Market"}]', "no capacity given"),
    ],
)
def test_bad_station_lists(write, content, message):
    with pytest.raises(bikejax.InputError, match=message):
        bikejax.plan(DEMAND, write("stations", content))
