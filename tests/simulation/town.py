"""A synthetic town of commuters, as arrays and as the tables that the commands read."""

import numpy as np
import polars as pl

from tests.simulation.plain import Town

STATIONS = 14
IDS = [f"s{number}" for number in range(STATIONS)]


def commuters(seed=0):
    rng = np.random.default_rng(seed)
    hours = (np.arange(48) + 0.5) / 2
    homes = rng.random(STATIONS) ** 2
    to_work = np.outer(homes, 1 - homes)[..., None]
    morning, evening = np.exp(-((hours - 8) ** 2) / 2), np.exp(-((hours - 17.5) ** 2) / 2)
    # The town has a hill, so that bikes drift from day to day.
    downhill = np.linspace(0.6, 1.4, STATIONS)[:, None]
    trips = 1.5 * downhill * (to_work * morning + to_work.swapaxes(0, 1) * evening + 0.01)
    places = rng.uniform(0, 700, (STATIONS + 1, 2))
    travel = np.linalg.norm(places[:, None] - places, axis=-1)
    walk = travel[1:, 1:] / 15
    flows = np.indices(trips.shape).reshape(3, -1)
    return Town(rng.integers(8, 17, STATIONS), *flows, trips.ravel(), walk, walk / 3 + 5, travel)


TOWN = commuters()
HALF_FULL = TOWN.capacity // 2


def _matrix(seconds, ids):
    return pl.DataFrame({"from": ids, **dict(zip(ids, seconds.T, strict=True))})


def _start(interval):
    return [f"{number // 2:02d}:{number % 2 * 30:02d}" for number in interval]


FLOWS = pl.DataFrame(
    {
        "origin": np.take(IDS, TOWN.origin),
        "destination": np.take(IDS, TOWN.destination),
        "start": _start(TOWN.interval),
        "trips": TOWN.trips,
    }
)
DEMAND = pl.DataFrame(
    {
        "station_id": np.repeat(IDS, 48),
        "start": _start(range(48)) * STATIONS,
        **dict(zip(("rentals", "returns"), map(np.ravel, TOWN.rates()), strict=True)),
    }
)
LISTED = pl.DataFrame({"station_id": IDS, "capacity": TOWN.capacity})
STATUS = pl.DataFrame({"station_id": IDS, "bikes": HALF_FULL})
TIMES = {
    "walk_times": _matrix(60 * TOWN.walk, IDS),
    "ride_times": _matrix(60 * TOWN.ride, IDS),
    "travel_times": _matrix(TOWN.travel, ["depot", *IDS]),
}
