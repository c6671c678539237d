"""Upper bounds on the gain of any routes. Both pool the trucks' shifts, and let a route fall apart into loops."""

from __future__ import annotations

import numpy as np
import scipy.optimize
import scipy.sparse

from bikejax.routing.problem import Problem

# The linear program has two variables for each pair of stations.
_LARGEST_PROGRAM, _PROGRAM_SECONDS = 300, 20


def priced_bound(problem: Problem) -> tuple[float, float]:
    """A bound from pricing time and bikes, so that each station is judged alone. Also its price for handling a bike."""
    travel = np.where(np.eye(len(problem.travel), dtype=bool), np.inf, problem.travel)
    # A stop pays at least half of its shortest way in, and half of its shortest way out.
    way, limited = (travel.min(axis=0) + travel.min(axis=1))[1:] / 2, np.isfinite(problem.shift)
    spare = min(problem.spare, problem.trucks * problem.room)
    unit = max(problem.handling, problem.stop, way.mean(), 1e-9)

    def bound(prices: np.ndarray) -> float:
        second, bike = abs(prices[0]) / unit * limited, prices[1]
        taking = bike - second * problem.handling
        saving = np.maximum(
            *(np.maximum(side[1:], 0).sum(axis=1) for side in (problem.pick + taking, problem.drop - bike))
        )
        stations = np.maximum(saving - second * (problem.stop + way) - problem.driving * way, 0).sum()
        depot = spare * max(taking, 0) + problem.trucks * problem.returned * max(-bike, 0)
        return float(stations + depot + (second * problem.trucks * problem.shift if limited else 0))

    # Any prices give a true bound, so an early stop only loosens it.
    best = scipy.optimize.minimize(
        bound, [0.0, 0.0], method="Nelder-Mead", options={"initial_simplex": [[0, 0], [1, 0.5], [0.5, -0.5]]}
    )
    return best.fun, abs(best.x[0]) / unit * limited * problem.handling


def program_bound(problem: Problem) -> float:
    """The relaxation of the arc-flow model, by HiGHS. Infinite where that would take too long."""
    nodes = len(problem.travel)
    if nodes > _LARGEST_PROGRAM:
        return np.inf
    tail, head = np.nonzero(~np.eye(nodes, dtype=bool))
    out, into = (scipy.sparse.eye_array(nodes, format="csc")[:, end] for end in (tail, head))
    slopes = np.stack([problem.pick, problem.drop])
    slopes[0, 0, : problem.spare], slopes[1, 0, : problem.returned] = 0, 0
    side, node, _ = real = np.nonzero(np.isfinite(slopes))
    visits, travel = scipy.sparse.eye_array(nodes, format="csc"), problem.travel[tail, head]
    at, stop, picked = visits[:, node], np.append(0, np.full(nodes - 1, problem.stop)), (side == 0).astype(float)
    # The variables: each arc driven empty, and driven full, the visits, and each further bike picked up or dropped.
    # A part load is a mix of the two.
    balances = [
        [out, out, -visits, None],
        [into, into, -visits, None],
        [None, problem.room * (out - into), None, at * (2.0 * side - 1)],
    ]
    limits = [
        [None, None, -at.T, scipy.sparse.eye_array(len(node))],
        [None, None, None, (picked * (node == 0))[None]],
        [travel[None], travel[None], stop[None], problem.handling * picked[None]],
    ]
    matrix = scipy.sparse.block_array(balances + limits, format="csr")
    high = np.append(np.zeros(matrix.shape[0] - 2), [problem.spare, problem.trucks * problem.shift])
    low = np.where(np.arange(len(high)) < 3 * nodes, 0, -np.inf)
    most = np.full(matrix.shape[1], np.inf)
    most[2 * len(tail) :][:nodes] = np.append(problem.trucks, np.ones(nodes - 1))
    costs = np.concatenate([problem.driving * np.tile(travel, 2), np.zeros(nodes), -slopes[real]])
    rules = {
        "constraints": scipy.optimize.LinearConstraint(matrix, low, high),
        "bounds": scipy.optimize.Bounds(0, most),
    }
    solved = scipy.optimize.milp(costs, **rules, options={"time_limit": _PROGRAM_SECONDS, "presolve": False})
    return -solved.fun if solved.success else np.inf
