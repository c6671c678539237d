"""What a truck may find at each station at each time, and what each stock will cost from then on."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from bikejax.ebikes.stocks import Mix, Parts

# On the clock, a stop is valued for the nearest of times that are so far apart.
SLOT_MINUTES = 10
# From so many broken bikes on, a truck may also take half of them.
_MANY_BROKEN = 4


class Ways(NamedTuple):
    """Ways to serve a station. The first, one for each station in order, take no broken bike."""

    station: Int[np.ndarray, " way"]
    broken: Int[np.ndarray, " way"]

    @classmethod
    def of(cls, broken: Int[np.ndarray, " station"]) -> Ways:
        """For stations at which a truck could collect so many broken bikes."""
        plain = np.arange(len(broken))
        with_any = plain[broken > 0]
        with_many = plain[broken >= _MANY_BROKEN]
        taken = [np.zeros_like(plain), broken[with_any], broken[with_many] // 2]
        return cls(np.concatenate([plain, with_any, with_many]), np.concatenate(taken))


class StopValues(NamedTuple):
    """What a stop finds and is worth, in each slot of time. A still night has one slot.

    Attributes:
        chance: Of each stock, if no truck has come.
        cost: The penalty from then on, with the docks that each way frees. It is infinite past those.
        docks: The most that a truck may fill a station to.
    """

    ways: Ways
    chance: Float[np.ndarray, "slot station stock"]
    cost: Float[np.ndarray, "slot way stock"]
    docks: Int[np.ndarray, " way"]

    @property
    def mean_stock(self) -> Float[np.ndarray, "slot station"]:
        return self.chance @ np.arange(self.chance.shape[-1])

    @property
    def likely_stock(self) -> Int[np.ndarray, "slot station"]:
        return np.rint(self.mean_stock).astype(int)

    @property
    def spread(self) -> Float[np.ndarray, "slot station"]:
        mean_square = self.chance @ np.arange(self.chance.shape[-1]) ** 2
        return np.sqrt(np.maximum(mean_square - self.mean_stock**2, 0))

    @property
    def cost_if_left_alone(self) -> Float[np.ndarray, "slot station"]:
        _, stations, stocks = self.chance.shape
        cost = self.cost[:, :stations, :stocks]
        return np.vecdot(self.chance, np.where(cost == np.inf, 0, cost))


class StopValuesByType(NamedTuple):
    """Those of the three stocks of the rule for two types of bike. `share` is the weight of each type's own."""

    together: StopValues
    classic: StopValues
    electric: StopValues
    share: float

    def parts(self, slot: Any, way: Any) -> Parts:
        together, classic, electric = (part.cost[slot, way] for part in (self.together, self.classic, self.electric))
        return Parts(together, classic, electric, self.share)

    def likely(self, slot: Any, way: Any) -> Mix:
        station = self.together.ways.station[way]
        total = self.together.likely_stock[slot, station]
        return Mix(total, np.minimum(self.electric.likely_stock[slot, station], total))
