"""The dispatch policy, and a poll that becomes new orders, beside the curves of the same synthetic city."""

import functools

import jax
import numpy as np
import polars as pl

import bikejax
from benchmarks import results, workloads
from bikejax._geography import seconds_as_the_crow_flies
from bikejax.city.solving import computing
from bikejax.jobs.dispatch.live import Dispatcher
from bikejax.jobs.dispatch.request import DispatchRequest
from tests import feeds

TRUCKS = 20


def tables_of(city):
    """A demand table and a station list, with the stations spread over 15 km."""
    count, intervals = city.rentals.shape
    ids = [f"S{number}" for number in range(count)]
    north, east = np.random.default_rng(0).random((2, count))
    stations = pl.DataFrame(
        {"station_id": ids, "name": ids, "capacity": city.capacity, "lat": 40 + 0.135 * north, "lon": 0.176 * east}
    )
    starts = [f"{interval // 4:02d}:{interval % 4 * 15:02d}" for interval in range(intervals)]
    demand = pl.DataFrame({"station_id": np.repeat(ids, intervals), "start": starts * count})
    return demand.with_columns(rentals=city.rentals.ravel(), returns=city.returns.ravel()), stations


def test_dispatch(race, monkeypatch, both_paths):
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    city = workloads.city()
    demand, stations = tables_of(city)
    travel = seconds_as_the_crow_flies(pl.concat([stations[0], stations]), 15)
    fleet = pl.DataFrame({"truck": range(TRUCKS), "start": stations["station_id"][:TRUCKS], "load": 12})
    fleet.write_csv("fleet.csv")
    rng = np.random.default_rng(0)
    with feeds.serving(stations) as feed:
        dispatcher = Dispatcher(DispatchRequest(demand, feed.url, feed.url, fleet="fleet.csv", every=60, output="out"))

        def poll():
            feed.drift(rng)
            with computing("auto"):
                dispatcher.poll()

        policy = functools.partial(bikejax.dispatch_policy, *city, travel, TRUCKS, minutes=15)
        race(
            1 if results.is_jax_alone() else 8,
            dispatch_curves=lambda: jax.block_until_ready(bikejax.penalty_curves(*city)),
            dispatch_policy=policy,
            dispatch_cyclic=lambda: policy(cyclic=True),
            dispatch_bikes=lambda: policy(cyclic=True, bikes=city.capacity.sum() // 2),
            dispatch_poll=poll,
        )
    assert len(pl.read_csv("out/dispatch.csv")) == 3 * TRUCKS
