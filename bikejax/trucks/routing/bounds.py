"""Upper bounds on the gain of any routes. Both pool the trucks' shifts, and let a route fall apart into loops."""

from __future__ import annotations

import time
from typing import NamedTuple

import numpy as np
import scipy.optimize
import scipy.sparse
from jaxtyping import Float, Int

from bikejax.trucks.fleet import ONLY_DEPOT
from bikejax.trucks.routing.problem import Problem

# The linear program has two variables for each pair of nodes, so a large city does without it.
_MOST_NODES_IN_PROGRAM = 300
_PROGRAM_SECONDS = 20
# The search for prices starts from these. A bike's price may be of either sign.
_FIRST_PRICES = [[0, 0], [1, 0.5], [0.5, -0.5]]
# It keeps a price finite where nothing takes any time.
_INSTANT = 1e-9


class PricedBound(NamedTuple):
    """A bound on the gain, and the price for handling a bike at which it holds."""

    gain: float
    bike_price: float


def priced_bound(problem: Problem) -> PricedBound:
    """A bound from putting a price on time and on bikes, so that each station is judged alone."""
    nodes = problem.nodes
    trucks = problem.trucks
    stops = np.flatnonzero(nodes.station >= 0)
    # Each node is judged at its best time, and as if the other ways to serve its station did not rule it out.
    pick = nodes.pick.max(axis=0)[stops]
    drop = nodes.drop.max(axis=0)[stops]
    prize = nodes.prize.max(axis=0)[stops]
    travel = np.where(nodes.station[:, None] == nodes.station, np.inf, problem.travel)
    # A stop pays at least half of its shortest way in, and half of its shortest way out.
    least_driving = (travel.min(axis=0) + travel.min(axis=1))[stops] / 2
    service = problem.service_seconds(stops)
    spare = min(problem.spare, sum(truck.capacity for truck in trucks))
    on_board = sum(truck.load for truck in trucks)
    returnable = sum(max(truck.load, truck.returnable) for truck in trucks)
    # Only a pick-up pays for handling here. So those at the end, which are never unloaded, are given that time back.
    shifts = sum(truck.back - truck.leave for truck in trucks) + problem.handling.drop * on_board
    time_is_limited = np.isfinite(shifts)
    # Time is priced in this unit, so that both prices are of one size for the optimiser.
    unit_seconds = max(problem.handling.a_bike, problem.handling.stop, least_driving.mean(), _INSTANT)

    def price_of_second(price_of_unit: float) -> float:
        return abs(price_of_unit) / unit_seconds if time_is_limited else 0.0

    def bound(prices: Float[np.ndarray, " 2"]) -> float:
        price_of_unit, worth_on_board = prices
        second = price_of_second(price_of_unit)
        worth_of_picking = worth_on_board - second * problem.handling.a_bike
        as_source = np.maximum(pick + worth_of_picking, 0).sum(axis=1)
        as_sink = np.maximum(drop - worth_on_board, 0).sum(axis=1)
        cost_of_time = second * (service + least_driving)
        of_visits = prize + np.maximum(as_source, as_sink) - cost_of_time - problem.driving_penalty * least_driving
        of_stations = np.maximum(of_visits, 0).sum()

        of_spare_bikes = spare * max(worth_of_picking, 0) + on_board * worth_on_board
        of_returned_bikes = returnable * max(-worth_on_board, 0)
        of_depot = of_spare_bikes + of_returned_bikes
        of_shifts = second * shifts if time_is_limited else 0
        return float(of_stations + of_depot + of_shifts)

    # Any prices give a true bound, so an early stop only loosens it.
    best = scipy.optimize.minimize(bound, [0.0, 0.0], method="Nelder-Mead", options={"initial_simplex": _FIRST_PRICES})
    price_of_unit, _ = best.x
    return PricedBound(best.fun, price_of_second(price_of_unit) * problem.handling.a_bike)


class _Bikes(NamedTuple):
    """Each further bike that could be picked up or dropped anywhere."""

    node: Int[np.ndarray, " bike"]
    # It is 1 for a pick-up and 0 for a drop.
    picked: Float[np.ndarray, " bike"]
    saving: Float[np.ndarray, " bike"]


