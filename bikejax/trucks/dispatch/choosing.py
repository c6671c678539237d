"""The stop that saves most for each minute that it takes.

Every station is first judged roughly, at the stock that it is likely to have when the truck gets there. The best few
are then judged for every move that the truck could make, over the stocks that it might find.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from bikejax.compiled import native
from bikejax.trucks.dispatch.arrivals import Arrivals, Situation, within
from bikejax.trucks.dispatch.city_state import CityState, StopChoice, TruckState
from bikejax.trucks.dispatch.compiled.choosing import CompiledChooser
from bikejax.trucks.dispatch.judged import FirstLook, JudgedStops
from bikejax.trucks.dispatch.mixing import MixValues
from bikejax.trucks.dispatch.offers import DRIVE_MINUTES
from bikejax.trucks.dispatch.settings import (
    BALANCE_MINUTES,
    BANDS,
    BOTHER_MINUTES,
    DETOUR_FACTOR,
    LEAST_SAVING,
    LEFT_TO_OTHERS,
    REACH_MINUTES,
    SHORTEST_MINUTES,
    SHORTLIST,
    SWITCH_FACTOR,
)
from bikejax.trucks.dispatch.values import ValueTable
from bikejax.trucks.fleet import Handling


class Chooser:
    """A `DispatchRule` by priced values. `between` has the minutes of driving from each station to each."""

    # A chooser from an old pickle lacks these.
    finishes_the_work = True
    mix: MixValues | None = None

    def __init__(
        self, table: ValueTable, between: Float[np.ndarray, "station station"], mix: MixValues | None = None
    ) -> None:
        self.table = table
        self.between = between
        self.mix = mix
        self._least_saving = LEAST_SAVING * table.a_trip

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_compiled"}

    @functools.cached_property
    def _compiled(self) -> CompiledChooser | None:
        if self.mix is not None or not self.finishes_the_work or not native.status().instruction_set:
            return None
        return CompiledChooser(self.table, self.between)

    def __call__(self, state: CityState, truck: TruckState) -> StopChoice | None:
        first_look = self._first_look if self._compiled is None else self._compiled.first_look
        plain, needy, wanted, if_supplied = first_look(state, truck)
        to_beat = 0 if plain is None else DETOUR_FACTOR * plain.merit
        if if_supplied <= max(to_beat, 0):
            return plain
        arrivals = self._arrivals(state, truck)
        detour = self._supply_for(arrivals, int(arrivals.station.searchsorted(needy)), wanted)
        if detour is None or detour.merit <= to_beat:
            return plain
        return detour

    def _arrivals(self, state: CityState, truck: TruckState) -> Arrivals:
        (station,) = (state.free & np.isfinite(truck.drive)).nonzero()
        return Situation.of(self.table, state, truck).arrivals(station)

    def _first_look(self, state: CityState, truck: TruckState) -> FirstLook:
        """This is the definition of `compiled/choosing.cc`, so a change to one must be made to the other."""
        arrivals = self._arrivals(state, truck)
        if not len(arrivals.station):
            return FirstLook(None, needy=0, wanted=0, if_supplied=0)
        wanted = within(arrivals.best_stock() - arrivals.likely_stock, -truck.capacity, truck.capacity)
        possible = within(wanted, -truck.room, truck.load)
        # The first bikes save most, so half of the move may be the better use of the time.
        of_whole, of_half, if_supplied = self._rough_merit(arrivals, np.array([possible, possible // 2, wanted]))
        rough = np.maximum(of_whole, of_half)
        if self.mix is not None:
            rough += self._merit_of_swaps(arrivals, self.mix)
        judged = self._judged(arrivals.at((-rough).argsort(kind="stable")[:SHORTLIST]))
        plain = judged.best_with_work_finished() if self.finishes_the_work else judged.best()

        if_supplied *= wanted != possible
        needy = int(if_supplied.argmax())
        return FirstLook(plain, arrivals.station.item(needy), wanted.item(needy), if_supplied.item(needy))

    def steadily(self, state: CityState, truck: TruckState, earlier: Sequence[StopChoice]) -> StopChoice | None:
        """The first of the earlier choices that is still nearly as good as the best, or else the best."""
        best = self(state, truck)
        for choice in earlier:
            again = self._again(state, truck, choice)
            if again is not None and _holds_against(again, best):
                return again
        return best

    def at_station(self, state: CityState, truck: TruckState, station: int) -> StopChoice:
        """The best stop there, even if it is not worth the drive."""
        arrival = Situation.of(self.table, state, truck).arrivals(np.array([station]))
        best = self._judged(arrival).best()
        if best is not None:
            return best
        move = within(arrival.best_stock() - arrival.likely_stock, -truck.room, truck.load)
        stop = StopChoice(station, (arrival.likely_stock + move).item(), move.item(), arrival.saving(move).item())
        return self._with_best_mix(arrival, stop)

    def _again(self, state: CityState, truck: TruckState, earlier: StopChoice) -> StopChoice | None:
        """An earlier choice as things are now. None if it no longer saves anything."""
        if not (state.free[earlier.station] and np.isfinite(truck.drive[earlier.station])):
            return None
        arrival = Situation.of(self.table, state, truck).arrivals(np.array([earlier.station]))
        if earlier.for_next:
            return self._again_for_next(arrival, earlier)
        judged = self._judged(arrival)
        best = judged.best()
        same_stock = judged.leaving(earlier.leave).best()
        if same_stock is not None and _holds_against(same_stock, best):
            return same_stock
        return best

    def _again_for_next(self, arrival: Arrivals, earlier: StopChoice) -> StopChoice | None:
        """A stop for bikes or room stays if it can still give at least half of them."""
        state = arrival.situation.state
        truck = arrival.situation.truck
        move = earlier.leave - arrival.likely_stock.item()
        fits = -truck.room <= move <= truck.load and earlier.leave <= state.capacity[earlier.station]
        work = np.array(truck.handling(self.table.handling).minutes_for(move))
        in_time = state.allows(truck, arrival.station, arrival.minute, work).all()
        if fits and in_time and move / earlier.move >= 0.5:
            return self._with_best_mix(arrival, earlier._replace(move=move))
        return None

    def _least_for(self, drive: np.ndarray, handling: Handling) -> np.ndarray:
        """What a stop must save. A short drive counts as the usual one, or a parked truck would top up all day."""
        running = np.maximum(drive, DRIVE_MINUTES) + handling.stop / 60
        return np.maximum(self._least_saving, self.table.running_cost * running)

    def _as_felt(self, minutes: np.ndarray) -> np.ndarray:
        return np.maximum(minutes + BOTHER_MINUTES * self.table.repeats, SHORTEST_MINUTES)

    def _own_share(self, truck: TruckState, station: Int[np.ndarray, "*row"]) -> Float[np.ndarray, "*row"] | float:
        """The share of a stop's merit that is not left to other trucks."""
        if not (self.table.repeats and len(truck.others)):
            return 1
        from_others = self.between.take(truck.others, axis=0).take(station, axis=1)
        return (1 - LEFT_TO_OTHERS * np.exp(from_others / -REACH_MINUTES)).prod(axis=0)

    def _rough_merit(self, arrivals: Arrivals, move: Int[np.ndarray, "move row"]) -> Float[np.ndarray, "move row"]:
        truck = arrivals.situation.truck
        handling = truck.handling(self.table.handling)
        drive = truck.drive[arrivals.station]
        work = handling.minutes_for(move)
        saving = arrivals.saving(move)
        is_worthwhile = saving >= self._least_for(drive, handling)
        is_worthwhile &= arrivals.situation.state.allows(truck, arrivals.station, arrivals.minute, work)
        return self._own_share(truck, arrivals.station) * saving / self._as_felt(drive + work) * is_worthwhile

    def _merit_of_swaps(self, arrivals: Arrivals, mix: MixValues) -> Float[np.ndarray, " row"]:
        truck = arrivals.situation.truck
        swap = mix.best(arrivals, np.zeros((len(arrivals.station), 1), int))
        minutes = truck.drive[arrivals.station] + truck.handling(self.table.handling).stop / 60 + swap.minutes[:, 0]
        return self._own_share(truck, arrivals.station) * swap.saving[:, 0] / self._as_felt(minutes)

    def _with_best_mix(self, arrival: Arrivals, stop: StopChoice) -> StopChoice:
        if self.mix is None:
            return stop
        return self.mix.best(arrival, np.array([[stop.move]])).applied_to(stop, 0, 0)

    def _judged(self, shortlist: Arrivals) -> JudgedStops:
        """The work is done on the axes (band, row, move)."""
        state = shortlist.situation.state
        truck = shortlist.situation.truck
        handling = truck.handling(self.table.handling)
        arrivals = shortlist.at(np.arange(len(shortlist.station))[:, None])
        station = arrivals.station
        capacity = state.capacity[station]
        longest_move = int(capacity.max())
        move = np.arange(-min(truck.room, longest_move), min(truck.load, longest_move) + 1)
        leave = arrivals.likely_stock + move
        is_possible = (leave >= 0) & (leave <= np.where(move > 0, state.docks[station], capacity))

        found = arrivals.stocks_by_band()
        left = within(within(leave, 0, capacity), found - truck.room, found + truck.load)
        saving = (arrivals.value(found) - arrivals.value(left)).sum(axis=0) / BANDS
        work = handling.minutes_for(left - found).sum(axis=0) / BANDS
        does_something = move != 0
        remix = None
        if self.mix is not None:
            remix = self.mix.best(shortlist, move[None])
            saving += remix.saving
            work += remix.minutes
            does_something = does_something | (remix.move != 0)

        drive = truck.drive[station]
        worth_of_balance = BALANCE_MINUTES * self.table.price[arrivals.when.step]
        better_balance = _imbalance(truck, truck.load) - _imbalance(truck, truck.load - move)
        minutes = self._as_felt(drive + work)
        merit = (self._own_share(truck, station) * saving + worth_of_balance * better_balance) / minutes
        saves_enough = (saving >= self._least_for(drive, handling)) & (saving > 0)
        in_time = state.allows(truck, station, arrivals.minute, work)
        merit = np.where(is_possible & does_something & saves_enough & in_time, merit, -np.inf)
        return JudgedStops(shortlist.station, shortlist.likely_stock, leave, saving, merit, minutes, remix)

    def _supply_for(self, arrivals: Arrivals, needy: int, wanted: int) -> StopChoice | None:
        """The best stop at which to get the bikes, or the room, for the `wanted` move at the row `needy`.

        Without this, an empty truck would never fetch bikes from a station that merely has some to spare.
        """
        state = arrivals.situation.state
        truck = arrivals.situation.truck
        handling = truck.handling(self.table.handling)
        timetable = truck.timetable
        source = arrivals.at(np.arange(len(arrivals.station))[:, None])
        station = source.station
        stock = source.likely_stock
        lacking = wanted - min(max(wanted, -truck.room), truck.load)
        # Each station is tried for all that is lacking and for half, and keeps a bike or a free dock for its riders.
        asked = -np.array([lacking, lacking - int(lacking / 2)])
        move = within(asked, np.minimum(1 - stock, 0), np.maximum(state.docks[station] - 1 - stock, 0))
        own_saving = source.saving(move)

        goal = arrivals.at(np.array([needy]))
        next_move = wanted - lacking - move
        next_saving = goal.saving(next_move)
        without_it = goal.saving(np.array(wanted - lacking))
        onward = self.between[station, goal.station]
        ready_again = timetable.after(source.minute, handling.minutes_for(move))
        next_arrival = timetable.after(ready_again, onward)
        both_done = timetable.working_time(next_arrival) + handling.minutes_for(next_move)
        minutes = self._as_felt(both_done - timetable.working_time(truck.ready))

        for_next = next_saving - without_it
        saving = own_saving + for_next
        is_worthwhile = (saving >= self._least_saving) & (for_next > 0) & (station != goal.station)
        if self.table.running_cost:
            least_for_both = self._least_for(truck.drive[station], handling) + self._least_for(onward, handling)
            is_worthwhile &= own_saving + next_saving >= least_for_both
        is_worthwhile &= state.allows(truck, station, source.minute, handling.minutes_for(move))
        is_worthwhile &= state.allows(truck, goal.station, next_arrival, handling.minutes_for(next_move))
        merit = np.where(is_worthwhile, (own_saving + next_saving) / minutes, -np.inf)
        judged = JudgedStops(arrivals.station, arrivals.likely_stock, stock + move, saving, merit, minutes)
        choice = judged.best()
        if choice is None:
            return None
        row, column = judged.place_of_best()
        return self._with_best_mix(arrivals.at(np.array([row])), choice._replace(for_next=for_next.item(row, column)))


def _imbalance(truck: TruckState, load: np.ndarray | int) -> np.ndarray | float:
    """From 0 when it is half full, to 1 when it is empty or full."""
    return (2 * load / truck.capacity - 1) ** 2


def _holds_against(earlier: StopChoice, best: StopChoice | None) -> bool:
    return best is None or best.merit <= SWITCH_FACTOR * earlier.merit
