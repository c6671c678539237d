"""From a city and its status to the trucks' routes."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import polars as pl

from bikejax.city.city import Tables
from bikejax.city.solving import Solved, solve_city
from bikejax.files.workspace import Workspace
from bikejax.jobs.route.problem import places_of_nodes, problem_of
from bikejax.jobs.route.prospects import Prospects, lost_with_no_trucks, prospects_of, ways_of
from bikejax.jobs.route.replay import followed
from bikejax.jobs.route.request import RouteRequest
from bikejax.jobs.route.streets import Streets, read_streets
from bikejax.routing.problem import Problem, Tour
from bikejax.routing.routes import Routes
from bikejax.routing.schedule import schedule_of
from bikejax.routing.solving import Effort, solve

_RELEASED_COLUMNS = ("truck", "stop", "station_id", "name", "arrive", "move", "load", "saving")
# A row for each call. `place` is its row in `Streets.places`, and `seconds` count from when the first truck leaves.
_CALL = {
    "crew": pl.Int64,
    "stop": pl.Int64,
    "place": pl.Int64,
    "seconds": pl.Float64,
    "move": pl.Int64,
    "load": pl.Int64,
    "leave": pl.Int64,
    "broken": pl.Int64,
    "saving": pl.Float64,
    "trips_saved": pl.Float64,
    "short": pl.Float64,
}


class Outcome(NamedTuple):
    """What the routes come to.

    Attributes:
        calls: With the columns of `_CALL`.
        columns: Those of `routes.csv`.
        gain: The savings, less the price of driving.
        bound: No routes can gain more. It is None on the clock, where the gain comes from a simulation.
        lost_before: The trips lost with no trucks. It is None in a still night, where the curves give it.
    """

    calls: pl.DataFrame
    columns: list[str]
    has_names: bool
    gain: float
    bound: float | None
    lost_before: float | None


class Night(NamedTuple):
    solved: Solved
    # A pickle of format 1 has `Routes` here.
    routes: Outcome | Routes


def load(request: RouteRequest, space: Workspace) -> Streets:
    return read_streets(request, space)


def decide(request: RouteRequest, streets: Streets) -> Night:
    ways = ways_of(request, streets)
    prospects = prospects_of(request, streets, ways)
    problem = problem_of(request, streets, prospects)
    tours, bound = solve(problem, Effort(request.seconds, request.iterations, request.seed, request.progress))
    in_trips = prospects
    if not streets.city.counts_trips(request):
        in_trips = prospects_of(request, streets, ways, in_trips=True)

    rows = []
    driving = 0.0
    for crew, tour in enumerate(tours):
        if tour.stops:
            rows += _calls(request, streets, problem, crew, tour, prospects, in_trips)
            driving += problem.driving_seconds(problem.trucks[crew], tour.stops)
    calls = pl.DataFrame(rows, _CALL)
    gain = float(calls["saving"].sum()) - problem.driving_penalty * driving
    outcome = Outcome(calls, _columns(request), request.fleet is not None, gain, max(bound, gain), lost_before=None)
    if streets.clock is not None:
        outcome = outcome._replace(bound=None, lost_before=lost_with_no_trucks(streets, streets.clock))
    return Night(solve_city(request, streets.city), outcome)


def _columns(request: RouteRequest) -> list[str]:
    """A run that uses none of the later options has the first release's columns alone."""
    columns = list(_RELEASED_COLUMNS)
    if any(option is not None for option in (request.leave, request.fleet, request.broken_value)):
        columns += ["time", "leave"]
    if request.broken_value is not None:
        columns.append("broken")
    return columns


def _calls(
    request: RouteRequest,
    streets: Streets,
    problem: Problem,
    crew: int,
    tour: Tour,
    prospects: Prospects,
    in_trips: Prospects,
) -> list[dict[str, Any]]:
    """From the truck's start to its end."""
    truck = problem.trucks[crew]
    schedule = schedule_of(problem, truck, tour.stops, tour.moves)
    way = np.array(tour.stops) - streets.terminals
    _, *moves, _ = tour.moves
    likely = prospects.likely_stock[problem.slots(schedule.begin), prospects.ways.station[way]]
    leave = likely + moves
    broken = prospects.ways.broken[way]
    seed = request.seed + crew
    by_penalty = followed(problem, prospects, truck, tour, leave, seed)
    at_stops = {
        "place": places_of_nodes(streets, prospects)[tour.stops],
        "seconds": schedule.begin,
        "move": moves,
        "leave": leave,
        "broken": broken,
        "saving": by_penalty.saving + (request.broken_value or 0) * broken,
        "trips_saved": followed(problem, in_trips, truck, tour, leave, seed).saving,
        "short": by_penalty.short,
    }
    nothing = {"move": 0, "broken": 0, "saving": 0.0, "trips_saved": 0.0}
    calls = [
        nothing | {"place": truck.start, "seconds": truck.leave, "move": -tour.from_depot(truck)},
        *pl.DataFrame(at_stops).to_dicts(),
        nothing | {"place": truck.end, "seconds": schedule.home},
    ]
    load = truck.load
    for stop, call in enumerate(calls):
        load -= call["move"]
        call.update(crew=crew, stop=stop, load=load)
    return calls


def described_calls(streets: Streets, outcome: Outcome) -> pl.DataFrame:
    """The calls with every column that `routes.csv` may have, their coordinates, and a stop's `row` in the city."""
    calls = outcome.calls
    crews = [streets.crews[crew] for crew in calls["crew"]]
    truck = calls["crew"] + 1
    if outcome.has_names:
        truck = pl.Series([crew.vehicle.name for crew in crews], dtype=pl.String)
    since_leaving = calls["seconds"] - pl.Series([crew.leave for crew in crews], dtype=pl.Float64)
    clock = streets.clock
    times = [None if clock is None else clock.text(seconds) for seconds in calls["seconds"]]
    rows = pl.Series([None] * streets.terminals + streets.rows.tolist(), dtype=pl.Int64)
    return calls.hstack(streets.places["station_id", "name", "lat", "lon"][calls["place"]]).with_columns(
        truck=truck,
        arrive=(since_leaving / 60).round(2),
        time=pl.Series(times, dtype=pl.String),
        row=rows.gather(calls["place"]),
    )


def tabulate(streets: Streets, night: Night) -> Tables:
    assert isinstance(night.routes, Outcome)
    calls = described_calls(streets, night.routes)
    tables = {"routes.csv": calls.select(night.routes.columns)}
    if streets.places["lat"].count():
        tables["routes.geojson"] = calls.select(*night.routes.columns, "lat", "lon")
    return tables
