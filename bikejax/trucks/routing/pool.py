"""The tours that the search has met, and the best set of them that share no station."""

from __future__ import annotations

import numpy as np
import scipy.optimize
import scipy.sparse

from bikejax.trucks.routing.problem import IDLE, Problem, Tour, total_gain

# The integer program is limited by its size and its branches. A limit on time would keep a seed from repeating.
_MOST_TOURS = 400
_SOLVER_OPTIONS = {"node_limit": 50, "mip_rel_gap": 1e-7}
# A smaller improvement than this is rounding.
_LEAST_IMPROVEMENT = 1e-9

# A tour, and the first of the trucks that are just like the one that it is for.
_Entry = tuple[int, Tour]


class Pool:
    """The best tour met for each kind of truck and set of stops."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._kinds = [problem.trucks.index(truck) for truck in problem.trucks]
        self._tours: dict[tuple[int, frozenset[int]], Tour] = {}

    def add(self, truck: int, tour: Tour) -> None:
        key = self._kinds[truck], frozenset(tour.stops)
        if tour.gain > self._tours.get(key, IDLE).gain:
            self._tours[key] = tour

    def better_than(self, current: list[Tour]) -> list[Tour] | None:
        """A tour for each truck that together gain more than `current`, if set packing by HiGHS finds them."""
        if len(current) == 1 or not self._tours:
            return None
        entries = [*zip(self._kinds, current, strict=True), *((kind, tour) for (kind, _), tour in self._tours.items())]
        costs = -np.array([tour.gain for _, tour in entries])
        uses, limits = self._resources(entries)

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
        if packed.x is None or -packed.fun <= total_gain(current) + _LEAST_IMPROVEMENT:
            return None
        chosen: dict[int, list[Tour]] = {kind: [] for kind in self._kinds}
        for index in kept[packed.x.round() == 1]:
            kind, tour = entries[index]
            chosen[kind].append(tour)
        return [chosen[kind].pop() if chosen[kind] else IDLE for kind in self._kinds]

    def _resources(self, entries: list[_Entry]) -> tuple[scipy.sparse.csc_array, np.ndarray]:
        """What each tour uses, a column each, and how much there is: of trucks, each station, and the depot's bikes."""
        problem = self._problem
        trucks = len(problem.trucks)
        row_of_node = trucks + problem.nodes.station
        cells = [(row, index) for index, (kind, tour) in enumerate(entries) for row in (kind, *row_of_node[tour.stops])]
        rows, columns = np.array(cells).T
        visits = scipy.sparse.csc_array((np.ones(len(cells)), (rows, columns)), (row_of_node.max() + 1, len(entries)))
        from_depot = [tour.from_depot(problem.trucks[kind]) for kind, tour in entries]
        uses = scipy.sparse.vstack([visits, [from_depot]], format="csc")

        once_each = np.ones(visits.shape[0] - trucks)
        return uses, np.concatenate([np.bincount(self._kinds, minlength=trucks), once_each, [problem.spare]])
