"""The rule that operators use, as a yardstick: the nearest station that is nearly empty or full, brought to half."""

from __future__ import annotations

import numpy as np

from bikejax.dispatching.day import Work
from bikejax.dispatching.scene import Choice, Scene, Truck

_LOW_SHARE = 0.2
_HIGH_SHARE = 0.8


def nearest_past_threshold(work: Work, scene: Scene, truck: Truck) -> Choice | None:
    """Only stations that the truck can help are considered. A valet station is never too full."""
    half = scene.docks // 2
    move = (half - scene.stock).clip(-truck.room, truck.load)
    is_low = scene.stock < _LOW_SHARE * scene.docks
    is_high = (scene.stock > _HIGH_SHARE * scene.docks) & (scene.docks == scene.capacity)
    in_time = scene.allows(truck, np.arange(len(half)), truck.ready + truck.drive, work.minutes_for(move))
    candidates = np.flatnonzero(scene.free & (is_low | is_high) & (move != 0) & in_time)
    if not len(candidates):
        return None
    nearest = int(candidates[truck.drive[candidates].argmin()])
    return Choice(nearest, int(half[nearest]), int(move[nearest]))
