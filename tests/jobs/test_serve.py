"""Drivers who answer over HTTP, on a server of our own on the loopback address. All data is synthetic."""

import contextlib
import re
import socket
import sqlite3
import stat
from pathlib import Path

import httpx
import polars as pl
import pytest

import bikejax
from bikejax.jobs import polling
from bikejax.jobs.dispatch.serving import limits, routes
from bikejax.time.instants import Instant
from tests.crew import FLEET, MORNING, links, served, stored
from tests.jobs.test_dispatch import CAPACITY, DEMAND, IDS, STATIONS, STATUS


@pytest.fixture
def crew():
    with served() as running:
        yield running


def test_an_answer_moves_the_truck_and_brings_the_next_order_at_once(crew):
    planned = pl.read_csv("out/dispatch.csv").filter(stop=1)
    first = [crew.order(truck) for truck in "BA"][::-1]
    assert [(order["station_id"], order["leave"]) for order in first] == planned["station_id", "leave"].rows()

    load = 10
    order = first[0]
    for short_by in (0, 1, 0, 1):
        assert (order["load"], order) == (load, crew.order("A"))
        assert order["station_id"] != first[1]["station_id"]
        move = order["move"] - short_by * (1 if order["move"] > 0 else -1)
        load -= move
        visited = order["station_id"]
        order = crew.done("A", **({"move": move} if short_by else {}))
        assert order["station_id"] not in (visited, None)
    assert f"at Place {visited}, with {load} of 20 bikes" in crew.board()
    # The status has not shown any of the stops, and none was ordered again.
    assert len(set(stored("SELECT station_id FROM orders"))) == 6

    crew.poll(minutes=1)
    listed = pl.read_csv("out/dispatch.csv").filter(truck=pl.lit("A")).row(0, named=True)
    assert (listed["station_id"], listed["load"]) == (order["station_id"], load - order["move"])


@pytest.mark.parametrize(("minutes", "holds"), [(1, False), (12, True)])
def test_an_order_holds_while_the_status_may_show_the_drivers_own_work(minutes, holds):
    # The truck is 14 minutes from the only station whose stock is known. That is empty, and then fills up.
    with served('truck,start,load\nA,"59.968,10.0",10\n', demand=DEMAND.with_columns(rentals=3.0, returns=0.5)) as crew:
        crew.bikes = [0] + [None] * (len(IDS) - 1)
        crew.poll(minutes=1)
        order = crew.order("A")
        assert (order["station_id"], order["time"]) == ("s0", "07:45")
        crew.bikes[0] = int(CAPACITY[0])
        crew.poll(minutes=minutes)
        assert (crew.order("A") == order) == holds


def test_a_repeated_answer_counts_once(crew):
    order = crew.order("A")
    after = crew.send("A", "done", id="x", order=order["order"])
    assert crew.send("A", "done", id="x", order=order["order"]) == after
    assert crew.send("A", "load", id="x", load=1) == after
    assert crew.send("A", "done", id="from another phone", order=order["order"]) == after
    assert crew.post("A", "skipped", order=order["order"]).status_code == 409
    assert after["load"] == 10 - order["move"]
    # The id is each sender's own.
    assert crew.send("B", "load", id="x", load=1)["load"] == 1


def test_skips_breaks_loads_and_positions(crew):
    skipped = crew.order("A")
    order = crew.send("A", "skipped", order=skipped["order"])
    assert order["load"] == 10
    assert order["station_id"] not in (skipped["station_id"], None)

    assert crew.send("A", "load", load=0)["move"] < 0
    assert crew.send("A", "load", load=20)["move"] > 0

    assert crew.send("A", "break", minutes=20)["headline"] == "No work until 07:50"
    assert "On a break until 07:50" in crew.board()
    crew.poll(minutes=19)
    assert crew.order("A")["station_id"] is None
    crew.poll(minutes=1)
    order = crew.order("A")
    assert order["station_id"]
    assert crew.send("A", "break")["on_break"]
    order = crew.send("A", "break", minutes=0)

    assert crew.send("A", "position", lat=order["lat"] + 0.0001, lon=order["lon"]) == order
    assert f"near {order['place']}" in crew.board()
    # This is 11 km north of the town, which takes 44 minutes.
    assert crew.send("A", "position", lat=60.115, lon=10.0)["time"] > "08:33"


