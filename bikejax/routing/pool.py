"""Every tour that the search has met, and the best set of them that share no station."""

from __future__ import annotations

import numpy as np
import scipy.optimize
import scipy.sparse

from bikejax.routing.problem import DEPOT, IDLE, Problem, Tour

# The integer program is limited by its size and its branches. A limit on time would keep a seed from repeating.
_MOST_TOURS = 400
_SOLVER_OPTIONS = {"node_limit": 50, "mip_rel_gap": 1e-7}
# A smaller improvement than this is rounding.
_LEAST_IMPROVEMENT = 1e-9


class Pool:
    """The best tour met for each set of stations."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._tours: dict[frozenset[int], Tour] = {}

    def add(self, tour: Tour) -> None:
        stations = frozenset(tour.stops)
        if tour.gain > self._tours.get(stations, IDLE).gain:
            self._tours[stations] = tour

    def better_than(self, current: list[Tour]) -> list[Tour] | None:
        """A tour for each truck that together gain more than `current`, if set packing by HiGHS finds them."""
        if self._problem.trucks == 1 or not self._tours:
            return None
        tours = [*current, *self._tours.values()]
        costs = -np.array([tour.gain for tour in tours])
        uses, limits = self._resources(tours)

        # The relaxation's reduced costs tell which tours are worth a place in the integer program.
        relaxed = scipy.optimize.linprog(costs, uses, limits)
        if not relaxed.success:
            return None
        most_promising = np.argsort(relaxed.lower.marginals, kind="stable")[:_MOST_TOURS]
        kept = np.union1d(np.arange(len(current)), most_promising)

        within_limits = scipy.optimize.LinearConstraint(uses[:, kept], ub=limits)
        packed = scipy.optimize.milp(
            costs[kept], constraints=within_limits, integrality=1, options=dict(_SOLVER_OPTIONS)
        )
        current_cost = costs[: len(current)].sum()
        if packed.x is None or packed.fun >= current_cost - _LEAST_IMPROVEMENT:
            return None
        chosen = [tours[index] for index in kept[packed.x.round() == 1]]
        return chosen + [IDLE] * (self._problem.trucks - len(chosen))

    def _resources(self, tours: list[Tour]) -> tuple[scipy.sparse.csc_array, np.ndarray]:
        """What each tour uses, a column each, and how much there is: of trucks, each station, and the depot's bikes."""
        problem = self._problem
        # Every tour visits the depot, so the depot's row counts the trucks.
        calls = [(node, index) for index, tour in enumerate(tours) for node in (DEPOT, *tour.stops)]
        rows, columns = np.array(calls).T
        visits = scipy.sparse.csc_array((np.ones(len(calls)), (rows, columns)), shape=(problem.nodes, len(tours)))
        from_depot = [tour.from_depot for tour in tours]
        uses = scipy.sparse.vstack([visits, [from_depot]], format="csc")

        once_each = np.ones(problem.nodes - 1)
        limits = np.concatenate([[problem.trucks], once_each, [problem.spare]])
        return uses, limits
