"""Proposes routes with other stops: some are cut out near one node, and the best are then put in."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from jaxtyping import Float, Int

from bikejax.trucks.fleet import Truck
from bikejax.trucks.routing.insertion import Draft, DraftTerms
from bikejax.trucks.routing.nearby import Orders, nearest_routes
from bikejax.trucks.routing.problem import Problem, Tour, spare_left, visited
from bikejax.trucks.routing.settings import Settings

# These keep the logarithms finite where no station has any promise, or all stand in one place.
_TINY_PROMISE = 1e-12
_TINY_DISTANCE = 1e-9


class Rebuilder:
    """`usual_price` stands in for the price of a bike on a tour that has none yet."""

    def __init__(self, problem: Problem, usual_price: float, settings: Settings, rng: np.random.Generator) -> None:
        self._problem = problem
        self._usual_price = usual_price
        self._settings = settings
        self._rng = rng
        self._log_promise = log_promise(problem, usual_price, settings)

    def near(self, centre: int, tours: list[Tour], noise: float) -> Orders:
        """Cuts stops out, and then inserts stops for as long as that gains. Up to `noise` is added to each gain."""
        remaining = self._cut_routes(centre, tours)
        cut = [stop for truck, stops in remaining.items() for stop in tours[truck].stops if stop not in stops]
        shuffled_cut = self._rng.permutation(np.array(cut, int))
        candidates = np.concatenate([shuffled_cut, self._fresh_stations(centre, tours, cut)])

        spare = spare_left(self._problem, tours)
        drafts = {
            truck: self._draft(truck, tours[truck], stops, spare, candidates) for truck, stops in remaining.items()
        }
        stations = self._problem.nodes.station[candidates]
        self._refill(list(drafts.values()), _Candidates(stations, noise, self._rng), len(cut))
        return {truck: draft.stops for truck, draft in drafts.items()}

    def _cut_routes(self, centre: int, tours: list[Tour]) -> Orders:
        """The nearest routes without some of their stops, and the empty route of an idle truck if there is one."""
        routes_cut = 1 + int(self._settings.further_routes_cut * self._rng.random())
        remaining = {}
        for approach in nearest_routes(self._problem, tours, centre)[:routes_cut]:
            stops = tours[approach.truck].stops
            cut = self._stops_to_cut(stops, approach.place, centre)
            remaining[approach.truck] = [stop for stop in stops if stop not in cut]
        idle = [truck for truck, tour in enumerate(tours) if not tour.stops]
        if idle:
            remaining[idle[self._rng.integers(len(idle))]] = []
        return remaining

    def _stops_to_cut(self, stops: list[int], place: int, centre: int) -> list[int]:
        """Either a string of stops that includes the one at `place`, or scattered ones near `centre`."""
        longest = min(self._settings.longest_cut, len(stops))
        length = 1 + int(self._rng.integers(longest))
        if self._rng.random() < self._settings.string_chance:
            first = place - int(self._rng.integers(length))
            first = min(max(first, 0), len(stops) - length)
            return stops[first : first + length]
        blur = self._rng.lognormal(0, self._settings.distance_blur, len(stops))
        nearest_first = np.argsort(self._problem.travel[centre, stops] * blur)
        return [stops[index] for index in nearest_first[:length]]

    def _fresh_stations(self, centre: int, tours: list[Tour], cut: list[int]) -> Int[np.ndarray, " node"]:
        """A sample of the promising nodes near by, at stations that no truck visits any longer."""
        settings = self._settings
        distance = self._problem.travel[centre]
        distance = distance + settings.distance_floor * distance.mean() + _TINY_DISTANCE
        log_odds = self._log_promise - settings.distance_power * np.log(distance)
        # The highest of log odds plus Gumbel noise are a sample without replacement.
        score = log_odds + self._rng.gumbel(size=len(distance))
        station = self._problem.nodes.station
        score[np.isin(station, station[[stop for stop in visited(tours) if stop not in cut]])] = -np.inf
        score[cut] = -np.inf
        count = min(settings.fresh_stations, len(score) - 1)
        highest = np.argpartition(-score, count)[:count]
        return highest[score[highest] > -np.inf]

    def _draft(self, number: int, tour: Tour, stops: list[int], spare: int, candidates: np.ndarray) -> Draft:
        truck = self._problem.trucks[number]
        terms = DraftTerms(
            spare=(spare + tour.from_depot(truck)) * truck.at_depot,
            price=self._price(tour),
            seconds=self._seconds_for_stops(truck, tour),
            seconds_a_stop=tour.seconds_a_stop(self._problem),
        )
        return Draft(self._problem, truck, stops, terms, candidates)

    def _price(self, tour: Tour) -> float:
        price = self._usual_price
        if tour.stops and self._rng.random() < self._settings.own_price_chance:
            price = tour.price
        return price * self._rng.lognormal(0, self._settings.price_blur)

    def _seconds_for_stops(self, truck: Truck, tour: Tour) -> float:
        """The shift, less the time for handling most of the bikes that the tour handles now."""
        settings = self._settings
        least_kept = settings.bikes_kept_in_large_change
        if self._rng.random() < settings.small_change_chance:
            least_kept = settings.bikes_kept_in_small_change
        bikes_kept = self._rng.uniform(least_kept, 1) * (tour.handled - truck.load) - 1
        seconds = truck.back - truck.leave - self._problem.handling.a_bike * max(bikes_kept, 1)
        if tour.stops:
            return seconds
        return seconds * self._rng.uniform(settings.least_shift_of_new_route, 1)

    def _refill(self, drafts: list[Draft], candidates: _Candidates, cut_count: int) -> None:
        """Inserts candidates into the drafts. The first `cut_count` are the stops that were cut out."""
        empty = [draft for draft in drafts if not draft.stops]
        if len(empty) == len(drafts) or self._rng.random() < self._settings.forced_stop_chance:
            any_one = self._rng.permutation(len(candidates.free))[:1]
            candidates.insert_best(any_one, empty or drafts, least_gain=-np.inf)

        if self._rng.random() < self._settings.random_order_chance:
            for candidate in np.flatnonzero(candidates.free[:cut_count]):
                candidates.insert_best(np.array([candidate]), drafts, least_gain=0)

        mean_noise = candidates.noise / 2
        inserted = True
        while inserted:
            inserted = candidates.insert_best(np.flatnonzero(candidates.free), drafts, least_gain=mean_noise)


class _Candidates:
    """The stations that may join the drafts, and which of them are still free."""

    def __init__(self, stations: Int[np.ndarray, " candidate"], noise: float, rng: np.random.Generator) -> None:
        self.free = np.ones(len(stations), bool)
        self._stations = stations
        self.noise = noise
        self._rng = rng

    def insert_best(self, among: Int[np.ndarray, " candidate"], drafts: Iterable[Draft], least_gain: float) -> bool:
        """Makes the insertion that gains most, if that is over `least_gain`. Returns whether it made one."""
        among = among[self.free[among]]
        if len(among) == 0:
            return False
        best_draft = None
        best_gain = least_gain
        best_cell = 0
        for draft in drafts:
            gains = draft.gains()[among] + self.noise * self._rng.random((len(among), draft.legs))
            if gains.max() > best_gain:
                best_draft = draft
                best_gain = gains.max()
                best_cell = int(gains.argmax())
        if best_draft is None:
            return False
        row, leg = divmod(best_cell, best_draft.legs)
        best_draft.insert(among[row], leg)
        self.free[self._stations == self._stations[among[row]]] = False
        return True


def log_promise(problem: Problem, usual_price: float, settings: Settings) -> Float[np.ndarray, " node"]:
    """A node's promise is the most that a stop there could save at any time, if a bike costs half its price there."""
    nodes = problem.nodes
    as_source = np.maximum(nodes.pick - usual_price / 2, 0).sum(axis=-1)
    as_sink = np.maximum(nodes.drop - usual_price / 2, 0).sum(axis=-1)
    promise = (np.maximum(as_source, as_sink) + nodes.prize.clip(0)).max(axis=0)
    logarithm = np.log(promise + settings.promise_floor * promise.mean() + _TINY_PROMISE)
    return np.where(nodes.station >= 0, logarithm, -np.inf)