def test_the_dispatcher_pins_and_forbids(crew):
    first = {truck: crew.order(truck) for truck in "AB"}
    wanted = first["B"]["station_id"]
    crew.send(None, "pin", truck="A", station_id=wanted)
    assert crew.order("A")["station_id"] == wanted != crew.order("B")["station_id"]
    assert crew.send("A", "load", load=9)["station_id"] == wanted

    # The driver was offline, and had made the stop that was taken back.
    move = first["A"]["move"] // 2
    assert crew.send("A", "done", order=first["A"]["order"], move=move)["load"] == 9 - move
    assert f"Pinned: Place {wanted}" in crew.board()
    crew.done("A")
    assert "Pinned:" not in crew.board()

    banned = crew.order("B")["station_id"]
    crew.send(None, "forbid", station_id=banned)
    assert crew.order("B")["station_id"] != banned
    assert "is forbidden" in crew.post(None, "pin", truck="B", station_id=banned).json()["error"]
    crew.poll(minutes=1)
    assert banned not in pl.read_csv("out/dispatch.csv")["station_id"]
    crew.send(None, "allow", station_id=banned)
    crew.send(None, "pin", truck="B", station_id=banned)
    assert crew.order("B")["station_id"] == banned
    assert crew.post(None, "forbid", station_id="nowhere").status_code == 400
    assert crew.post(None, "pin", truck="Z", station_id="s1").status_code == 400


def test_a_silent_truck_frees_its_station():
    with served(demand=DEMAND.with_columns(rentals=3.0, returns=0.5)) as crew:
        # Only one station's stock is known, and it is empty.
        crew.bikes = [0 if station == "s3" else None for station in IDS]
        crew.poll(minutes=1)
        assert (crew.order("A")["station_id"], crew.order("B")["station_id"]) == ("s3", None)
        assert "Truck A should have finished at Place s3" in crew.poll(minutes=60)
        assert (crew.order("B")["station_id"], crew.order("A")["station_id"]) == ("s3", None)


def test_a_bad_row_stops_only_its_own_truck(crew):
    held = crew.order("B")
    for bad_row, cause in (("B,20,s9,lots", "'lots'"), ("B,20,s99,10", "'s99'"), ("B,20,s9,10,extra", "more cells")):
        Path("fleet.csv").write_text(FLEET.replace("B,20,s9,10", bad_row))
        assert cause in crew.poll(minutes=1)
        assert crew.done("A")["station_id"]
        assert crew.order("B") == held
    waiting = crew.done("B")
    assert (waiting["station_id"], waiting["load"]) == (None, 10 - held["move"])

    Path("fleet.csv").write_text(FLEET + "C,5,s3,0\n")
    crew.poll(minutes=1)
    assert crew.order("B")["load"] == 10 - held["move"]
    assert crew.order("C")["load"] == 0
    Path("fleet.csv").unlink()
    assert "The fleet stays as it was" in crew.poll(minutes=1)
    # A cell that is changed overrules the driver.
    Path("fleet.csv").write_text(FLEET.replace("s9,10", "s9,3"))
    crew.poll(minutes=1)
    assert crew.order("B")["load"] == 3


def test_a_closure_takes_an_order_back_and_a_bad_table_changes_nothing(write):
    with served(changes=write("changes.csv", "station_id,from,to,closed\n")) as crew:
        station = crew.order("A")["station_id"]
        write("changes.csv", f"station_id,from,to,closed\n{station},07:00,12:00,1\n")
        crew.poll()
        assert crew.order("A")["station_id"] not in (station, None)
        write("changes.csv", "station_id,from,to,closed\nnowhere,07:00,12:00,1\n")
        assert "The earlier changes hold" in crew.poll(minutes=1)
        assert station not in pl.read_csv("out/dispatch.csv")["station_id"]


def test_a_shift_ends_with_a_word_on_the_load_and_the_next_begins_at_the_start():
    with served("truck,start,end,load,leave_at,shift\nA,s0,s0,10,07:00,120\n") as crew:
        load = crew.done("A", move=1)["load"]
        crew.poll(minutes=89)
        told = crew.send("A", "skipped", order=crew.order("A")["order"])
        assert told["station_id"] is None
        assert told["headline"] == "Drive to Place s0"
        assert f"ends with {load} bikes on board" in told["detail"]
        crew.poll(minutes=21 * 60)
        assert crew.order("A")["headline"] == "No work until 07:00"
        crew.poll(minutes=61)
        assert f"at Place s0, with {load} of" in crew.board()


def test_ebikes_are_followed_apart():
    demand = DEMAND.with_columns(rentals_electric=pl.col("rentals") / 2, returns_electric=pl.col("returns") / 2)
    with served("truck,start,load,ebikes\nA,s0,10,4\n", demand=demand, ebikes=True) as crew:
        order = crew.order("A")
        assert re.fullmatch(rf"Leave \d+ classic, {order['leave_electric']} electric in all", order["headline"])
        after = crew.done("A")
        assert (after["load"], after["ebikes"]) == (10 - order["move"], 4 - order["move_electric"])
        assert crew.done("A", move=-1, move_electric=-1)["ebikes"] == after["ebikes"] + 1


