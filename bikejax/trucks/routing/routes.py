"""The way into the search: checks of the arguments, and the routes as arrays."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from bikejax._arrays import to_jax
from bikejax._errors import MAX_CAPACITY, InputError, count
from bikejax.decisions.bike_allocation import check_curves
from bikejax.options.values import amount
from bikejax.station import checks
from bikejax.station.results import Curves, result
from bikejax.trucks.fleet import ONLY_DEPOT, Handling, Truck
from bikejax.trucks.routing.problem import Nodes, Problem, Tour, marginal_savings, total_gain
from bikejax.trucks.routing.schedule import schedule_of
from bikejax.trucks.routing.solving import Effort, solve

# A convex curve may bend the wrong way by this many roundings of its largest value, and by a solver's tolerance.
_ROUNDINGS = 100
_SOLVER_NOISE = 1e-8


@result
class Routes:
    """A row for each place that a truck calls at, in order. Each truck that is used starts and ends at the depot.

    Attributes:
        truck: Counted from 0.
        station: Counted from 0, with -1 for the depot.
        arrive: Seconds since the start of the shift.
        move: The bikes left there, negative when they are taken away.
        load: The bikes on the truck as it leaves.
        saving: The penalty that the move saves.
        gain: The total saving, less the price of driving.
        bound: No routes can gain more than this.
    """

    truck: Int[Array, " row"]
    station: Int[Array, " row"]
    arrive: Float[Array, " row"]
    move: Int[Array, " row"]
    load: Int[Array, " row"]
    saving: Float[Array, " row"]
    gain: Float[Array, ""]
    bound: Float[Array, ""]


class _RouteRow(NamedTuple):
    """One row of `Routes`."""

    truck: int
    station: int
    arrive: float
    move: int
    load: int
    saving: float


def _checked_stock(stock: ArrayLike, capacity: Int[np.ndarray, " station"]) -> Int[np.ndarray, " station"]:
    now = np.asarray(checks.numeric("stock", stock))
    if now.shape != capacity.shape:
        raise InputError(f"stock has shape {now.shape}. Give the bikes at each of the {len(capacity):,} stations.")
    checks.within("stock", now, None, "Give a whole number of bikes, 0 or more.", whole=True)
    overfull = now > capacity
    if overfull.any():
        first = int(overfull.argmax())
        raise InputError(f"stock[{first}] is {now[first]:g}, and that curve ends at {capacity[first]}. Lower it.")
    return now.astype(int)


def _check_convex(penalty: Float[np.ndarray, "station stock"], given: Curves | ArrayLike) -> None:
    """`given` holds the curves in their own precision, which sets how much of a bend is only rounding."""
    precision = np.finfo(checks.float_dtype(getattr(given, "penalty", given))).eps
    curves = np.where(np.isfinite(penalty), penalty, np.nan)
    largest = np.nanmax(abs(curves), axis=1, keepdims=True)
    noise = _ROUNDINGS * precision * largest + _SOLVER_NOISE
    bent = (np.diff(curves, 2) < -noise).any(axis=1)
    if bent.any():
        raise InputError(
            f"Curve {bent.argmax()} is not convex, which loading needs. "
            "Curves with no patience, and with the same penalties all day, always are."
        )


def _checked_travel(travel: ArrayLike, stations: int) -> Float[np.ndarray, "node node"]:
    seconds = np.array(checks.numeric("travel", travel), float)
    if seconds.shape != (stations + 1, stations + 1):
        raise InputError(f"travel has shape {seconds.shape}. Give the depot and then {stations:,} stations, each way.")
    np.fill_diagonal(seconds, 0)
    checks.within("travel", seconds, None, "Give the seconds of driving, 0 or more.")
    return seconds


def _calls(
    problem: Problem,
    number: int,
    tour: Tour,
    penalty: Float[np.ndarray, "station stock"],
    stock: Int[np.ndarray, " station"],
) -> list[_RouteRow]:
    """A tour's calls, from the depot to the depot."""
    schedule = schedule_of(problem, problem.trucks[number], tour.stops, tour.moves)
    calls = []
    load = 0
    for node, arrive, move in zip(
        [ONLY_DEPOT, *tour.stops, ONLY_DEPOT], [0, *schedule.begin, schedule.home], tour.moves, strict=True
    ):
        station = node - 1
        load -= move
        saving = 0.0
        if node != ONLY_DEPOT:
            saving = penalty[station, stock[station]] - penalty[station, stock[station] + move]
        calls.append(_RouteRow(number, station, arrive, move, load, saving))
    return calls


