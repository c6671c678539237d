"""What a planner allows and pays for docks."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from bikejax._errors import MAX_CAPACITY
from bikejax.city.city import City

Docks = Int[np.ndarray, " station"]
# Each station's cost at every capacity up to the limit.
DockCosts = Float[np.ndarray, "station docks"]


class DockRules(NamedTuple):
    """The city, and what the planner allows and pays."""

    city: City
    # Those of `--min` to `--max`, and any others that a station's own limits allow.
    capacities: Int[np.ndarray, " capacity"]
    # The fewest and the most docks that each station may have.
    low: Docks
    high: Docks
    # How often each kind of day comes.
    shares: Float[np.ndarray, " day"]
    cost: DockCosts | None
    # Exactly so many bikes are placed, and at most so many docks are moved, where these are not None.
    bikes: int | None = None
    moves: int | None = None
    # The values of `--min` and `--max`, or their defaults.
    limits: tuple[int, int] = (0, MAX_CAPACITY)

    @property
    def allowed(self) -> Bool[np.ndarray, "station capacity"]:
        """Which of the capacities each station may have."""
        return (self.low[:, None] <= self.capacities) & (self.capacities <= self.high[:, None])