def test_a_new_run_carries_on_with_the_same_links():
    with served() as crew:
        crew.done("A")
        crew.send(None, "forbid", station_id="s1")
        before = links(), crew.order("A"), crew.order("B")
    with served() as crew:
        assert (links(), crew.order("A"), crew.order("B")) == before
        assert 'id="forbidden"' in crew.board()


def test_a_database_of_format_1_goes_on(write):
    """It is the dump of a served run in the synthetic town, in which A has made one stop and is on its next."""
    Path("out").mkdir()
    with contextlib.closing(sqlite3.connect("out/dispatch.sqlite")) as database:
        database.executescript((Path(__file__).parents[1] / "io/dispatch_v1.sql").read_text())
    with served() as crew:
        assert links()["A"].endswith("/trucks/synthetic-key-of-A")
        order = crew.order("A")
        assert (order["order"], order["load"]) == ("2", 8)
        assert crew.send("A", "done", id="first", order="1", move=2) == order
        assert crew.done("A", move=1)["load"] == 7


def test_what_is_refused_gets_a_4xx_and_changes_nothing(crew):
    own, others = crew.order("A"), crew.order("B")
    url = crew.links["A"]
    base, key = url.rsplit("/trucks/", 1)
    board_key = crew.links[None].rpartition("/")[2]
    before = stored(None)
    get, post = crew.client.get, crew.client.post
    good = {"id": "1", "kind": "done", "order": own["order"]}

    for wrong in (key[:-1], key.swapcase(), board_key, "A", "%C3%A9%00"):
        assert get(f"{base}/trucks/{wrong}").status_code == 404
        assert get(f"{base}/trucks/{wrong}/order").status_code == 404
        assert post(f"{base}/trucks/{wrong}/events", json=good).status_code == 404
    assert get(f"{base}/board/{key}").status_code == 404
    assert post(f"{base}/board/{key}/events", json={"id": "1", "kind": "forbid", "station_id": "s1"}).status_code == 404
    for path in ("", "links.csv", "dispatch.sqlite"):
        assert get(f"{base}/{path}").status_code == 404
    for order in (others["order"], "999", "9" * 30, "x"):
        assert post(f"{url}/events", json=good | {"order": order}).status_code == 404

    bodies = [b"", b"{", b"[]", b"\xff\xfe\x00", b"[" * 4000, b'{"id": "\\ud800", "kind": "break"}']
    bodies.append(b'{"id": "1", "kind": "position", "lat": NaN, "lon": 0}')
    for body in bodies:
        assert post(f"{url}/events", content=body).status_code == 400
    bad_fields = [{"id": None}, {"id": []}, {"kind": "forbid"}, {"kind": {}}, {"order": None}, {"load": 21}]
    bad_fields += [{"move": value} for value in (11, -11, 1.5, True, "2", 10**400)]
    bad_fields += [{"kind": "load"}, {"kind": "break", "minutes": -1}, {"kind": "position", "lat": 10, "lon": 60}]
    for fields in bad_fields:
        refused = post(f"{url}/events", json=good | fields)
        assert (refused.status_code, refused.json()["error"][-1]) == (400, "."), fields
    assert post(f"{url}/events", json=good | {"note": "x" * 10**7}).status_code == 413
    assert post(f"{url}/events", content=(b" " * 1000 for _ in range(100))).status_code == 413

    assert stored(None) == before
    assert post(f"{url}/events", json=good).status_code == 200


def test_a_flood_is_limited_for_its_own_key_alone(monkeypatch):
    for name in ("WRITES", "WRONG_KEYS"):
        monkeypatch.setattr(routes, name, limits.Rate(3, 1e-6))
    with served() as crew:
        assert [crew.post("A", "load", load=load).status_code for load in range(5)] == [200] * 3 + [429] * 2
        assert [crew.client.get(crew.links["A"] + "x").status_code for _ in range(5)] == [404] * 3 + [429] * 2
        assert crew.order("A")["load"] == 2
        assert crew.post("B", "load", load=1).status_code == 200


