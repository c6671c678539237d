"""The routes as one table, with a row for each place that a truck calls at."""

from __future__ import annotations

from typing import Any

import polars as pl

from bikejax.city.trucks.served import ServedCity
from bikejax.trucks.routing.planning import RoutePlan

# `place` counts the terminals and then the stations, and `seconds` count from when the first truck leaves.
_SCHEMA = {
    "number": pl.Int64,
    "stop": pl.Int64,
    "place": pl.Int64,
    "seconds": pl.Float64,
    "since_leaving": pl.Float64,
    "move": pl.Int64,
    "load": pl.Int64,
    "leave": pl.Int64,
    "broken": pl.Int64,
    "move_electric": pl.Int64,
    "leave_electric": pl.Int64,
    "saving": pl.Float64,
    "trips_saved": pl.Float64,
    "short": pl.Float64,
}


def calls_of(served: ServedCity, plan: RoutePlan, *, by_name: bool) -> pl.DataFrame:
    """With every column that `routes.csv` may have, the coordinates, `is_depot`, and a stop's `row` in the city.

    Trucks go `by_name`, or else by their numbers from 1.
    """
    calls = pl.DataFrame([call for number in plan.routes for call in _of_one_truck(plan, number)], _SCHEMA)
    truck = calls["number"] + 1
    if by_name:
        truck = pl.Series([served.fleet.rows[number].name for number in calls["number"]], dtype=pl.String)
    origin = served.origin
    times = [None if origin is None else origin.text_after(seconds / 60) for seconds in calls["seconds"]]
    places = pl.concat([served.terminals, served.stations])["station_id", "name", "lat", "lon"]
    rows = pl.Series([None] * len(served.terminals) + served.rows.tolist(), dtype=pl.Int64)
    return calls.hstack(places[calls["place"]]).with_columns(
        truck=truck,
        arrive=(calls["since_leaving"] / 60).round(2),
        time=pl.Series(times, dtype=pl.String),
        row=rows.gather(calls["place"]),
        is_depot=pl.col("place").eq_missing(served.depot),
    )


def _of_one_truck(plan: RoutePlan, number: int) -> list[dict[str, Any]]:
    """From its start to its end."""
    truck = plan.task.trucks[number]
    route = plan.routes[number]
    (shift,) = truck.seconds.shifts
    at_stops = {
        "place": plan.task.roads.terminals + route.station,
        "seconds": route.begin,
        "move": route.move.total,
        "move_electric": route.move.electric,
        "leave": route.leave.total,
        "leave_electric": route.leave.electric,
        "broken": route.broken,
        "saving": plan.saving(route),
        "trips_saved": route.by_trips.saving,
        "short": route.by_penalty.short,
    }
    nothing = {"move": 0, "move_electric": 0, "broken": 0, "saving": 0.0, "trips_saved": 0.0}
    calls = [
        nothing | {"place": truck.start, "seconds": shift.start, "move": -route.from_depot},
        *pl.DataFrame(at_stops).to_dicts(),
        nothing | {"place": truck.route_end, "seconds": route.home},
    ]
    load = truck.load
    for stop, call in enumerate(calls):
        load -= call["move"]
        call.update(number=number, stop=stop, load=load, since_leaving=call["seconds"] - shift.start)
    return calls
