"""Ways to change the routes near one node. Each gives new orders of stops for a few trucks."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np
from jaxtyping import Int

from bikejax.routing.insertion import Draft
from bikejax.routing.problem import IDLE, Problem, Tour, spare_left

Orders = dict[int, list[int]]

_LONGEST_CUT, _FRESH_STATIONS, _REORDER_TRIES = 6, 24, 6


class Proposals:
    """`usual_price` stands in for the price of a tour that has none yet."""

    def __init__(self, problem: Problem, usual_price: float, rng: np.random.Generator) -> None:
        self.problem, self.usual_price, self.rng = problem, usual_price, rng
        # Any station may serve as a source or a sink, so none is ruled out.
        promise = np.maximum(
            *(np.maximum(side - usual_price / 2, 0).sum(axis=1) for side in (problem.pick, problem.drop))
        )
        self._appeal = np.append(-np.inf, np.log(promise + 0.1 * promise.mean() + 1e-12)[1:])

    def _near(self, tours: list[Tour], centre: int) -> list[tuple[int, int]]:
        """The trucks in use, each with the place of its stop nearest to `centre`, the nearest first."""
        distances = [(self.problem.travel[centre, tour.stops], truck) for truck, tour in enumerate(tours) if tour.stops]
        return [(truck, int(d.argmin())) for d, truck in sorted(distances, key=lambda pair: pair[0].min())]

    def _ruined(self, tours: list[Tour], centre: int) -> Orders:
        """The nearest routes without a string of their stops, or without scattered ones, and an idle truck."""
        rng, orders = self.rng, {}
        for truck, place in self._near(tours, centre)[: 1 + int(2.5 * rng.random())]:
            stops = tours[truck].stops
            length = 1 + int(rng.integers(min(_LONGEST_CUT, len(stops))))
            if rng.random() < 0.7:
                first = min(max(place - int(rng.integers(length)), 0), len(stops) - length)
                cut = stops[first : first + length]
            else:
                distance = self.problem.travel[centre, stops] * rng.lognormal(0, 0.7, len(stops))
                cut = [stops[i] for i in np.argsort(distance)[:length]]
            orders[truck] = [stop for stop in stops if stop not in cut]
        return orders | ({tours.index(IDLE): []} if IDLE in tours else {})

    def _fresh(self, tours: list[Tour], centre: int) -> Int[np.ndarray, " node"]:
        """A sample of the promising stations near by that no truck visits."""
        distance = self.problem.travel[centre]
        score = (
            self._appeal - 2 * np.log(distance + 0.15 * distance.mean() + 1e-9) + self.rng.gumbel(size=len(distance))
        )
        score[[stop for tour in tours for stop in tour.stops]] = -np.inf
        best = np.argpartition(-score, count := min(_FRESH_STATIONS, len(score) - 1))[:count]
        return best[score[best] > -np.inf]

    def _draft(self, tour: Tour, stops: list[int], spare: int, nodes: np.ndarray) -> Draft:
        problem, rng = self.problem, self.rng
        price = (tour.price if tour.stops and rng.random() < 0.95 else self.usual_price) * rng.lognormal(0, 0.1)
        # At the margin many stops look worth their time, so a route may usually grow only a little at once.
        kept = rng.uniform(0.95 if rng.random() < 0.8 else 0.6, 1) * tour.handled - 1
        seconds = problem.shift - problem.handling * max(kept, 1)
        return Draft(
            problem, stops, spare - tour.moves[0], price, seconds * (1 if tour.stops else rng.uniform(0.3, 1)), nodes
        )

    def recreated(self, tours: list[Tour], centre: int, noise: float) -> Orders:
        """Ruins, and then inserts stops for as long as that gains. `noise` is added to each gain, at most."""
        rng, orders, spare = self.rng, self._ruined(tours, centre), spare_left(self.problem, tours)
        cut = np.array(
            [stop for truck, stops in orders.items() for stop in tours[truck].stops if stop not in stops], int
        )
        nodes = np.concatenate([rng.permutation(cut), self._fresh(tours, centre)])
        drafts = {truck: self._draft(tours[truck], stops, spare, nodes) for truck, stops in orders.items()}
        free = np.ones(len(nodes), bool)

        def insert(among: np.ndarray, into: Iterable[Draft], least: float) -> bool:
            chosen, place = None, 0
            for draft in into if len(among) else ():
                gains = draft.gains()[among] + noise * rng.random((len(among), len(draft.stops) + 1))
                if gains.max() > least:
                    least, chosen, place = gains.max(), draft, int(gains.argmax())
            if chosen is not None:
                row, leg = divmod(place, len(chosen.stops) + 1)
                chosen.insert(among[row], leg)
                free[among[row]] = False
            return chosen is not None

        # A stop may pay only together with another, as the first of a route does. So one is sometimes forced.
        empty = [draft for draft in drafts.values() if not draft.stops]
        if len(empty) == len(drafts) or rng.random() < 0.2:
            insert(rng.permutation(len(nodes))[:1], empty or drafts.values(), -np.inf)
        for row in np.flatnonzero(free[: len(cut)]) if rng.random() < 0.3 else ():
            insert(np.array([row]), drafts.values(), 0)
        while insert(np.flatnonzero(free), drafts.values(), noise / 2):
            pass
        return {truck: draft.stops for truck, draft in drafts.items()}

    def reordered(self, tours: list[Tour], centre: int) -> Orders:
        """The shortest of a few tries at turning a string round, moving it, or trading strings between two routes."""
        rng, drive, trucks = self.rng, self.problem.drive, [truck for truck, _ in self._near(tours, centre)[:2]]
        stops, other = tours[trucks[0]].stops, tours[trucks[-1]].stops
        now = {truck: drive(tours[truck].stops) for truck in trucks}

        def one() -> Orders:
            a, b, c = sorted((rng.random(3) * (len(stops) + 1)).astype(int))
            if (kind := rng.integers(2 + len(trucks))) < 3:
                middle = [stops[a:c][::-1], stops[b:c] + stops[a:b], stops[b:c] + stops[a:b][::-1]][kind]
                return {trucks[0]: stops[:a] + middle + stops[c:]}
            d, e = sorted((rng.random(2) * (len(other) + 1)).astype(int))
            c, e = (len(stops), len(other)) if rng.random() < 0.5 else (c, e)
            return {trucks[0]: stops[:b] + other[d:e] + stops[c:], trucks[1]: other[:d] + stops[b:c] + other[e:]}

        def longer(orders: Orders) -> float:
            return sum(drive(order) - now[truck] for truck, order in orders.items()) or math.inf

        return min((one() for _ in range(_REORDER_TRIES)), key=longer)
