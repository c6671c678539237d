"""The best loads of classic and electric bikes along a fixed order of stops, by an integer program for HiGHS."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.optimize
import scipy.sparse
from jaxtyping import Float, Int

from bikejax.ebikes.stocks import Mix, Parts
from bikejax.trucks.fleet import Truck
from bikejax.trucks.routing.problem import Problem

# Each bike that is handled costs this much penalty at least, so that none is moved for next to nothing.
_LEAST_SAVING = 0.01
# A limit on branches, unlike one on time, lets a seed repeat.
_SOLVER_OPTIONS = {"node_limit": 200, "mip_rel_gap": 1e-4}


class Loads(NamedTuple):
    """The bikes of each type that are left at each stop, and the classic ones that are taken from the depot."""

    classic: Int[np.ndarray, " stop"]
    electric: Int[np.ndarray, " stop"]
    from_depot: int


class _Program:
    """An integer program that is written a variable and a rule at a time. A sum is a dictionary of weights."""

    def __init__(self) -> None:
        self._variables: list[tuple[float, float, float, bool]] = []
        self._rules: list[tuple[dict[int, float], float, float]] = []

    def variable(self, low: float, high: float, cost: float = 0, *, whole: bool = False) -> int:
        self._variables.append((low, high, cost, whole))
        return len(self._variables) - 1

    def rule(self, weights: dict[int, float], low: float = -np.inf, high: float = np.inf) -> None:
        self._rules.append((weights, low, high))

    def cost_by_curve(self, change: dict[int, float], curve: Float[np.ndarray, " stock"], stock: int) -> None:
        """Charges a convex curve at `stock` plus that sum. It is a variable for each further bike, at its slope."""
        slopes = np.diff(curve[np.isfinite(curve)])
        bikes = {self.variable(0, 1, slope): -1.0 for slope in slopes}
        self.rule(change | bikes, -stock, -stock)

    def solved(self) -> np.ndarray | None:
        low, high, cost, whole = np.array(self._variables).T
        cells = [
            (row, column, weight) for row, (weights, *_) in enumerate(self._rules) for column, weight in weights.items()
        ]
        rows, columns, weights = zip(*cells, strict=True)
        matrix = scipy.sparse.csr_array((weights, (rows, columns)), (len(self._rules), len(cost)))
        limits = np.array([limits for _, *limits in self._rules]).T
        constraints = scipy.optimize.LinearConstraint(matrix, *limits)
        bounds = scipy.optimize.Bounds(low, high)
        found = scipy.optimize.milp(
            cost, constraints=constraints, integrality=whole, bounds=bounds, options=dict(_SOLVER_OPTIONS)
        )
        return None if found.x is None else np.rint(found.x).astype(int)


def loads_by_type(
    problem: Problem, truck: Truck, stops: list[int], begins: list[float], spare: int, penalty: Parts, found: Mix
) -> Loads | None:
    """`penalty` and `found` have a row for each stop. Each stop stays within the hours that it `begins` in now.

    The bikes that the truck starts with are classic, and it ends with no e-bike. None if the solver finds no loads.
    """
    program = _Program()
    from_depot = program.variable(0, spare, _LEAST_SAVING, whole=True)
    # What each type's load has changed by, and the seconds since the last stop began.
    on_board: list[dict[int, float]] = [{from_depot: 1}, {}]
    busy = {program.variable(truck.leave, truck.leave): 1.0, from_depot: problem.handling.pick}
    *legs, last_leg = problem.legs(truck, stops)
    fixed_seconds = 0.0
    room = truck.capacity - truck.load
    handled = []
    for stop, node in enumerate(stops):
        picks, drops = (
            [program.variable(0, truck.capacity, _LEAST_SAVING, whole=True) for _ in range(2)] for _ in range(2)
        )
        classic, electric = ({drop: 1.0, pick: -1.0} for pick, drop in zip(picks, drops, strict=True))
        fits = np.isfinite(penalty.together[stop])
        program.cost_by_curve(classic | electric, penalty.together[stop], found.total[stop])
        program.cost_by_curve(classic, penalty.share * penalty.classic[stop][fits], found.classic[stop])
        program.cost_by_curve(electric, penalty.share * penalty.electric[stop][fits], found.electric[stop])
        handled.append((picks, drops))

        for load, left in zip(on_board, (classic, electric), strict=True):
            load.update({variable: -weight for variable, weight in left.items()})
        room -= problem.nodes.broken[node]
        program.rule(dict(on_board[0]), low=-truck.load)
        program.rule(dict(on_board[1]), low=0)
        program.rule(on_board[0] | on_board[1], high=room)

        opens, closes = next(window for window in problem.hours_for(truck, node) if begins[stop] <= window[1])
        begin = program.variable(max(opens, 0), np.inf)
        program.rule(busy | {begin: -1}, high=-fixed_seconds - legs[stop])
        busy = {begin: 1.0} | dict.fromkeys(picks, problem.handling.pick) | dict.fromkeys(drops, problem.handling.drop)
        (fixed_seconds,) = problem.service_seconds([node])
        program.rule(busy, high=closes - fixed_seconds)
    program.rule(busy, high=truck.back - fixed_seconds - last_leg)
    program.rule(on_board[0], high=0)
    program.rule(on_board[1], high=0)

    values = program.solved()
    if values is None:
        return None
    classic_left, electric_left = np.array([values[drops] - values[picks] for picks, drops in handled]).T
    return Loads(classic_left, electric_left, int(values[from_depot]))
