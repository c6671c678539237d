"""How riders are shared out when a station opens or closes for good.

One rule serves both. A rider who wants a place will use the nearest station instead, with a chance that falls with the
walk. Otherwise the rider tries the next nearest, and so on, and in the end does not ride. So those riders of a new
station were a neighbour's before, and only the rest are new. Those of a closed station go next door, or are lost.
"""

from __future__ import annotations

import numpy as np
from jaxtyping import Float

from bikejax.demand.analogues import SiteRates

# A rider walks so many minutes with the chance 1/e, which is 37%. It is an assumption, and is fitted to no data.
REACH_MINUTES = 5
# Fewer than one in a thousand walk further than this.
_LONGEST_WALK = 2.7 * REACH_MINUTES
_MOST_NEIGHBOURS = 8
# A station that opens at another's very spot gets half of its riders, and none gets more.
_MOST_TAKEN = 0.5


def neighbours_in_reach(walk: Float[np.ndarray, " station"]) -> dict[int, float]:
    """The chance of walking to each, the nearest first."""
    (in_reach,) = np.nonzero(walk <= _LONGEST_WALK)
    nearest = in_reach[np.argsort(walk[in_reach], kind="stable")[:_MOST_NEIGHBOURS]]
    chances = np.exp(-((walk[nearest] / REACH_MINUTES) ** 2))
    return dict(zip(nearest.tolist(), chances.tolist(), strict=True))


def after_opening(wanted: SiteRates, neighbours: list[tuple[SiteRates, float]]) -> list[SiteRates]:
    """The riders that each neighbour keeps, from those that it has and the chance of the walk."""
    kept = []
    for rates, chance in neighbours:
        taken = np.minimum(chance * wanted, _MOST_TAKEN * rates)
        wanted = wanted - taken
        kept.append(rates - taken)
    return kept


def after_closing(displaced: SiteRates, neighbours: list[tuple[SiteRates, float]]) -> list[SiteRates]:
    """Likewise the riders that each then has."""
    grown = []
    for rates, chance in neighbours:
        grown.append(rates + chance * displaced)
        displaced = (1 - chance) * displaced
    return grown
