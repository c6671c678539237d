"""The stop that saves most for each minute that it takes.

Every station is first judged roughly, at the stock that it is likely to have when the truck gets there. The best few
are then judged for every move that the truck could make, over the stocks that it might find.
"""

from __future__ import annotations

from collections.abc import Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from bikejax.trucks.dispatch.city_state import CityState, StopChoice, TruckState
from bikejax.trucks.dispatch.values import StepPosition, ValueTable

# In lost trips. No stop is worth less.
LEAST_SAVING = 0.05
_SHORTLIST = 12
# The stocks that a truck might find: the middles of five equally likely bands, in standard deviations.
_BANDS = 5
_DEVIATIONS = np.array([NormalDist().inv_cdf((band + 0.5) / _BANDS) for band in range(_BANDS)])
# A half-full truck can serve any station next. That is worth so many minutes more than being empty or full.
_BALANCE_MINUTES = 2
# A stop for bikes or room alone must beat the best plain stop by this factor, as its gain is one stop further off.
_DETOUR_FACTOR = 1.5
# A driver is told something new only if it is this many times as good.
_SWITCH_FACTOR = 1.3
# A stop takes at least this long, even if the user says that it takes no time.
_SHORTEST_MINUTES = 0.1

_Stations = Int[np.ndarray, " row"]


class _Arrivals(NamedTuple):
    """The truck's arrival at each of some stations. `mean_stock` is not held to the docks, and `likely_stock` is."""

    station: _Stations
    minute: Float[np.ndarray, " row"]
    when: StepPosition
    mean_stock: Float[np.ndarray, " row"]
    likely_stock: Int[np.ndarray, " row"]

    def at(self, rows: Int[np.ndarray, "..."]) -> _Arrivals:
        when = StepPosition(self.when.step[rows], self.when.share[rows])
        return _Arrivals(self.station[rows], self.minute[rows], when, self.mean_stock[rows], self.likely_stock[rows])


