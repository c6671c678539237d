"""Small synthetic cities whose truth is known."""

import datetime
import json
from pathlib import Path

import numpy as np
import polars as pl

import bikejax

MONDAY = datetime.datetime(2025, 3, 3)


def places(ids, capacity=20, metres=600):
    """On a line from south to north."""
    ids = list(ids)
    lat = 59 + np.arange(len(ids)) * metres / 111_200
    return pl.DataFrame(
        {"station_id": ids, "name": [f"{i} Quay" for i in ids], "capacity": capacity, "lat": lat, "lon": 9.0}
    )


def all_day(**riders):
    """A demand table from each station's rentals and returns an hour. Each is one number, or one for each hour."""
    rows = [
        (station, f"{hour:02d}:00", float(rentals), float(returns))
        for station, sides in riders.items()
        for hour, (rentals, returns) in enumerate(zip(*(np.broadcast_to(side, 24) for side in sides), strict=True))
    ]
    return pl.DataFrame(rows, ["station_id", "start", "rentals", "returns"], orient="row")


def stocks(time=None, **bikes):
    status = pl.DataFrame({"station_id": list(bikes), "bikes": list(bikes.values())})
    return status if time is None else status.with_columns(time=pl.lit(time))


def random_trips(by_day, ids="abcd", seed=0):
    """So many on each day from `MONDAY`, between 07:00 and 20:00."""
    rng = np.random.default_rng(seed)
    day = np.repeat(np.arange(len(by_day)), by_day)
    seconds = 86_400 * day + rng.integers(7 * 3600, 20 * 3600, len(day))
    start = np.datetime64(MONDAY, "ms") + 1000 * seconds
    origin, destination = rng.choice(list(ids), (2, len(day)))
    return pl.DataFrame({"start_time": start, "end_time": start + 540_000, "from": origin, "to": destination})


def polls_of(trips, stock=150, capacity=300, minutes=10):
    """The true status at stations that no truck visits."""
    last = trips["end_time"].max().replace(hour=23, minute=59)
    times = np.arange(np.datetime64(MONDAY, "ms"), np.datetime64(last, "ms"), 60_000 * minutes)
    parts = []
    for station in sorted(set(trips["from"])):
        rentals = np.searchsorted(np.sort(trips.filter(pl.col("from") == station)["start_time"]), times)
        returns = np.searchsorted(np.sort(trips.filter(to=pl.lit(station))["end_time"]), times)
        bikes = stock - rentals + returns
        parts.append(pl.DataFrame({"station_id": station, "time": times, "bikes": bikes, "docks": capacity - bikes}))
    return pl.concat(parts)


def saved_feed(**documents):
    """A folder with a GBFS document of each name, from its list of stations or of types."""
    Path("feed").mkdir(exist_ok=True)
    for name, records in documents.items():
        data = {"vehicle_types" if name == "vehicle_types" else "stations": records}
        Path(f"feed/{name}.json").write_text(json.dumps({"data": data}))
    return "feed"


def warnings_of(result):
    return " ".join(result.run["warnings"])


def mean_demand(inputs, stations=None, **options):
    return bikejax.estimate_demand(inputs, stations, **{"estimator": "mean"} | options)
