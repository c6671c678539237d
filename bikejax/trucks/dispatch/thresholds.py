"""The rule that operators use, as a yardstick: the nearest station that is nearly empty or full, brought to half."""

from __future__ import annotations

import numpy as np

from bikejax.trucks.dispatch.city_state import CityState, StopChoice, TruckState
from bikejax.trucks.fleet import Handling, nearest_move

_LOW_SHARE = 0.2
_HIGH_SHARE = 0.8


def nearest_past_threshold(usual: Handling, state: CityState, truck: TruckState) -> StopChoice | None:
    """Only stations that the truck can help are considered. A valet station is never too full."""
    handling = truck.handling(usual)
    half = state.docks // 2
    move = nearest_move(half - state.stock, truck.load, truck.room)
    is_low = state.stock < _LOW_SHARE * state.docks
    is_high = (state.stock > _HIGH_SHARE * state.docks) & (state.docks == state.capacity)
    in_time = state.allows(truck, np.arange(len(half)), truck.arrival(slice(None)), handling.minutes_for(move))
    candidates = np.flatnonzero(state.free & (is_low | is_high) & (move != 0) & in_time)
    if not len(candidates):
        return None
    nearest = int(candidates[truck.drive[candidates].argmin()])
    return StopChoice(nearest, int(half[nearest]), int(move[nearest]))