def _possible_bikes(problem: Problem) -> _Bikes:
    (pick,) = problem.nodes.pick.copy()
    (drop,) = problem.nodes.drop.copy()
    pick[ONLY_DEPOT, : problem.spare] = 0
    drop[ONLY_DEPOT, : problem.trucks[0].returnable] = 0
    savings = np.stack([pick, drop])
    possible = np.isfinite(savings)
    is_drop, node, _ = np.nonzero(possible)
    return _Bikes(node, 1.0 - is_drop, savings[possible])


def _is_plain(problem: Problem) -> bool:
    """Whether all trucks are alike and start empty at the one depot, in a city that stands still."""
    nodes = problem.nodes
    is_one_depot = np.array_equal(nodes.station, np.arange(problem.size) - 1)
    are_alike = len(set(problem.trucks)) == 1 and problem.trucks[0].load == 0
    return is_one_depot and are_alike and len(nodes.prize) == 1 and not nodes.prize.any()


def program_bound(problem: Problem, seconds: float = np.inf) -> float:
    """The relaxation of the arc-flow model, by HiGHS. Infinite unless the problem is plain and quickly solved.

    The variables come in four blocks: each arc driven empty, each arc driven full, each node's visits, and each
    further bike that is picked up or dropped. A part load is a mix of empty and full.
    """
    started = time.monotonic()
    nodes = problem.size
    if nodes > _MOST_NODES_IN_PROGRAM or not _is_plain(problem):
        return np.inf
    tail, head = np.nonzero(~np.eye(nodes, dtype=bool))
    bikes = _possible_bikes(problem)

    arc_costs = problem.driving_penalty * problem.travel[tail, head]
    costs = np.concatenate([arc_costs, arc_costs, np.zeros(nodes), -bikes.saving])
    most_visits = np.ones(nodes)
    most_visits[ONLY_DEPOT] = len(problem.trucks)
    most = np.concatenate([np.full(2 * len(tail), np.inf), most_visits, np.full(len(bikes.node), np.inf)])
    constraints = _constraints(problem, tail, head, bikes)
    seconds_left = min(seconds, _PROGRAM_SECONDS) - (time.monotonic() - started)
    solved = scipy.optimize.milp(
        costs,
        constraints=constraints,
        bounds=scipy.optimize.Bounds(0, most),
        options={"time_limit": max(seconds_left, 0), "presolve": False},
    )
    if not solved.success:
        return np.inf
    return -solved.fun


def _constraints(
    problem: Problem, tail: Int[np.ndarray, " arc"], head: Int[np.ndarray, " arc"], bikes: _Bikes
) -> scipy.optimize.LinearConstraint:
    """Each rule is a row of blocks, with one block for each kind of variable."""
    nodes = problem.size
    truck = problem.trucks[0]
    visits = scipy.sparse.eye_array(nodes, format="csc")
    leaves = visits[:, tail]
    enters = visits[:, head]
    handled_at = visits[:, bikes.node]
    bikes_left = handled_at * (1 - 2 * bikes.picked)

    left_once_a_visit = [leaves, leaves, -visits, None]
    entered_once_a_visit = [enters, enters, -visits, None]
    bikes_balance = [None, truck.capacity * (leaves - enters), None, bikes_left]
    equalities = [left_once_a_visit, entered_once_a_visit, bikes_balance]

    arc_seconds = problem.travel[tail, head][None]
    stop_seconds = np.where(np.arange(nodes) == ONLY_DEPOT, 0, problem.handling.stop)[None]
    handling_seconds = problem.handling.a_bike * bikes.picked[None]
    from_depot = (bikes.picked * (bikes.node == ONLY_DEPOT))[None]
    handled_only_if_visited = [None, None, -handled_at.T, scipy.sparse.eye_array(len(bikes.node))]
    within_spare_bikes = [None, None, None, from_depot]
    within_shifts = [arc_seconds, arc_seconds, stop_seconds, handling_seconds]
    limits = [handled_only_if_visited, within_spare_bikes, within_shifts]

    matrix = scipy.sparse.block_array(equalities + limits, format="csr")
    equality_rows = len(equalities) * nodes
    zeros = np.zeros(equality_rows + len(bikes.node))
    high = np.append(zeros, [problem.spare, len(problem.trucks) * (truck.back - truck.leave)])
    low = np.where(np.arange(len(high)) < equality_rows, 0, -np.inf)
    return scipy.optimize.LinearConstraint(matrix, low, high)
