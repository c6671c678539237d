"""The price of a truck's minute through the day, at which the stations hire as many minutes as the fleet has.

A minute that is idle at noon cannot be kept for the evening. So the rush hours are dearer, and stations prepare for
them while trucks are cheap. Prices are in lost trips.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from bikejax.station.solving import solve_penalty
from bikejax.trucks.dispatch.day import SteppedDay
from bikejax.trucks.dispatch.offers import minutes_of_visits, offers_at
from bikejax.trucks.dispatch.visits import visits
from bikejax.trucks.fleet import Handling, Timetable

# The search starts here. A bike saves at most one trip, so no price is much above 1.
FIRST_PRICE = 0.1
# Even a spare truck is not sent for next to nothing.
LOWEST_PRICE = 0.01
# Each round multiplies a price by a power of the minutes hired over the minutes there are. The power shrinks so that
# the prices settle, and the ratio is limited. Together they reach a tenth of the first price, and ten times it.
_ROUNDS = 7
_FIRST_POWER = 0.55
_POWER_DECAY = 0.8
_LARGEST_RATIO = 3
# Prices may be a quarter off at no loss, so in a large city a sample of about so many stations is enough.
_SAMPLE = 256

_BySteps = Float[np.ndarray, " step"]


def minute_prices(day: SteppedDay, timetables: Sequence[Timetable], handling: Handling) -> _BySteps:
    """For stations that are independent, and a day that ends. It is 0 where no truck is working."""
    supply = day.truck_minutes(timetables)
    working = supply > 0
    a_trip = penalty_of_a_trip(day)
    if not working.any() or a_trip == 0:
        return np.zeros(len(supply))
    rows, weights = _sample(day)
    sampled = day.at(rows)
    nearness = day.nearness

    price = np.where(working, FIRST_PRICE * a_trip, 0)
    for done in range(_ROUNDS):
        bought = visits().purchases(sampled, offers_at(sampled, price, handling))
        demand = np.einsum("s,st->t", weights, minutes_of_visits(handling, bought))
        price = adjusted(price, nearness @ demand, nearness @ supply, pace=_POWER_DECAY**done)
    return np.where(working, price.clip(LOWEST_PRICE * a_trip), 0)


def adjusted(price: _BySteps, demand: _BySteps, supply: _BySteps, pace: float) -> _BySteps:
    """The prices one round later. The `pace` is 1 in the first round, and then shrinks."""
    ratio = np.divide(demand, supply, out=np.ones(len(price)), where=price > 0)
    return price * ratio.clip(1 / _LARGEST_RATIO, _LARGEST_RATIO) ** (_FIRST_POWER * pace)


def penalty_of_a_trip(day: SteppedDay) -> float:
    """The usual penalty for one lost trip, which is the unit of every amount here.

    Charges are shared out over the riders who would be lost if the stations were always empty and always full.
    """
    stations = day.stations
    flat_price = float(np.mean(stations.prices))
    if stations.charges is None:
        return flat_price
    charged = float(np.sum(stations.most_for_time))
    charges = stations.charges
    for charge, riders in ((charges.refused_down, stations.rentals), (charges.refused_up, stations.returns)):
        if charge is not None:
            charged += float(np.sum(charge * riders))
    all_riders = float(np.sum(stations.rentals + stations.returns))
    return flat_price + charged / max(all_riders, 1)


def _sample(day: SteppedDay) -> tuple[Int[np.ndarray, " row"], Float[np.ndarray, " row"]]:
    """Some stations, and how many each stands for. One that loses more with no trucks is likelier to be among them."""
    count = len(day.stations)
    if count <= _SAMPLE:
        return np.arange(count), np.ones(count)
    loss = np.asarray(solve_penalty(day.stations)).reshape(count, -1).min(axis=-1)
    if not loss.any():
        return np.arange(1), np.ones(1)
    by_loss = np.argsort(loss)
    chance = np.minimum(_SAMPLE * loss[by_loss] / loss.sum(), 1)
    # A station is taken wherever the running sum of the chances passes the middle of a whole number.
    taken = np.diff(np.round(np.cumsum(chance)), prepend=0) > 0
    return by_loss[taken], 1 / chance[taken]