def _as_routes(calls: list[_RouteRow], gain: float, bound: float) -> Routes:
    fields = {
        "truck": np.array([call.truck for call in calls], int),
        "station": np.array([call.station for call in calls], int),
        "arrive": np.array([call.arrive for call in calls], float),
        "move": np.array([call.move for call in calls], int),
        "load": np.array([call.load for call in calls], int),
        "saving": np.array([call.saving for call in calls], float),
        "gain": np.float64(gain),
        "bound": np.float64(bound),
    }
    return Routes(**to_jax(fields))


@checks.needs_known_values
def route_trucks(
    curves: Curves | Float[ArrayLike, "station stock"],
    stock: Int[ArrayLike, " station"],
    travel: Float[ArrayLike, "node node"],
    trucks: int,
    *,
    truck_capacity: int = 25,
    shift_seconds: float = 18_000,
    stop_seconds: float = 120,
    pick_seconds: float = 60,
    drop_seconds: float = 60,
    driving_penalty: float = 1 / 900,
    spare_bikes: int = 0,
    return_empty: bool = True,
    seconds: float = 30,
    iterations: int | None = None,
    seed: int = 0,
    progress: Callable[[int, int], None] | None = None,
) -> Routes:
    """The stations that each truck visits, their order and its loads, for the most penalty saved within the shift.

    The order is found by a search, and the loads of each order are exact. A station is visited at most once. It needs
    known values.

    Args:
        curves: Convex, from `penalty_curves` or as an array with `+inf` past each capacity.
        stock: The bikes at each station now.
        travel: The seconds of driving from each place to each. The depot comes first, and then the stations.
        trucks: At most this many are used.
        truck_capacity: The bikes that each holds.
        shift_seconds: From leaving the depot to being back. It may be `math.inf`.
        stop_seconds: For each stop at a station.
        pick_seconds: For each bike taken on.
        drop_seconds: For each bike left.
        driving_penalty: For each second of driving.
        spare_bikes: The bikes at the depot, for all trucks together.
        return_empty: If not, trucks may bring bikes back to the depot.
        seconds: The budget of time, for the search and the bound. A small city needs less.
        iterations: Instead, a budget of steps, with which a seed always gives the same routes.
        seed: For the search.
        progress: Called with the parts of the budget spent, and the parts in all.

    Example:
        >>> import bikejax
        >>> curves = bikejax.penalty_curves([[6.0], [1.0]], [[1.0], [6.0]], capacity=10)
        >>> travel = [[0, 300, 300], [300, 0, 200], [300, 200, 0]]
        >>> routes = bikejax.route_trucks(curves, [0, 10], travel, trucks=1, truck_capacity=8, iterations=50)
        >>> routes.station.tolist(), routes.move.tolist()
        ([-1, 1, 0, -1], [0, -8, 8, 0])
    """
    penalty, capacity = check_curves(curves)
    now = _checked_stock(stock, capacity)
    _check_convex(penalty, curves)
    truck_capacity = min(count("truck_capacity", truck_capacity, 1), MAX_CAPACITY)
    shift = amount("shift_seconds", shift_seconds, math.inf) / 60
    truck = Truck.for_one_shift(truck_capacity, 0, shift, returnable=0 if return_empty else truck_capacity)
    problem = Problem(
        nodes=Nodes.plain(marginal_savings(penalty, now, truck_capacity)),
        travel=_checked_travel(travel, len(now)),
        trucks=[truck] * min(count("trucks", trucks, 1), len(now)),
        handling=Handling(
            amount("stop_seconds", stop_seconds),
            amount("pick_seconds", pick_seconds),
            amount("drop_seconds", drop_seconds),
        ),
        driving_penalty=amount("driving_penalty", driving_penalty),
        spare=count("spare_bikes", spare_bikes),
    )
    steps = None if iterations is None else count("iterations", iterations)
    tours, bound = solve(problem, Effort(amount("seconds", seconds), steps, count("seed", seed), progress))
    calls = []
    for number, tour in enumerate(tours):
        if tour.stops:
            calls += _calls(problem, number, tour, penalty, now)
    return _as_routes(calls, total_gain(tours), bound)