def test_an_answer_that_cannot_be_stored_is_not_acknowledged(crew):
    order = crew.order("A")
    crew.dispatcher.server.desk._log._connection.execute("PRAGMA busy_timeout = 10")
    with contextlib.closing(sqlite3.connect("out/dispatch.sqlite")) as reader:
        reader.execute("BEGIN")
        reader.execute("SELECT * FROM orders").fetchone()
        assert crew.post("A", "done", id="x", order=order["order"]).status_code == 503
    assert crew.order("A") == order
    assert crew.send("A", "done", id="x", order=order["order"])["load"] == 10 - order["move"]


def test_keys_stay_private(caplog):
    with caplog.at_level("INFO", "bikejax"), served(public_url="https://trucks.example/city/") as crew:
        keys = [url.rpartition("/")[2] for url in links().values()]
        assert links()["A"] == f"https://trucks.example/city/trucks/{keys[0]}"
        board = crew.dispatcher.server.local_link("")
        assert board.startswith("http://127.0.0.1:")
        reply = crew.client.get(board)
    assert (reply.headers["cache-control"], reply.headers["referrer-policy"]) == ("no-store", "no-referrer")
    logged = [record.getMessage() for record in caplog.records if record.name != "httpx"]
    public = [reply.text, *logged, *(Path("out", name).read_text() for name in ("run.json", "report.html"))]
    assert [key for key in keys if key in " ".join(public) or len(key) < 32] == []
    assert {stat.S_IMODE(Path("out", name).stat().st_mode) for name in ("links.csv", "dispatch.sqlite")} == {0o600}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"every": None}, "Give it with --every"),
        ({"serve": "phones"}, "Give a port"),
        ({"serve": 70000}, "Give a port"),
        ({"serve": None, "public_url": "https://trucks.example"}, "Give it with --serve"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(bikejax.InputError, match=message):
        bikejax.dispatch(DEMAND, STATIONS, STATUS, 1, **{"every": 1, "serve": 0, "output": "out"} | options)


def test_a_folder_or_a_port_that_is_taken_is_left_alone(crew, write, monkeypatch):
    monkeypatch.setattr("bikejax.io.files.writing._KILLED_RUN_SECONDS", 0)

    def refuses(message, output, serve=0):
        with pytest.raises(bikejax.InputError, match=message):
            bikejax.dispatch(DEMAND, STATIONS, STATUS, 1, every=1, serve=serve, output=output)

    refuses("Another run", "out")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        refuses("Cannot listen on 127.0.0.1", "other", taken.getsockname()[1])
    with contextlib.closing(sqlite3.connect("other/dispatch.sqlite")) as database:
        database.execute("PRAGMA user_version = 2")
    refuses("from a later release", "other")
    write("other/dispatch.sqlite", "Some notes, which are no database at all.")
    refuses("cannot be opened", "other")
    assert Path("other/dispatch.sqlite").read_text().startswith("Some notes")


@pytest.mark.slow
def test_a_newcomer_drives_in_the_live_demo(cli, monkeypatch):
    minutes = iter(range(45))
    moved = []

    def drive(_):
        minute = next(minutes, None)
        if minute is None:
            raise KeyboardInterrupt
        if minute % 15 == 0:
            url = pl.read_csv("demo/live/links.csv")["url"][0]
            order = httpx.get(f"{url}/order", trust_env=False).json()
            done = {"id": minute, "kind": "done", "order": order["order"]}
            httpx.post(f"{url}/events", json=done, trust_env=False).raise_for_status()
            moved.append(order["move"])

    monkeypatch.setattr(polling, "pause", drive)
    done = cli("demo --live -o demo")
    assert "Drive truck A:  http://127.0.0.1:" in done.output
    made = pl.read_csv("demo/live/review/stops.csv").filter(outcome=pl.lit("done"))
    assert made.filter(truck=pl.lit("A"))["moved"].to_list() == moved
    assert "B" in made["truck"]
    assert (made["change_seen"] * made["moved"]).sum() > 0


def test_a_run_whose_clock_has_gone_back_still_follows_the_truck():
    with served() as crew:
        crew.poll(minutes=30)
        order = crew.done("A")
    with served() as crew:
        assert crew.done("A")["station_id"] != order["station_id"]
        assert f"at {order['place']}," in crew.board()


def test_a_status_of_the_present_runs_on_the_real_clock(monkeypatch):
    def set_clock(minutes):
        monkeypatch.setattr(Instant, "now", lambda zone: Instant(MORNING, zone).after(minutes))

    set_clock(3)
    with served() as crew:
        assert crew.send("A", "break", minutes=20, age=60)["headline"] == "No work until 07:52"
        # The feed has stopped.
        set_clock(45)
        order = crew.order("A")
        assert order["time"] >= "08:15"
        assert "last seen at 07:30" in order["warning"]
