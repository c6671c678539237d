"""Routes with two types of bike.

The search moves one stock. So it is given each station's penalty by its total, with the e-bikes that would suit that
total at a city-wide price, and with some time set aside for changing one type for the other. Each route that it finds
is then loaded exactly by type.
"""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from bikejax.ebikes.stocks import Mix, Parts
from bikejax.trucks.fleet import Truck
from bikejax.trucks.routing.bounds import priced_bound
from bikejax.trucks.routing.ebike_loads import Loads, loads_by_type
from bikejax.trucks.routing.following import Followed, arrival, drawn_stock, runs_for, slots_at
from bikejax.trucks.routing.problem import Problem, Tour
from bikejax.trucks.routing.schedule import schedule_of, timed
from bikejax.trucks.routing.task import RoutingTask, problem_of
from bikejax.trucks.stop_values import StopValuesByType

# The price of an e-bike is found to within this many halvings of the largest that could be of use.
_HALVINGS = 12
# Even with time to spare, changing a bike for one of the other type must save this much.
_LEAST_PRICE = 0.02


def problem_by_total(task: RoutingTask, by_type: StopValuesByType) -> Problem:
    """The problem for the search. Its stops take longer than the real ones, by the time for changing types."""
    ways = by_type.together.ways
    everywhere = np.arange(len(ways.station))
    slots = range(len(by_type.together.cost))
    penalties = [by_type.parts(slot, everywhere) for slot in slots]
    likely = [by_type.likely(slot, everywhere) for slot in slots]

    def at_prices(handling: float) -> tuple[Problem, Float[np.ndarray, " way"], Float[np.ndarray, " way"]]:
        """Also the bikes beyond the change of its total that each station's best stop handles, and what that saves."""
        premium = _balancing_premium(penalties[0], likely[0], handling)
        curves = [_by_total(*pair, premium, handling) for pair in zip(penalties, likely, strict=True)]
        cost = np.stack([cost for _, cost in curves])
        as_it_is = np.stack([penalty.at(stock) for penalty, stock in zip(penalties, likely, strict=True)])
        problem = problem_of(task, by_type.together._replace(cost=cost), as_it_is)
        best, value = _best_stop(*curves[0], likely[0], handling)
        classic = best.classic - likely[0].classic
        electric = best.electric - likely[0].electric
        return problem, abs(classic) + abs(electric) - abs(classic + electric), (as_it_is[0] - value).clip(0)

    first_guess, _, _ = at_prices(_LEAST_PRICE)
    # A bike is handled twice, and each stop bears half of its price.
    problem, swapped, worth = at_prices(max(priced_bound(first_guess).bike_price / 2, _LEAST_PRICE))
    swapped_a_stop = float(swapped @ worth / worth.sum()) if worth.any() else 0
    longer_stop = problem.handling.stop + swapped_a_stop * problem.handling.a_bike / 2
    return problem._replace(handling=problem.handling._replace(stop=longer_stop))


def _by_total(penalty: Parts, now: Mix, premium: float, handling: float) -> tuple[np.ndarray, np.ndarray]:
    """For each total: the best e-bikes, and the penalty with the price of those and of handling beyond the total's."""
    stocks = np.arange(penalty.together.shape[-1])
    fits = np.isfinite(penalty.together)

    def charged(curve: np.ndarray, stock: np.ndarray) -> np.ndarray:
        return np.where(
            fits, penalty.share * np.where(fits, curve, 0) + handling * abs(stocks - stock[:, None]), np.inf
        )

    with_handling = Parts(
        penalty.together, charged(penalty.classic, now.classic), charged(penalty.electric, now.electric), 1
    )
    electric, cost = with_handling.best_splits(premium)
    return electric, cost - premium * now.electric[:, None] - handling * abs(stocks - now.total[:, None])


def _best_stop(electric: np.ndarray, cost: np.ndarray, now: Mix, handling: float) -> tuple[Mix, np.ndarray]:
    """The stock that each station would choose from `_by_total`, and its cost with all handling."""
    charged = cost + handling * abs(np.arange(cost.shape[-1]) - now.total[:, None])
    total = charged.argmin(axis=-1)
    return Mix(total, electric[np.arange(len(total)), total]), charged.min(axis=-1)


def _balancing_premium(penalty: Parts, now: Mix, handling: float) -> float:
    """The price of an e-bike over a classic one, at which the stations would give up as many as they ask for."""
    fits = np.isfinite(penalty.together)
    dearest = 1 + max(
        abs(np.diff(np.where(fits, curve, 0)) * fits[:, 1:]).max(initial=0)
        for curve in (penalty.classic, penalty.electric)
    )
    low = -dearest
    high = dearest
    for _ in range(_HALVINGS):
        premium = (low + high) / 2
        best, _ = _best_stop(*_by_total(penalty, now, premium, handling), now, handling)
        if best.electric.sum() == now.electric.sum():
            break
        if best.electric.sum() > now.electric.sum():
            low = premium
        else:
            high = premium
    return premium


