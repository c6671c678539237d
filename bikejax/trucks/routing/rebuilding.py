"""Proposes routes with other stops: some are cut out near one node, and the best are then put in."""

from __future__ import annotations

import math

import numpy as np
from jaxtyping import Int

from bikejax.trucks.fleet import Truck
from bikejax.trucks.routing.draws import RandomDraws
from bikejax.trucks.routing.insertion import Draft, DraftTerms
from bikejax.trucks.routing.nearby import Orders, nearest_routes
from bikejax.trucks.routing.problem import Problem, Tour, spare_left, visited
from bikejax.trucks.routing.refilling import Refiller
from bikejax.trucks.routing.sampling import Sampler
from bikejax.trucks.routing.settings import Settings


class Rebuilder:
    """`usual_price` stands in for the price of a bike on a tour that has none yet."""

    def __init__(self, problem: Problem, usual_price: float, settings: Settings, draws: RandomDraws) -> None:
        self._problem = problem
        self._usual_price = usual_price
        self._settings = settings
        self._draws = draws
        self._sampler = Sampler(problem, usual_price, settings, draws)

    def near(self, centre: int, tours: list[Tour], noise: float) -> Orders:
        """Cuts stops out, and then inserts stops for as long as that gains. Up to `noise` is added to each gain."""
        remaining, cut = self._cut_routes(centre, tours)
        self._draws.shuffle(cut)
        candidates = np.array(cut + self._sampler.fresh_nodes(centre, cut, visited(tours)), int)

        spare = spare_left(self._problem, tours)
        drafts = {
            truck: self._draft(truck, tours[truck], stops, spare, candidates) for truck, stops in remaining.items()
        }
        if len(candidates):
            self._refill(list(drafts.values()), candidates, len(cut), noise)
        return {truck: draft.stops for truck, draft in drafts.items()}

    def _cut_routes(self, centre: int, tours: list[Tour]) -> tuple[Orders, list[int]]:
        """What remains of the nearest routes, with an idle truck's empty one if there is any, and what was cut."""
        routes_cut = 1 + int(self._settings.further_routes_cut * self._draws.uniform())
        remaining = {}
        cut = []
        for approach in nearest_routes(self._problem, tours, centre)[:routes_cut]:
            stops = tours[approach.truck].stops
            cut += self._stops_to_cut(stops, approach.place, centre)
            remaining[approach.truck] = [stop for stop in stops if stop not in cut]
        idle = [truck for truck, tour in enumerate(tours) if not tour.stops]
        if idle:
            remaining[idle[self._draws.below(len(idle))]] = []
        return remaining, cut

    def _stops_to_cut(self, stops: list[int], place: int, centre: int) -> list[int]:
        """Either a string of stops that includes the one at `place`, or scattered ones near `centre`."""
        longest = min(self._settings.longest_cut, len(stops))
        length = 1 + self._draws.below(longest)
        if self._draws.happens(self._settings.string_chance):
            first = place - self._draws.below(length)
            first = min(max(first, 0), len(stops) - length)
            return stops[first : first + length]
        blur = [self._draws.log_normal(self._settings.distance_blur) for _ in stops]
        nearest_first = np.argsort(self._problem.travel[centre, stops] * blur, kind="stable")
        return [stops[index] for index in nearest_first[:length]]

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
        if tour.stops and self._draws.happens(self._settings.own_price_chance):
            price = tour.price
        return price * self._draws.log_normal(self._settings.price_blur)

    def _seconds_for_stops(self, truck: Truck, tour: Tour) -> float:
        """The shift, less the time for handling most of the bikes that the tour handles now."""
        settings = self._settings
        least_kept = settings.bikes_kept_in_large_change
        if self._draws.happens(settings.small_change_chance):
            least_kept = settings.bikes_kept_in_small_change
        bikes_kept = self._draws.between(least_kept, 1) * (tour.handled - truck.load) - 1
        seconds = truck.back - truck.leave - self._problem.handling.a_bike * max(bikes_kept, 1)
        if tour.stops:
            return seconds
        return seconds * self._draws.between(settings.least_shift_of_new_route, 1)

    def _refill(
        self, drafts: list[Draft], candidates: Int[np.ndarray, " candidate"], cut_count: int, noise: float
    ) -> None:
        """The first `cut_count` candidates are the stops that were cut out."""
        refiller = Refiller(drafts, self._problem.nodes.station[candidates], noise, self._draws)
        empty = [draft for draft in drafts if not draft.stops]
        if len(empty) == len(drafts) or self._draws.happens(self._settings.forced_stop_chance):
            refiller.insert_one(self._draws.below(len(candidates)), empty or drafts, least_gain=-math.inf)
        if self._draws.happens(self._settings.random_order_chance):
            for candidate in range(cut_count):
                refiller.insert_one(candidate, drafts, least_gain=0)
        refiller.insert_best_first()
