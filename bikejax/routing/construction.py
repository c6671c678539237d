"""First routes for the search to improve. In a large city it has too few steps to grow them from nothing."""

from __future__ import annotations

import numpy as np

from bikejax.routing.problem import Problem

_SHORTLIST = 60


def first_orders(problem: Problem) -> list[list[int]]:
    """Each truck in turn adds the pick-up and the drop that save most for each second, until its shift is full."""
    travel, free, bikes = problem.travel, np.arange(len(problem.travel)) > 0, np.arange(1, problem.room + 1)
    savings = [side.cumsum(axis=1) for side in (problem.pick, problem.drop)]
    work = 2 * problem.stop + problem.handling * bikes + 1e-9

    def shortlist(saving: np.ndarray, here: int) -> np.ndarray:
        pace = (saving[free] / (work + 2 * travel[here, free, None])).max(axis=1)
        return np.flatnonzero(free)[np.argsort(-pace)[:_SHORTLIST]]

    orders: list[list[int]] = [[] for _ in range(problem.trucks)]
    for stops in orders:
        here, clock = 0, 0.0
        while free.sum() > 1:
            sources, sinks = (shortlist(saving, here) for saving in savings)
            drive = (travel[here, sources, None] + travel[np.ix_(sources, sinks)])[..., None]
            gain, seconds = savings[0][sources, None] + savings[1][sinks] - problem.driving * drive, drive + work
            fits = (clock + seconds + travel[sinks, :1] <= problem.shift) & (sources[:, None] != sinks)[..., None]
            pace = np.where(fits, gain / seconds, 0)
            source, sink, _ = best = np.unravel_index(pace.argmax(), pace.shape)
            if pace[best] <= 0:
                break
            stops += [int(sources[source]), here := int(sinks[sink])]
            clock, free[stops] = clock + seconds[best], False
    return orders