class Chooser:
    """A `DispatchRule` by priced values. `between` has the minutes of driving from each station to each."""

    finishes_the_work = True

    def __init__(self, table: ValueTable, between: Float[np.ndarray, "station station"]) -> None:
        self.table = table
        self.between = between
        self._least_saving = LEAST_SAVING * table.a_trip

    def __call__(self, state: CityState, truck: TruckState) -> StopChoice | None:
        arrivals = self._arrivals(state, truck, np.flatnonzero(state.free & np.isfinite(truck.drive)))
        if not len(arrivals.station):
            return None
        wanted = self._best_stock(state, arrivals) - arrivals.likely_stock
        possible = wanted.clip(-truck.room, truck.load)
        # The first bikes save most, so half of the move may be the better use of the time.
        rough = np.maximum(*(self._rough_merit(state, truck, arrivals, move) for move in (possible, possible // 2)))
        shortlist = arrivals.at(np.argsort(-rough, kind="stable")[:_SHORTLIST])
        judged = self._judged(state, truck, shortlist)
        plain = _finishing_the_work(judged) if self.finishes_the_work else _best_of(judged)

        to_beat = 0 if plain is None else _DETOUR_FACTOR * plain.merit
        unlimited = wanted.clip(-truck.capacity, truck.capacity)
        if_supplied = self._rough_merit(state, truck, arrivals, unlimited) * (unlimited != possible)
        needy = int(if_supplied.argmax())
        if if_supplied[needy] <= max(to_beat, 0):
            return plain
        detour = self._supply_for(state, truck, arrivals, needy, int(unlimited[needy]))
        if detour is None or detour.merit <= to_beat:
            return plain
        return detour

    def steadily(self, state: CityState, truck: TruckState, earlier: Sequence[StopChoice]) -> StopChoice | None:
        """The first of the earlier choices that is still nearly as good as the best, or else the best."""
        best = self(state, truck)
        for choice in earlier:
            again = self._again(state, truck, choice)
            if again is not None and _holds_against(again, best):
                return again
        return best

    def _again(self, state: CityState, truck: TruckState, earlier: StopChoice) -> StopChoice | None:
        """An earlier choice as things are now. None if it no longer saves anything."""
        if not (state.free[earlier.station] and np.isfinite(truck.drive[earlier.station])):
            return None
        if earlier.for_next:
            return self._again_for_next(state, truck, earlier)
        arrival = self._arrivals(state, truck, np.array([earlier.station]))
        judged = self._judged(state, truck, arrival)
        best = _best_of(judged)
        same_stock = _best_of(judged._replace(merit=np.where(judged.leave == earlier.leave, judged.merit, -np.inf)))
        if same_stock is not None and _holds_against(same_stock, best):
            return same_stock
        return best

    def _again_for_next(self, state: CityState, truck: TruckState, earlier: StopChoice) -> StopChoice | None:
        """A stop for bikes or room stays if it can still give at least half of them."""
        arrival = self._arrivals(state, truck, np.array([earlier.station]))
        move = earlier.leave - int(arrival.likely_stock[0])
        fits = -truck.room <= move <= truck.load and earlier.leave <= state.capacity[earlier.station]
        in_time = state.allows(
            truck, arrival.station, arrival.minute, np.array(self.table.handling.minutes_for(move))
        ).all()
        if fits and in_time and move / earlier.move >= 0.5:
            return earlier._replace(move=move)
        return None

    def _arrivals(self, state: CityState, truck: TruckState, station: _Stations) -> _Arrivals:
        table = self.table
        minute = truck.arrival(station)
        when = table.moment(minute)
        if state.expected is None:
            mean_stock = state.stock[station] + table.net_returns(table.moment(state.minute), when, station)
        else:
            mean_stock = state.expected.after(minute - state.minute, station)
        return _Arrivals(station, minute, when, mean_stock, _whole(mean_stock, state.capacity[station]))

    def _docks_ratio(self, state: CityState, station: _Stations) -> np.ndarray:
        """Docks break and are mended during the day. A stock is then valued as the one that is equally full."""
        return self.table.capacity[station] / np.maximum(state.capacity[station], 1)

    def _best_stock(self, state: CityState, arrivals: _Arrivals) -> Int[np.ndarray, " row"]:
        station = arrivals.station
        share_full = self.table.best[arrivals.when.step, station] / np.maximum(self.table.capacity[station], 1)
        highest = np.maximum(state.docks[station], arrivals.likely_stock)
        return _whole(share_full * state.capacity[station], highest)

    def _saving(self, state: CityState, arrivals: _Arrivals, found: np.ndarray, left: np.ndarray) -> np.ndarray:
        ratio = self._docks_ratio(state, arrivals.station)

        def value(stock: np.ndarray) -> np.ndarray:
            return self.table.value(arrivals.when, arrivals.station, np.rint(ratio * stock).astype(int))

        return value(found) - value(left)

    def _rough_merit(self, state: CityState, truck: TruckState, arrivals: _Arrivals, move: np.ndarray) -> np.ndarray:
        work = self.table.handling.minutes_for(move)
        saving = self._saving(state, arrivals, arrivals.likely_stock, arrivals.likely_stock + move)
        minutes = np.maximum(truck.drive[arrivals.station] + work, _SHORTEST_MINUTES)
        is_worthwhile = (saving >= self._least_saving) & state.allows(truck, arrivals.station, arrivals.minute, work)
        return saving / minutes * is_worthwhile

    def _judged(self, state: CityState, truck: TruckState, arrivals: _Arrivals) -> _JudgedStops:
        """The work is done on the axes (row, move, band)."""
        table = self.table
        arrivals = arrivals.at(np.arange(len(arrivals.station))[:, None, None])
        station = arrivals.station
        capacity = state.capacity[station]
        longest_move = int(capacity.max())
        move = np.arange(-min(truck.room, longest_move), min(truck.load, longest_move) + 1)[:, None]
        leave = arrivals.likely_stock + move
        highest = np.where(move > 0, state.docks[station], capacity)
        is_possible = (move != 0) & (leave >= 0) & (leave <= highest)

        deviation = np.sqrt(table.riders(table.moment(state.minute), arrivals.when, station))
        if state.expected is not None:
            # The chain's mean is that of stocks within the docks, so the bands must lie within them too.
            room_to_vary = np.minimum(arrivals.mean_stock, capacity - arrivals.mean_stock)
            deviation = np.minimum(deviation, room_to_vary / _DEVIATIONS.max())
        found = _whole(arrivals.mean_stock + deviation * _DEVIATIONS, capacity)
        left = leave.clip(0, capacity).clip(found - truck.room, found + truck.load)
        saving = _over_bands(self._saving(state, arrivals, found, left))
        work = _over_bands(table.handling.minutes_for(left - found))

        worth_of_balance = _BALANCE_MINUTES * table.price[arrivals.when.step]
        better_balance = _imbalance(truck, truck.load) - _imbalance(truck, truck.load - move)
        minutes = np.maximum(truck.drive[station] + work, _SHORTEST_MINUTES)
        merit = (saving + worth_of_balance * better_balance) / minutes
        is_worthwhile = is_possible & (saving >= self._least_saving) & (saving > 0)
        merit = np.where(is_worthwhile & state.allows(truck, station, arrivals.minute, work), merit, -np.inf)
        return _JudgedStops(*np.broadcast_arrays(station, leave, move, saving, merit, minutes))

    def _supply_for(
        self, state: CityState, truck: TruckState, arrivals: _Arrivals, needy: int, wanted: int
    ) -> StopChoice | None:
        """The best stop at which to get the bikes, or the room, for the `wanted` move at the row `needy`.

        Without this, an empty truck would never fetch bikes from a station that merely has some to spare.
        """
        table = self.table
        handling = table.handling
        timetable = truck.timetable
        station = arrivals.station
        stock = arrivals.likely_stock
        lacking = wanted - np.clip(wanted, -truck.room, truck.load)
        # Each station is tried for all that is lacking and for half, and keeps a bike or a free dock for its riders.
        asked = -np.array([[lacking], [lacking - int(lacking / 2)]])
        move = asked.clip(np.minimum(1 - stock, 0), np.maximum(state.docks[station] - 1 - stock, 0))
        own_saving = self._saving(state, arrivals, stock, stock + move)

        goal = arrivals.at(np.array([needy]))
        next_move = wanted - lacking - move
        next_saving = self._saving(state, goal, goal.likely_stock, goal.likely_stock + next_move)
        without_it = self._saving(state, goal, goal.likely_stock, goal.likely_stock + wanted - lacking)
        ready_again = timetable.after(arrivals.minute, handling.minutes_for(move))
        next_arrival = timetable.after(ready_again, self.between[station, station[needy]])
        both_done = timetable.working_time(next_arrival) + handling.minutes_for(next_move)
        minutes = np.maximum(both_done - timetable.working_time(truck.ready), _SHORTEST_MINUTES)

        for_next = next_saving - without_it
        saving = own_saving + for_next
        is_worthwhile = (saving >= self._least_saving) & (for_next > 0) & (station != station[needy])
        is_worthwhile &= state.allows(truck, station, arrivals.minute, handling.minutes_for(move))
        is_worthwhile &= state.allows(truck, goal.station, next_arrival, handling.minutes_for(next_move))
        merit = np.where(is_worthwhile, (own_saving + next_saving) / minutes, -np.inf)
        choice = _best_of(_JudgedStops(*np.broadcast_arrays(station, stock + move, move, saving, merit, minutes)))
        if choice is None:
            return None
        return choice._replace(for_next=float(for_next.flat[merit.argmax()]))


class _JudgedStops(NamedTuple):
    """Stops, as arrays of one shape. The merit is minus infinity for one that is not worth making."""

    station: np.ndarray
    leave: np.ndarray
    move: np.ndarray
    saving: np.ndarray
    merit: np.ndarray
    minutes: np.ndarray

    def choice(self, place: int | np.integer) -> StopChoice:
        fields = self._asdict()
        del fields["minutes"]
        return StopChoice(**{name: field.flat[place].item() for name, field in fields.items()})


def _best_of(options: _JudgedStops) -> StopChoice | None:
    best = options.merit.argmax()
    if options.merit.flat[best] == -np.inf:
        return None
    return options.choice(best)


def _finishing_the_work(options: _JudgedStops) -> StopChoice | None:
    """The best station, with every bike that saves more in its minute than the truck would save at the next best.

    The move that saves most for each minute can be smaller, and would leave work for which the truck has to stop again.
    """
    best = _best_of(options)
    if best is None:
        return None
    is_there = options.station == best.station
    elsewhere = options.merit[~is_there].max(initial=0)
    gain = np.where(is_there, (options.merit - elsewhere) * options.minutes, -np.inf)
    return options.choice(gain.argmax())._replace(merit=best.merit)


def _whole(stock: np.ndarray, highest: np.ndarray) -> np.ndarray:
    return np.minimum(np.maximum(np.rint(stock), 0), highest).astype(int)


def _over_bands(values: Float[np.ndarray, "row move band"]) -> Float[np.ndarray, "row move 1"]:
    return values.sum(axis=-1, keepdims=True) / _BANDS


def _imbalance(truck: TruckState, load: np.ndarray | int) -> np.ndarray | float:
    """From 0 when it is half full, to 1 when it is empty or full."""
    return (2 * load / truck.capacity - 1) ** 2


def _holds_against(earlier: StopChoice, best: StopChoice | None) -> bool:
    return best is None or best.merit <= _SWITCH_FACTOR * earlier.merit
