"""The best loads for a fixed order of stops.

With convex curves this is a flow of bikes from pick-ups to drops, whose size the shift limits. At a price for each
bike it is solved by merging sorted slopes along the route. Shortest augmenting paths then bring it to the right size,
one bike at a time, and keep it optimal for its size.
"""

from __future__ import annotations

import bisect
import itertools
import math

import numpy as np
from jaxtyping import Float

from bikejax.routing.problem import IDLE, Problem, Tour

# A bike that saves less than this is not worth lifting.
LEAST_SAVING = 1e-6
Slopes = list[float]


def supply_costs(
    pick: Float[np.ndarray, "place bike"], drop: Float[np.ndarray, "place bike"], price: float
) -> np.ndarray:
    """What each further bike on the truck costs at each place, from dropping all that fit to taking all there are."""
    return np.concatenate([drop[:, ::-1], price - pick], axis=1)


def carried(offers: list[Slopes], first: Slopes) -> list[Slopes]:
    """The cost of each further bike on board, before the first place and after each."""
    room, found = len(first), [first]
    for offer in offers:
        found.append(sorted(found[-1] + offer)[room : 2 * room])
    return found


def _loads_at_price(offers: list[Slopes], room: int) -> list[int]:
    """The bikes on board before the first place and after each. Of equal choices, the fewest are handled."""
    costs, stages, loads = [math.inf] * room, [], [0]
    for offer in offers:
        stages.append((costs, offer, both := sorted(costs + offer)))
        costs = both[room : 2 * room]
    for before, offer, both in reversed(stages):
        last = both[(taken := room + loads[-1]) - 1]
        fewest = max(bisect.bisect_left(before, last), taken - bisect.bisect_right(offer, last))
        most = min(bisect.bisect_right(before, last), taken - bisect.bisect_left(offer, last))
        loads.append(min(max(loads[-1], fewest), most))
    return loads[::-1]


def _best_path(sources: Slopes, sinks: Slopes, loads: list[int], room: int) -> tuple[float, int, int]:
    """The best pair of places for one more bike. It may go back along the route by cancelling one on board."""
    best, places = (-math.inf, 0, 0), range(len(sources))
    for order, blocked, leg in ((places, room, 0), (places[::-1], 0, 1)):
        value, source = -math.inf, 0
        for place in order:
            if sources[place] > value or loads[place + leg] == blocked:
                value, source = sources[place], place
            if value + sinks[place] > best[0]:
                best = value + sinks[place], source, place
    return best


def _resized(pick: np.ndarray, drop: np.ndarray, loads: list[int], most: float) -> tuple[list[int], float]:
    """The loads with at most `most` bikes handled, and the saving of the first bike that is left out."""
    room, moves, loads = pick.shape[1], [before - after for before, after in itertools.pairwise(loads)], list(loads)
    # By side: each place's slopes, and how many of them are used. A last sentinel forbids undoing what was never done.
    slopes = [[[*row, -math.inf, math.inf] for row in side.tolist()] for side in (pick, drop)]
    used = [[max(sign * move, 0) for move in moves] for sign in (-1, 1)]
    handled = sum(used[0])
    while True:
        # Undoing a drop is a source of a bike, and undoing a pick-up a sink.
        step, sides = (-1, (1, 0)) if handled > most else (1, (0, 1))
        ends = [[step * row[n - (step < 0)] for row, n in zip(slopes[side], used[side], strict=True)] for side in sides]
        while step > 0 or handled > most:
            saving, source, sink = _best_path(ends[0], ends[1], loads, room)
            if step > 0 and (saving <= LEAST_SAVING or handled + 1 > most):
                return loads, max(saving, 0)
            handled += step
            for values, side, place in zip(ends, sides, (source, sink), strict=True):
                used[side][place] += step
                values[place] = step * slopes[side][place][used[side][place] - (step < 0)]
            for leg in range(min(source, sink) + 1, max(source, sink) + 1):
                loads[leg] += 1 if source < sink else -1


class Loading:
    """A route loaded at a price for each bike. A good guess of the price saves time, and makes `estimate` tight."""

    def __init__(self, problem: Problem, stops: list[int], spare: int, price: float) -> None:
        self._problem, self._stops, self._spare, self._price = problem, stops, spare, price
        self._slopes = problem.slopes(stops, spare)
        self._loads = _loads_at_price(supply_costs(*self._slopes, max(price, LEAST_SAVING)).tolist(), problem.room)

    def _most_bikes(self, stops: list[int]) -> float:
        seconds = self._problem.shift - self._problem.drive(stops) - self._problem.stop * len(stops)
        return seconds / self._problem.handling + 1e-9 if self._problem.handling else math.copysign(math.inf, seconds)

    def _tour(self, loads: list[int], price: float) -> Tour:
        """Without the stops at which nothing moves."""
        (pick, drop), moves, bike = self._slopes, -np.diff(loads), np.arange(self._problem.room)
        saving = float(pick[bike < -moves[:, None]].sum() + drop[bike < moves[:, None]].sum())
        first, *middle, last = moves.tolist()
        stops = list(itertools.compress(self._stops, middle))
        return Tour(
            stops,
            [first, *filter(None, middle), last],
            saving - self._problem.driving * self._problem.drive(stops),
            price,
        )

    def estimate(self) -> tuple[float, Tour | None]:
        """About the most that `exact` can gain, with the bikes over or under the limit valued at the price.

        Also the tour at that price, if it fits the shift.
        """
        tour = self._tour(self._loads, self._price)
        room = self._most_bikes(tour.stops) - tour.handled
        return tour.gain + (self._price * room if self._price else 0), tour if room >= 0 else None

    def exact(self) -> Tour | None:
        """The best loads within the shift. None if the stops alone overrun it."""
        if (most := self._most_bikes(self._stops)) < 0:
            return None
        tour = self._tour(*_resized(*self._slopes, self._loads, most))
        if tour.stops == self._stops:
            return tour
        return Loading(self._problem, tour.stops, self._spare, tour.price).exact() if tour.stops else IDLE
