"""Routes for a task: the search, the stock to leave at each stop, and what following those orders comes to."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from bikejax.ebikes.stocks import Mix
from bikejax.trucks.fleet import Truck
from bikejax.trucks.routing.ebikes import followed_by_type, loaded_by_type, problem_by_total
from bikejax.trucks.routing.following import Followed, followed
from bikejax.trucks.routing.problem import Problem, Tour
from bikejax.trucks.routing.schedule import schedule_of
from bikejax.trucks.routing.solving import Effort, solve, solve_quickly
from bikejax.trucks.routing.task import RoutingTask, problem_of
from bikejax.trucks.stop_values import StopValues, StopValuesByType


class TruckRoute(NamedTuple):
    """One truck's route. Times are the seconds that have really passed since the first truck left.

    Attributes:
        station: That of each stop.
        begin: When each stop begins.
        home: When the truck gets to its end.
        driving: The seconds that it drives.
        from_depot: The spare bikes that it takes.
        broken: The broken bikes that it collects at each stop.
        by_penalty: What following the orders saves, apart from the worth of the broken bikes.
        by_trips: The same in lost trips.
    """

    station: Int[np.ndarray, " stop"]
    begin: Float[np.ndarray, " stop"]
    home: float
    driving: float
    from_depot: int
    move: Mix
    leave: Mix
    broken: Int[np.ndarray, " stop"]
    by_penalty: Followed
    by_trips: Followed


class Sheet(NamedTuple):
    """All that a driver needs of a route."""

    station: Int[np.ndarray, " stop"]
    leave: Int[np.ndarray, " stop"]
    leave_electric: Int[np.ndarray, " stop"] | None = None


class RoutePlan(NamedTuple):
    """The routes of the trucks that are used, by their numbers. No routes can gain more than any `bound`."""

    task: RoutingTask
    routes: dict[int, TruckRoute]
    bound: float | None

    def saving(self, route: TruckRoute) -> Float[np.ndarray, " stop"]:
        return route.by_penalty.saving + self.task.broken_value * route.broken

    def gain_of(self, route: TruckRoute) -> float:
        """Its savings, less the price of its driving."""
        return float(self.saving(route).sum()) - self.task.driving_cost / 3600 * route.driving

    @property
    def gain(self) -> float:
        return float(sum(map(self.gain_of, self.routes.values())))


def plan_routes(task: RoutingTask, values: StopValues, in_trips: StopValues, effort: Effort) -> RoutePlan:
    """`in_trips` are the values with a penalty of 1 for every lost trip."""
    problem = problem_of(task, values)
    tours, bound = solve(problem, effort)
    routes = {}
    for number, (truck, tour) in enumerate(zip(problem.trucks, tours, strict=True)):
        if not tour.stops:
            continue
        begin, home, _ = schedule_of(problem, truck, tour.stops, tour.moves)
        moves = np.array(tour.moves[1:-1])
        leave = _stocks_to_leave(problem, values, truck, tour)
        by_penalty, by_trips = (
            followed(problem, unit, truck, tour, leave, effort.seed + number) for unit in (values, in_trips)
        )
        no_ebikes = np.zeros_like(moves)
        routes[number] = TruckRoute(
            **_timed_stops(problem, truck, tour.stops, begin, home),
            from_depot=tour.from_depot(truck),
            move=Mix(moves, no_ebikes),
            leave=Mix(leave, no_ebikes),
            by_penalty=by_penalty,
            by_trips=by_trips,
        )
    return RoutePlan(task, routes, bound)


def plan_routes_by_type(
    task: RoutingTask, values: StopValuesByType, in_trips: StopValuesByType, effort: Effort
) -> RoutePlan:
    """As `plan_routes`, with two types of bike. Such routes have no bound."""
    searched = problem_by_total(task, values)
    problem = searched._replace(handling=task.handling)
    tours, _ = solve(searched, effort)
    plan = RoutePlan(task, {}, bound=None)
    for number, (truck, tour) in enumerate(zip(problem.trucks, tours, strict=True)):
        mixed = loaded_by_type(searched, problem, truck, tour, values)
        if mixed is None:
            continue
        by_penalty, by_trips = (
            followed_by_type(problem, unit, truck, mixed, effort.seed + number) for unit in (values, in_trips)
        )
        classic, electric, from_depot = mixed.loads
        route = TruckRoute(
            **_timed_stops(problem, truck, mixed.stops, mixed.begin, mixed.home),
            from_depot=from_depot,
            move=Mix(classic + electric, electric),
            leave=mixed.leave,
            by_penalty=by_penalty,
            by_trips=by_trips,
        )
        if plan.gain_of(route) > 0:
            plan.routes[number] = route
    return plan


def quick_sheets(task: RoutingTask, values: StopValues | StopValuesByType, steps: int, seed: int) -> dict[int, Sheet]:
    """By the truck's number, from a search of so many steps."""
    searched = problem_of(task, values) if isinstance(values, StopValues) else problem_by_total(task, values)
    problem = searched._replace(handling=task.handling)
    sheets = {}
    for number, (truck, tour) in enumerate(zip(problem.trucks, solve_quickly(searched, steps, seed), strict=True)):
        if not tour.stops:
            continue
        if isinstance(values, StopValues):
            sheets[number] = Sheet(problem.nodes.station[tour.stops], _stocks_to_leave(problem, values, truck, tour))
        elif mixed := loaded_by_type(searched, problem, truck, tour, values):
            sheets[number] = Sheet(problem.nodes.station[mixed.stops], *mixed.leave)
    return sheets


def _stocks_to_leave(problem: Problem, values: StopValues, truck: Truck, tour: Tour) -> Int[np.ndarray, " stop"]:
    begin = schedule_of(problem, truck, tour.stops, tour.moves).begin
    likely = values.likely_stock[problem.slots(truck, begin), problem.nodes.station[tour.stops]]
    return likely + tour.moves[1:-1]


def _timed_stops(problem: Problem, truck: Truck, stops: list[int], begin: list[float], home: float) -> dict[str, Any]:
    """The fields of a `TruckRoute` that follow from the search's nodes and its working time."""
    return {
        "station": problem.nodes.station[stops],
        "broken": problem.nodes.broken[stops],
        "begin": truck.seconds.real_time(np.array(begin)),
        "home": float(truck.seconds.real_time(home)),
        "driving": problem.driving_seconds(truck, stops),
    }
