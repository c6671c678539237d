"""What a planner allows and pays for docks."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from bikejax._arrays import TIE
from bikejax._errors import MAX_CAPACITY
from bikejax.city.bike_allocation import overflow
from bikejax.city.city import City, Stocks
from bikejax.decisions.dock_budget import Works

Docks = Int[np.ndarray, " station"]
# Each station's cost at every capacity up to the limit.
DockCosts = Float[np.ndarray, "station docks"]

# For each dock that is added or removed. It only breaks ties, in favour of the capacity that needs no building work.
COST_OF_REBUILDING = 2 * TIE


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
    # The budget of new docks, if there is one.
    added: int | None = None
    # A station gains or loses so many docks at a time. `low` and `high` are whole modules from today's docks.
    module: int = 1
    # The share of its renters and of its returners that each station is to serve, if that is the aim.
    service: float | None = None

    @property
    def allowed(self) -> Bool[np.ndarray, "station capacity"]:
        """Which of the capacities each station may have."""
        in_whole_modules = (self.capacities - self.low[:, None]) % self.module == 0
        return (self.low[:, None] <= self.capacities) & (self.capacities <= self.high[:, None]) & in_whole_modules

    @property
    def works(self) -> Works | None:
        """The modules to add and to move, where the total of docks is fixed."""
        if self.added is None and self.moves is None:
            return None
        return Works((self.added or 0) // self.module, (self.moves or 0) // self.module)

    @property
    def decides(self) -> bool:
        return self.cost is not None or self.works is not None or self.service is not None

    def stopped_at(self, docks: Docks) -> Bool[np.ndarray, " station"]:
        """Where a station has changed as far as a limit."""
        return ((docks == self.low) | (docks == self.high)) & (docks != self.city.capacity)

    def within(self, low: Docks, high: Docks) -> DockRules:
        """With those limits, drawn in to whole modules, and with every capacity between them."""
        today = self.city.capacity
        low = low + (today - low) % self.module
        high = high - (high - today) % self.module
        smallest, largest = self.limits
        rebuildable = self.city.rebuildable
        capacities = np.arange(low[rebuildable].min(initial=smallest), high[rebuildable].max(initial=largest) + 1)
        return self._replace(capacities=capacities, low=low, high=high)


class DockChoice(NamedTuple):
    docks: Docks
    # The stocks that were chosen together with the docks, for a fixed number of bikes or for a level of service.
    stock: Stocks | None = None
    # Where a limit on the capacity stopped the choice.
    on_edge: Bool[np.ndarray, " station"] | None = None
    # The penalty of the stations that may be rebuilt, after 0, 1, 2, ... modules are moved, and likewise added.
    by_moves: Float[np.ndarray, " modules"] | None = None
    by_added: Float[np.ndarray, " modules"] | None = None
    # How far the total may be above the lowest, where the search could not rule that out.
    gap: float = 0.0


def parked_bikes(city: City, bikes: int, room: int) -> Docks:
    """The bikes at the stations that keep their docks: those that the others have no `room` for."""
    return overflow(bikes, room, idle_docks=np.where(city.rebuildable, 0, city.capacity))
