"""From a city and its status to the trucks' routes."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import polars as pl

from bikejax.city.city import Tables
from bikejax.city.solving import Solved, solve_city
from bikejax.decisions.mixing import Mix
from bikejax.files.workspace import Workspace
from bikejax.jobs.route.mixing import (
    followed_by_type,
    loaded_by_type,
    lost_with_two_types,
    problem_by_total,
    prospects_by_type,
)
from bikejax.jobs.route.problem import problem_of
from bikejax.jobs.route.prospects import Ways, lost_with_no_trucks, prospects_of, ways_of
from bikejax.jobs.route.replay import Followed, followed
from bikejax.jobs.route.request import RouteRequest
from bikejax.jobs.route.streets import Streets, read_streets
from bikejax.routing.problem import Problem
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
    "move_electric": pl.Int64,
    "leave_electric": pl.Int64,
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
        bound: No routes can gain more. It is None on the clock, and with two types of bike.
        lost_before: The trips lost with no trucks. It is None where the plan's curves give it.
    """

    calls: pl.DataFrame
    columns: list[str]
    has_names: bool
    gain: float
    bound: float | None
    lost_before: float | None


class _Visits(NamedTuple):
    """One truck's stops, and what following them comes to."""

    stops: list[int]
    begin: list[float]
    home: float
    from_depot: int
    move: Mix
    leave: Mix
    by_penalty: Followed
    by_trips: Followed


class _Planned(NamedTuple):
    """The last two are as in `Outcome`."""

    problem: Problem
    # By the number of the truck.
    visits: dict[int, _Visits]
    bound: float | None
    lost_before: float | None


class Night(NamedTuple):
    solved: Solved
    # A pickle of format 1 has `Routes` here.
    routes: Outcome | Routes


def load(request: RouteRequest, space: Workspace) -> Streets:
    return read_streets(request, space)


def decide(request: RouteRequest, streets: Streets) -> Night:
    plan = _two_types if request.needs_types else _one_type
    problem, visits, bound, lost_before = plan(request, streets, ways_of(request, streets))
    rows = [call for crew, own in visits.items() for call in _calls(request, streets, problem, crew, own)]
    calls = pl.DataFrame(rows, _CALL)
    driving = sum(problem.driving_seconds(problem.trucks[crew], own.stops) for crew, own in visits.items())
    gain = float(calls["saving"].sum()) - problem.driving_penalty * driving
    bound = None if bound is None else max(bound, gain)
    outcome = Outcome(calls, _columns(request), request.fleet is not None, gain, bound, lost_before)
    return Night(solve_city(request, streets.city), outcome)


def _effort(request: RouteRequest) -> Effort:
    return Effort(request.seconds, request.iterations, request.seed, request.progress)


def _one_type(request: RouteRequest, streets: Streets, ways: Ways) -> _Planned:
    prospects = prospects_of(request, streets, ways)
    problem = problem_of(request, streets, prospects)
    tours, bound = solve(problem, _effort(request))
    in_trips = prospects
    if not streets.city.counts_trips(request):
        in_trips = prospects_of(request, streets, ways, in_trips=True)

    visits = {}
    for crew, (truck, tour) in enumerate(zip(problem.trucks, tours, strict=True)):
        if not tour.stops:
            continue
        begin, home, _ = schedule_of(problem, truck, tour.stops, tour.moves)
        way = np.array(tour.stops) - streets.terminals
        moves = np.array(tour.moves[1:-1])
        leave = prospects.likely_stock[problem.slots(begin), ways.station[way]] + moves
        by_penalty, by_trips = (
            followed(problem, unit, truck, tour, leave, request.seed + crew) for unit in (prospects, in_trips)
        )
        none = np.zeros_like(moves)
        visits[crew] = _Visits(
            tour.stops, begin, home, tour.from_depot(truck), Mix(moves, none), Mix(leave, none), by_penalty, by_trips
        )
    if streets.clock is None:
        return _Planned(problem, visits, bound, lost_before=None)
    return _Planned(problem, visits, None, sum(lost_with_no_trucks(streets)))


def _two_types(request: RouteRequest, streets: Streets, ways: Ways) -> _Planned:
    by_type = prospects_by_type(request, streets, ways)
    searched = problem_by_total(request, streets, by_type)
    problem = searched._replace(stop_seconds=request.stop_seconds)
    tours, _ = solve(searched, _effort(request))
    in_trips = by_type
    if not streets.city.counts_trips(request):
        in_trips = prospects_by_type(request, streets, ways, in_trips=True)

    visits = {}
    for crew, (truck, tour) in enumerate(zip(problem.trucks, tours, strict=True)):
        mixed = loaded_by_type(searched, problem, truck, tour, by_type)
        if mixed is None:
            continue
        by_penalty, by_trips = (
            followed_by_type(problem, unit, truck, mixed, request.seed + crew) for unit in (by_type, in_trips)
        )
        worth = by_penalty.saving.sum() + (request.broken_value or 0) * problem.nodes.broken[mixed.stops].sum()
        if worth > problem.driving_penalty * problem.driving_seconds(truck, mixed.stops):
            classic, electric, from_depot = mixed.loads
            moves = Mix(classic + electric, electric)
            visits[crew] = _Visits(
                mixed.stops, mixed.begin, mixed.home, from_depot, moves, mixed.leave, by_penalty, by_trips
            )
    return _Planned(problem, visits, None, lost_with_two_types(streets, by_type.share))


def _columns(request: RouteRequest) -> list[str]:
    """A run that uses none of the later options has the first release's columns alone."""
    columns = list(_RELEASED_COLUMNS)
    if any(option is not None for option in (request.leave, request.fleet, request.broken_value, request.ebikes)):
        columns += ["time", "leave"]
    if request.broken_value is not None:
        columns.append("broken")
    if request.needs_types:
        columns += ["move_electric", "leave_electric"]
    return columns


def _calls(
    request: RouteRequest, streets: Streets, problem: Problem, crew: int, visits: _Visits
) -> list[dict[str, Any]]:
    """From the truck's start to its end."""
    truck = problem.trucks[crew]
    broken = problem.nodes.broken[visits.stops]
    at_stops = {
        "place": streets.terminals + problem.nodes.station[visits.stops],
        "seconds": visits.begin,
        "move": visits.move.total,
        "move_electric": visits.move.electric,
        "leave": visits.leave.total,
        "leave_electric": visits.leave.electric,
        "broken": broken,
        "saving": visits.by_penalty.saving + (request.broken_value or 0) * broken,
        "trips_saved": visits.by_trips.saving,
        "short": visits.by_penalty.short,
    }
    nothing = {"move": 0, "move_electric": 0, "broken": 0, "saving": 0.0, "trips_saved": 0.0}
    calls = [
        nothing | {"place": truck.start, "seconds": truck.leave, "move": -visits.from_depot},
        *pl.DataFrame(at_stops).to_dicts(),
        nothing | {"place": truck.end, "seconds": visits.home},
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
