"""Every tour that the search has met, and the best set of them that share no station."""

from __future__ import annotations

import numpy as np
import scipy.optimize
import scipy.sparse

from bikejax.routing.problem import IDLE, Problem, Tour

# Limits on the integer program that do not depend on the clock, so that a seed repeats.
_COLUMNS, _NODES = 400, 50


class Pool:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._tours = problem, dict[frozenset[int], Tour]()

    def add(self, tour: Tour | None) -> None:
        if tour and tour.gain > self._tours.get(stops := frozenset(tour.stops), IDLE).gain:
            self._tours[stops] = tour

    def recombined(self, start: list[Tour]) -> list[Tour]:
        """Set packing by HiGHS, among `start` and the tours that its relaxation prices best."""
        problem, tours = self._problem, [*start, *self._tours.values()]
        if problem.trucks == 1 or not self._tours:
            return start
        # Node 0 counts the trucks, and one more row the bikes from the depot.
        column, row = np.array([(i, node) for i, tour in enumerate(tours) for node in (0, *tour.stops)]).T
        visits = scipy.sparse.csc_array((np.ones(len(row)), (row, column)), (len(problem.travel), len(tours)))
        uses = scipy.sparse.vstack([visits, [[-tour.moves[0] for tour in tours]]], format="csc")
        limits, costs = (
            np.r_[problem.trucks, np.ones(len(problem.travel) - 1), problem.spare],
            -np.array([t.gain for t in tours]),
        )
        relaxed = scipy.optimize.linprog(costs, uses, limits)
        if not relaxed.success:
            return start
        kept = np.union1d(np.arange(len(start)), np.argsort(relaxed.lower.marginals, kind="stable")[:_COLUMNS])
        rules = scipy.optimize.LinearConstraint(uses[:, kept], ub=limits)
        chosen = scipy.optimize.milp(
            costs[kept], constraints=rules, integrality=1, options={"node_limit": _NODES, "mip_rel_gap": 1e-7}
        )
        if chosen.x is None or chosen.fun >= costs[: len(start)].sum() - 1e-9:
            return start
        found = [tours[i] for i in kept[chosen.x > 0.5]]
        return found + [IDLE] * (problem.trucks - len(found))
