"""Road times, from servers of our own on the loopback address: a stand-in, and a real OSRM on a made-up map."""

import contextlib
import importlib.util
import itertools
import json
import re
import socket
import subprocess
import time
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import parse_qs, urlsplit

import httpx
import numpy as np
import polars as pl
import pytest

import bikejax
from bikejax._ledger import Ledger
from bikejax.io.files import download
from bikejax.io.inputs.osrm import Osrm
from tests.feeds import QuietHandler, served
from tests.samples import steady_demand

IDS = [f"s{number}" for number in range(9)]
# A grid of three by three, with streets 0.01 degrees apart.
STATIONS = pl.DataFrame({"station_id": IDS, "capacity": 10}).with_columns(
    lat=pl.int_range(pl.len()) // 3 / 100 + 1, lon=pl.int_range(pl.len()) % 3 / 100 + 1
)
DEMAND = steady_demand(IDS, [8.0, 1] * 4 + [8], [1.0, 8] * 4 + [1])
STATUS = pl.DataFrame({"station_id": IDS, "bikes": [0, 10] * 4 + [0]})


def route(url, stations=STATIONS, **options):
    return bikejax.route(DEMAND, stations, STATUS, 1, osrm=url, depot="s0", iterations=50, **options)


def along_the_grid(here, there):
    """Going east takes twice as long."""
    east, north = np.subtract(there, here)
    return round(10_000 * (abs(east) + max(east, 0) + abs(north)), 1)


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    state = SimpleNamespace(asked=[], most=100, longest=10_000, answer=None)

    class Handler(QuietHandler):
        def do_GET(self):
            if len(self.path) > state.longest:
                return
            address = urlsplit(self.path)
            points = [tuple(map(float, point.split(","))) for point in address.path.rpartition("/")[-1].split(";")]
            query = parse_qs(address.query)
            sources, destinations = (
                [points[int(i)] for i in query[side][0].split(";")] for side in ("sources", "destinations")
            )
            state.asked.append((address.path, query, len(sources) * len(destinations)))
            durations = [
                [None if there[0] > 1.5 else along_the_grid(here, there) for there in destinations] for here in sources
            ]
            status, answer = 200, {"code": "Ok", "durations": durations}
            if len(sources) * len(destinations) > state.most**2:
                status, answer = 400, {"code": "TooBig", "message": "Too many table coordinates"}
            for number in (number for number, (_, lat) in enumerate(points) if lat > 1.5):
                message = f"Could not find a matching segment for coordinate {number}"
                status, answer = 400, {"code": "NoSegment", "message": message}
            status, answer = state.answer or (status, answer)
            self.send_response(status)
            self.end_headers()
            self.wfile.write(json.dumps(answer).encode())

    with served(Handler) as address:
        state.url = address
        yield state


@pytest.mark.parametrize("most", [100, 3, 1])
def test_blocks_within_the_limit_give_the_whole_table(server, most):
    server.most = most
    points = STATIONS["lon", "lat"].rows()
    expected = [[along_the_grid(here, there) for there in points] for here in points]
    np.testing.assert_allclose(Osrm(server.url, None).between(STATIONS, Ledger()), expected)


@pytest.mark.parametrize("cache", ["off", "cache"])
def test_the_answer_is_kept_and_only_new_places_are_asked_about(server, monkeypatch, cache):
    monkeypatch.setenv("BIKEJAX_CACHE", cache)
    first = route(server.url, output="out")["routes"]
    server.asked.clear()
    assert route(server.url, output="out")["routes"].equals(first)
    assert server.asked == []
    route(server.url, STATIONS.with_columns(lon=pl.col("lon") + (pl.col("station_id") == "s4") / 1000), output="out")
    assert sum(cells for *_, cells in server.asked) == 9 + 8

    (kept,) = Path().glob("*/osrm-*.npz")
    kept.write_bytes(kept.read_bytes()[:100])
    assert route(server.url, output="out")["routes"].equals(first)


@pytest.mark.parametrize("job", ["route", "dispatch"])
def test_both_jobs_ask_about_a_trucks_position(server, job):
    fleet = pl.DataFrame({"truck": ["A"], "capacity": 9, "start": "1.005,0.995", "leave_at": "08:00", "shift": 60})
    options = {"iterations": 50} if job == "route" else {"at": "2025-06-30 08:00"}
    getattr(bikejax, job)(DEMAND, STATIONS, STATUS, fleet=fleet, osrm=server.url, depot="s0", **options)
    assert any(re.search(r"0\.9950*,1\.0050*", path) for path, *_ in server.asked)


def test_a_station_with_no_road_is_not_visited(server):
    result = route(server.url, STATIONS.with_columns(lon=pl.col("lon") + 0.6 * (pl.col("station_id") == "s3")))
    assert "no road from the depot and back are not visited: s3" in " ".join(result.run["warnings"])


def test_a_station_with_no_road_near_it_is_named_and_costs_only_itself(server):
    is_at_sea = pl.col("station_id").is_in(["s3", "s6"])
    result = route(server.url, STATIONS.with_columns(lat=pl.col("lat") + 0.6 * is_at_sea))
    assert "no road is near these places: s3, s6" in " ".join(result.run["warnings"])
    assert result["routes"].equals(route(server.url, STATIONS.with_columns(no_stop=is_at_sea))["routes"])


