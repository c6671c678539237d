"""A served dispatch of the synthetic town in this process. A test decides when it polls, and plays the phones."""

import contextlib
import datetime
import itertools
import sqlite3
from pathlib import Path

import httpx
import polars as pl

from bikejax.city.solving import computing
from bikejax.jobs.dispatch.live import dispatching
from bikejax.jobs.dispatch.request import DispatchRequest
from tests.jobs.test_dispatch import CAPACITY, DEMAND, IDS, STATIONS

MORNING = datetime.datetime(2025, 6, 30, 7, 30)
FLEET = "truck,capacity,start,load\nA,20,s0,10\nB,20,s9,10\n"
_IDS = itertools.count()


def write_status(bikes, time=MORNING):
    status = pl.DataFrame({"station_id": IDS, "bikes": bikes, "time": str(time)})
    status.with_columns(ebikes=pl.col("bikes") // 2).write_csv("status.csv")


def links():
    """By the truck's name. The board's is under None."""
    return dict(pl.read_csv("out/links.csv", infer_schema=False).rows())


def stored(query):
    with contextlib.closing(sqlite3.connect("out/dispatch.sqlite")) as database:
        return list(database.iterdump()) if query is None else database.execute(query).fetchall()


class Crew:
    def __init__(self, dispatcher, client):
        self.dispatcher = dispatcher
        self.client = client
        self.time = MORNING
        self.bikes = CAPACITY // 2

    def poll(self, minutes=0):
        """So many minutes later. Returns the warnings."""
        self.time += datetime.timedelta(minutes=minutes)
        write_status(self.bikes, self.time)
        self.dispatcher.poll()
        self.links = links()
        return " ".join(self.dispatcher.finished.result.run["warnings"])

    def order(self, truck):
        return self.client.get(f"{self.links[truck]}/order").raise_for_status().json()

    def post(self, sender, kind, **fields):
        return self.client.post(f"{self.links[sender]}/events", json={"id": next(_IDS), "kind": kind} | fields)

    def send(self, sender, kind, **fields):
        return self.post(sender, kind, **fields).raise_for_status().json()

    def done(self, truck, **fields):
        return self.send(truck, "done", order=self.order(truck)["order"], **fields)

    def board(self):
        return self.client.get(self.links[None]).raise_for_status().text


@contextlib.contextmanager
def served(fleet=FLEET, stations=STATIONS, demand=DEMAND, **options):
    """After its first poll."""
    Path("fleet.csv").write_text(fleet)
    usual = {"fleet": "fleet.csv", "every": 60, "serve": 0, "depot": "s0", "output": "out"}
    request = DispatchRequest(demand, stations, "status.csv", **usual | options)
    with computing("auto"), dispatching(request) as dispatcher, httpx.Client(trust_env=False) as client:
        crew = Crew(dispatcher, client)
        crew.poll()
        yield crew