class MixedTour(NamedTuple):
    """A tour by type: its stops, when each begins, the stock that is likely there, and the loads."""

    stops: list[int]
    begin: list[float]
    home: float
    found: Mix
    loads: Loads

    @property
    def leave(self) -> Mix:
        return Mix(
            self.found.total + self.loads.classic + self.loads.electric, self.found.electric + self.loads.electric
        )


def loaded_by_type(
    searched: Problem, problem: Problem, truck: Truck, tour: Tour, by_type: StopValuesByType
) -> MixedTour | None:
    """`tour` is from the `searched` problem, and `problem` has the true times. None if nothing is left of it."""
    terminals = problem.size - len(by_type.together.ways.station)
    begin = schedule_of(searched, truck, tour.stops, tour.moves).begin
    stops = tour.stops
    while stops:
        slot = problem.slots(truck, begin)
        way = np.array(stops) - terminals
        found = by_type.likely(slot, way)
        penalty = by_type.parts(slot, way)
        may_leave = (
            np.arange(penalty.together.shape[-1]) <= np.maximum(by_type.together.docks[way], found.total)[:, None]
        )
        penalty = penalty._replace(together=np.where(may_leave, penalty.together, np.inf))
        loads = loads_by_type(problem, truck, stops, begin, tour.from_depot(truck), penalty, found)
        if loads is None:
            return None
        is_real = (loads.classic != 0) | (loads.electric != 0) | (problem.nodes.broken[stops] > 0)
        if is_real.all():
            work = sum(problem.handling.moving_seconds(moves) for moves in (loads.classic, loads.electric))
            start = truck.leave + problem.handling.pick * loads.from_depot
            return MixedTour(stops, *timed(problem, truck, stops, np.asarray(work).tolist(), start), found, loads)
        # The time of the stops that are dropped can go to more bikes.
        stops = list(itertools.compress(stops, is_real))
        begin = list(itertools.compress(begin, is_real))
    return None


def followed_by_type(problem: Problem, by_type: StopValuesByType, truck: Truck, tour: MixedTour, seed: int) -> Followed:
    """As `following.followed`. The two types' stocks are drawn as if independent, and cut to the docks."""
    rng = np.random.default_rng(seed)
    ways = by_type.together.ways
    runs = runs_for(by_type.together)
    terminals = problem.size - len(ways.station)
    load = np.zeros((2, runs), int)
    load[0] = truck.load + tour.loads.from_depot
    room = np.full(runs, truck.capacity)
    clock = np.full(runs, truck.leave + problem.handling.pick * tour.loads.from_depot, float)
    saving, short = np.zeros((2, len(tour.stops)))
    wanted = np.stack([tour.leave.classic, tour.leave.electric], axis=-1)[..., None]
    for number, (node, drive) in enumerate(zip(tour.stops, problem.legs(truck, tour.stops), strict=False)):
        way = node - terminals
        station = ways.station[way]
        clock, is_made = arrival(problem, truck, node, clock + drive)
        slot = slots_at(problem, truck, clock, rng)
        docks_before, docks_after = (np.isfinite(by_type.together.cost[0, row]).sum() - 1 for row in (station, way))
        electric = np.minimum(drawn_stock(by_type.electric, slot, station, rng), docks_before)
        found = np.stack(
            [np.minimum(drawn_stock(by_type.classic, slot, station, rng), docks_before - electric), electric]
        )

        room -= ways.broken[way] * is_made
        move = _as_near_as_may_be(wanted[number] - found, load, room, docks_after - found.sum(axis=0)) * is_made
        after = found + move
        before_stop = by_type.parts(slot, station).at(Mix(found.sum(axis=0), found[1]))
        saved = before_stop - by_type.parts(slot, way).at(Mix(after.sum(axis=0), after[1]))
        saving[number] = (saved * is_made).mean()
        short[number] = abs(wanted[number] - after).sum(axis=0).mean()
        load -= move
        clock += problem.service_seconds([node]) * is_made + problem.handling.moving_seconds(move).sum(axis=0)
    return Followed(saving, short)


def _as_near_as_may_be(
    wanted: np.ndarray, load: np.ndarray, room: np.ndarray, free_docks: np.ndarray
) -> Int[np.ndarray, "2 run"]:
    """The moves of each type. Where the truck's room or the docks run short, the classic bikes give way first."""
    move = np.minimum(wanted, load)
    for kind in range(2):
        too_many_taken = (load.sum(axis=0) - move.sum(axis=0) - room).clip(0)
        move[kind] += np.minimum(too_many_taken, (-move[kind]).clip(0))
        too_many_left = (move.sum(axis=0) - free_docks).clip(0)
        move[kind] -= np.minimum(too_many_left, move[kind].clip(0))
    return move