def test_a_request_that_is_dropped_for_its_length_is_halved(server, monkeypatch):
    monkeypatch.setattr(download, "ATTEMPTS", 1)
    many = pl.concat(STATIONS.with_columns(pl.col("lon") + copy / 1000) for copy in range(3))
    whole = Osrm(server.url, None).between(many, Ledger())
    server.longest = 400
    np.testing.assert_array_equal(Osrm(server.url, None).between(many, Ledger()), whole)


def test_each_set_of_options_has_its_own_answers_and_one_radius_serves_all(server):
    for query in "", "?radiuses=300", "?radiuses=300", "?exclude=toll":
        Osrm(server.url + query, Path("kept")).between(STATIONS, Ledger())
    assert [query.get("radiuses") for _, query, _ in server.asked] == [None, [";".join(["300"] * 9)], None]


def test_a_key_goes_to_the_server_and_reaches_no_output(server):
    url = server.url.replace("//", "//me:hunter2@") + "/pathsecret/table/v1/car?key=querysecret"
    result = route(url, output="out")
    path, query, _ = server.asked[0]
    assert path.startswith("/pathsecret/table/v1/car/")
    assert query["key"] == ["querysecret"]
    server.answer = 400, {"code": "InvalidUrl", "message": "Malformed: /pathsecret/table?key=querysecret"}
    with pytest.raises(bikejax.InputError, match="InvalidUrl: Malformed") as refusal:
        route(url)
    everything = b"".join(file.read_bytes() for file in Path("out").iterdir()) + f"{result} {refusal.value}".encode()
    assert not any(secret in everything for secret in (b"hunter2", b"pathsecret", b"querysecret"))


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        ((400, {"code": "NoSegment", "message": "Could not find a matching segment"}), "NoSegment: Could not find"),
        ((403, "Forbidden"), "refused by the OSRM server at .* .HTTP 403"),
        ((200, {"code": "Ok", "durations": [[0]]}), "no table of durations"),
        ((200, [1, 2]), "no table of durations"),
        ((414, ""), "too big"),
        ((200, {"code": "Ok", "durations": [[-60] * 9] * 9}), "negative durations"),
    ],
)
def test_an_error_is_explained(server, answer, message):
    server.answer = answer
    with pytest.raises(bikejax.InputError, match=message):
        route(server.url)


def write_map(path):
    """The grid's streets, of which the southern one is one-way to the east."""
    nodes = [
        f'<node id="{i + 1}" version="1" lat="{lat}" lon="{lon}"/>'
        for i, (lat, lon) in enumerate(STATIONS["lat", "lon"].rows())
    ]
    grid = np.arange(1, 10).reshape(3, 3)
    ways = []
    for number, street in enumerate([*grid, *grid.T]):
        tags = '<tag k="highway" v="residential"/>' + '<tag k="oneway" v="yes"/>' * (number == 0)
        members = "".join(f'<nd ref="{node}"/>' for node in street)
        ways.append(f'<way id="{number + 1}" version="1">{members}{tags}</way>')
    path.write_text(f'<?xml version="1.0"?><osm version="0.6">{"".join(nodes + ways)}</osm>')


@contextlib.contextmanager
def real_osrm():
    spec = importlib.util.find_spec("osrm")
    if spec is None:
        pytest.skip("needs a real OSRM: pip install osrm-bindings, on Python 3.12 or newer")
    home = Path(spec.origin).parent
    write_map(Path("map.osm"))
    for step in (["osrm-extract", "-p", home / "share/profiles/car.lua", "map.osm"], ["osrm-contract", "map.osrm"]):
        subprocess.run([home / "bin" / step[0], *step[1:]], check=True, capture_output=True)
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    command = [home / "bin/osrm-routed", "--ip", "127.0.0.1", "--port", str(port), "--max-table-size", "4", "map.osrm"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as running:
        try:
            for _ in range(100):
                with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port)):
                    break
                time.sleep(0.1)
            yield f"http://127.0.0.1:{port}"
        finally:
            running.kill()


def test_a_real_osrm(monkeypatch):
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    with real_osrm() as url:
        seconds = Osrm(url, None).between(STATIONS, Ledger())
        points = [f"{lon},{lat}" for lon, lat in STATIONS["lon", "lat"].rows()]
        for here, there in itertools.permutations([0, 1, 5, 8], 2):
            driven = httpx.get(f"{url}/route/v1/driving/{points[here]};{points[there]}").json()["routes"][0]["duration"]
            assert seconds[here, there] == pytest.approx(driven, abs=1)
        assert seconds[1, 0] > 2 * seconds[0, 1]
        result = route(url, STATIONS.with_columns(lat=pl.col("lat") + 0.05 * (pl.col("station_id") == "s8")))
        assert len(result["routes"]) > 4
        assert "over 500 m from any road, so their times are too short: s8" in " ".join(result.run["warnings"])
        result = route(
            f"{url}?radiuses=300", STATIONS.with_columns(lat=pl.col("lat") + 0.05 * (pl.col("station_id") == "s8"))
        )
        assert "no road is near these places: s8" in " ".join(result.run["warnings"])
        with pytest.raises(bikejax.InputError, match="InvalidQuery"):
            route(f"{url}?key=secret")
