"""The mix of classic bikes and e-bikes that a stop should leave.

The values of all bikes together take the mix to be the best one for its total. Any other costs more, by the rentals
that each type would lose on its own, as in the rule of `ebikes/curves.py`. A truck saves that cost by what it chooses
to take and leave, or by swapping one type for the other.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from bikejax.trucks.dispatch.arrivals import Arrivals, whole
from bikejax.trucks.dispatch.city_state import StopChoice
from bikejax.trucks.dispatch.values import ValueTable


class Remix(NamedTuple):
    """The best e-bikes to leave with a move, what that saves, and the minutes that any swapping adds."""

    leave: Int[np.ndarray, "row move"]
    move: Int[np.ndarray, "row move"]
    saving: Float[np.ndarray, "row move"]
    minutes: Float[np.ndarray, "row move"]

    def applied_to(self, choice: StopChoice, *place: int) -> StopChoice:
        return choice._replace(leave_electric=self.leave.item(*place), move_electric=self.move.item(*place))


class MixValues(NamedTuple):
    classic: ValueTable
    electric: ValueTable

    def best(self, arrivals: Arrivals, move: Int[np.ndarray, "row move"]) -> Remix:
        """The work is done on the axes (row, move, e-bikes). Riders are taken to leave their share as it was seen."""
        state = arrivals.situation.state
        truck = arrivals.situation.truck
        assert state.electric is not None
        arrivals = arrivals.at(np.arange(len(arrivals.station))[:, None, None])
        move = move[..., None]
        found = arrivals.likely_stock
        share = state.electric[arrivals.station] / np.maximum(state.stock[arrivals.station], 1)
        found_electric = whole(share * found, found)
        left = np.maximum(found + move, 0)
        electric = np.arange(max(left.max(), found.max()) + 1)

        cost_now = np.take_along_axis(self._misfit(arrivals, found, electric), found_electric, axis=-1)
        saving = cost_now - self._misfit(arrivals, left, electric)
        move_electric = electric - found_electric
        move_classic = move - move_electric
        handling = truck.handling(arrivals.situation.table.handling)
        minutes = handling.minutes_for_types(move_classic, move_electric) - handling.minutes_for(move)
        is_on_truck = (move_electric <= truck.electric) & (move_classic <= truck.load - truck.electric)
        gain = np.where(is_on_truck, saving - self.classic.price[arrivals.when.step] * minutes, -np.inf)

        best = gain.argmax(axis=-1, keepdims=True)
        options = np.broadcast_arrays(electric, move_electric, np.where(np.isfinite(gain), saving, 0), minutes)
        return Remix(*(np.take_along_axis(option, best, axis=-1)[..., 0] for option in options))

    def _misfit(self, arrivals: Arrivals, total: np.ndarray, electric: np.ndarray) -> np.ndarray:
        """What each number of e-bikes costs more than the best one. It is infinite past the total."""
        station = arrivals.station
        docks = self.classic.capacity[station]
        of_classic = self.classic.value(arrivals.when, station, np.clip(total - electric, 0, docks))
        of_electric = self.electric.value(arrivals.when, station, np.minimum(electric, docks))
        cost = np.where(electric <= total, of_classic + of_electric, np.inf)
        return cost - cost.min(axis=-1, keepdims=True)
