"""A station that can buy visits: what it is offered, and what it then does.

A plain cost-to-go overvalues a stop, because it assumes that no truck will come again. Here a truck is on offer at each
boundary between steps with some chance. The station takes it if a better stock saves more than the minutes cost.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from bikejax._arrays import AnyArray
from bikejax.trucks.dispatch.day import STEP_MINUTES, SteppedDay
from bikejax.trucks.fleet import Handling

# The chance that a truck is on offer in a whole step, and the minutes that it drives to get there. Lost trips change
# by under 3% from a third of this chance, or with each station's own drive.
_OFFER_CHANCE = 0.3
DRIVE_MINUTES = 6.0


class Offers(NamedTuple):
    """The chance of an offer at the start of each step, and its cost: for coming, and for each bike.

    `rent` is due for each bike that the station keeps through the step.
    """

    chance: Float[AnyArray, "... step"]
    coming: Float[AnyArray, "... step"]
    each_pick: Float[AnyArray, "... step"]
    each_drop: Float[AnyArray, "... step"]
    rent: Float[AnyArray, "... step"] | None = None


class Midnight(NamedTuple):
    """What one day hands to its neighbours: the cost-to-go to the day before, and the stock to the day after."""

    cost: Float[AnyArray, "station stock"]
    chance: Float[AnyArray, "station stock"]


class Purchases(NamedTuple):
    """The expected visits in each step, the bikes that they take, and those that they leave."""

    visits: Float[np.ndarray, "*station step"]
    picks: Float[np.ndarray, "*station step"]
    drops: Float[np.ndarray, "*station step"]


class Conduct(NamedTuple):
    """What each station expects in each step, as it takes the offers that pay.

    Attributes:
        picks: The bikes that trucks take from it.
        drops: Those that they leave.
        empty: The share of the step in which it has no bike.
        full: Likewise no free dock.
        one_more: What the cost-to-go gains by a bike that comes, and is docked if there is room.
    """

    visits: Float[np.ndarray, "station step"]
    picks: Float[np.ndarray, "station step"]
    drops: Float[np.ndarray, "station step"]
    empty: Float[np.ndarray, "station step"]
    full: Float[np.ndarray, "station step"]
    one_more: Float[np.ndarray, "station step"]


class Surcharges(NamedTuple):
    """What a truck's choice counts beside the cost-to-go.

    Attributes:
        bike_price: For each bike in a dock.
        pending: The fines that a truck still averts at a station that it finds empty, and full.
    """

    bike_price: Float[np.ndarray, " step"] | None = None
    pending: Float[np.ndarray, "2 station step"] | None = None


class PricedValues(NamedTuple):
    """The expected penalty and hire from each boundary on, and the best stock at the start of each step.

    Stations' stocks lie end to end, so that one large station does not make all the others as large. Where the day
    repeats, the best stock has the value 0.
    """

    values: Float[np.ndarray, "boundary column"]
    best: Int[np.ndarray, "step station"]


def first_columns(day: SteppedDay) -> Int[np.ndarray, " station+1"]:
    """Where each station's stocks begin in `PricedValues`, and where the last one's end."""
    return np.cumulative_sum(np.asarray(day.stations.capacity, int) + 1, include_initial=True)


def _minutes_of_visit(handling: Handling) -> tuple[float, float, float]:
    """For coming, for each bike that is taken, and for each that is left."""
    return DRIVE_MINUTES + handling.stop / 60, handling.pick / 60, handling.drop / 60


def offers_at(
    day: SteppedDay, price: Float[np.ndarray, " step"], handling: Handling, running_cost: float = 0
) -> Offers:
    """From the price of a truck's minute in each step. At a price of 0, no truck is working.

    However cheap the minutes are, those of driving and stopping cost at least the `running_cost`.
    """
    chance = 1 - (1 - _OFFER_CHANCE) ** (day.minutes / STEP_MINUTES)
    coming, each_pick, each_drop = _minutes_of_visit(handling)
    return Offers(chance * (price > 0), np.maximum(price, running_cost) * coming, price * each_pick, price * each_drop)


def minutes_of_visits(handling: Handling, bought: Purchases) -> Float[np.ndarray, "*station step"]:
    coming, each_pick, each_drop = _minutes_of_visit(handling)
    return coming * bought.visits + each_pick * bought.picks + each_drop * bought.drops
