"""The prices at which the stations, each for itself, use just the trucks and the bikes that the city has.

| Price | Rises while the stations |
| --- | --- |
| Of a truck's minute, in each step | hire more minutes about then than the fleet works |
| Of a bike on a truck, in each step | want more bikes about then than they give up |
| The rent of a bike in a dock | want more bikes over the whole day than they give up |

Each round solves one more day for all stations, and then moves the prices. The rent is what draws bikes out of the
quiet stations where they would stand for days.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from bikejax.options.trucks import RUNNING_COST
from bikejax.trucks.dispatch.day import SteppedDay
from bikejax.trucks.dispatch.links import Circulation, KnockOn, Links
from bikejax.trucks.dispatch.offers import Conduct, Midnight, Offers, Purchases, minutes_of_visits, offers_at
from bikejax.trucks.dispatch.prices import FIRST_PRICE, LOWEST_PRICE, adjusted, minute_prices, penalty_of_a_trip
from bikejax.trucks.dispatch.visits import visits
from bikejax.trucks.fleet import Handling, Timetable

# Twice as many rounds save next to nothing, or about 2% in a city that is far too busy for its trucks.
_ROUNDS = 18
# The steps shrink by this factor a round, so that the prices settle. Those of the bikes shrink by its square root.
_PACE_DECAY = 0.88
# The knock-on effects go this share of the way to their new values.
_DAMPING = 0.6
# If the stations wanted bikes and gave up none, the two prices would rise by so many times the price of a minute.
_BIKE_PRICE_STEP = 2
_RENT_STEP = 1.5
# In lost trips. A dearer minute than this gives no longer steps, which would overshoot.
_DEAREST_FOR_STEPS = 0.2
# So many bikes for each minute of the fleet are added to those traded, so that a thin market moves its prices less.
_THIN_MARKET = 0.2
# A truck can carry a bike for longer than it can put off work, so the nearness of two steps is taken to this power.
_CARRYING_POWER = 0.25

_BySteps = Float[np.ndarray, " step"]


class Market(NamedTuple):
    """A day and its prices, from which the values follow in one pass.

    Attributes:
        day: With the knock-on effects of failures.
        a_trip: The usual penalty for one lost trip.
        price: Of a truck's minute. It is 0 where none is working.
        running_cost: The least that a minute of driving or stopping costs.
        bike_price: None if bikes are not counted.
        rent: For a bike that stands in a dock through the whole day.
        midnight: None if nothing counts after the day.
    """

    day: SteppedDay
    handling: Handling
    a_trip: float
    price: _BySteps
    running_cost: float = 0
    bike_price: _BySteps | None = None
    rent: float = 0
    midnight: Midnight | None = None

    @property
    def offers(self) -> Offers:
        offers = offers_at(self.day, self.price, self.handling, self.running_cost)
        if self.bike_price is None:
            return offers
        return offers._replace(
            each_pick=offers.each_pick - self.bike_price,
            each_drop=offers.each_drop + self.bike_price,
            rent=self.rent * self.day.minutes / self.day.edges[-1],
        )


class _Bargaining:
    """The rounds of the search for a market. `supply` has the minutes that the fleet works in each step.

    Attributes:
        market: As the last round left it.
    """

    def __init__(
        self,
        day: SteppedDay,
        supply: _BySteps,
        handling: Handling,
        circulation: Circulation | None,
        running_cost: float,
        given: Market | None,
    ) -> None:
        self._day = day
        self._supply = supply
        self._nearness = day.nearness
        self._circulation = circulation
        self._links = None if circulation is None else Links(day, circulation)
        self._knock_on = KnockOn.none(day)
        self._seeks_minutes = given is None
        self._pace = 1.0

        capacity = np.asarray(day.stations.capacity)
        bikes = capacity.sum() / 2 if circulation is None else circulation.bikes
        chance = _equally_full(capacity, bikes)
        a_trip = penalty_of_a_trip(day) if given is None else given.a_trip
        self.market = Market(
            day if circulation is None else self._knock_on.applied_to(day),
            handling,
            a_trip,
            price=np.where(supply > 0, FIRST_PRICE * a_trip, 0) if given is None else given.price,
            running_cost=running_cost * a_trip / 60,
            bike_price=None if circulation is None else np.zeros(len(supply)),
            midnight=Midnight(np.zeros_like(chance), chance),
        )

    def one_round(self) -> None:
        market = self.market
        assert market.midnight is not None
        conduct, midnight = visits().once_round(market.day, market.offers, market.midnight)
        if not self._day.repeats:
            midnight = midnight._replace(cost=market.midnight.cost)
        bought = Purchases(*(field.sum(axis=0) for field in (conduct.visits, conduct.picks, conduct.drops)))
        if self._seeks_minutes:
            hired = minutes_of_visits(market.handling, bought)
            price = adjusted(market.price, self._nearness @ hired, self._nearness @ self._supply, self._pace)
            market = market._replace(price=np.where(price > 0, price.clip(LOWEST_PRICE * market.a_trip), 0))
        if self._links is not None and self._circulation is not None:
            self._knock_on = self._knock_on.toward(self._links.knock_on(conduct), _DAMPING)
            market = self._with_bikes_repriced(market, bought, conduct, self._circulation.bikes)
            market = market._replace(day=self._knock_on.applied_to(self._day))
            capacity = np.asarray(self._day.stations.capacity)
            midnight = midnight._replace(
                chance=_holding(np.asarray(midnight.chance), capacity, self._circulation.bikes)
            )
        self.market = market._replace(midnight=midnight)
        self._pace *= _PACE_DECAY

    def _with_bikes_repriced(self, market: Market, bought: Purchases, conduct: Conduct, bikes: float) -> Market:
        working = market.price > 0
        if not working.any():
            return market
        assert market.bike_price is not None
        wanted = bought.drops - bought.picks
        traded = bought.drops + bought.picks + _THIN_MARKET * self._supply
        step = np.sqrt(self._pace) * min(market.price[working].mean(), _DEAREST_FOR_STEPS * market.a_trip)

        nearness = self._nearness**_CARRYING_POWER
        shortage = (nearness @ wanted) / (nearness @ traded).clip(np.finfo(float).tiny)
        bike_price = market.bike_price + _BIKE_PRICE_STEP * step * shortage

        # A bike that is used more often stands for less time, so it takes more rent to move it.
        rentals = np.asarray(self._day.stations.rentals)
        lent = rentals.sum() - np.einsum("st,st->", rentals, conduct.empty)
        uses_a_bike = max((lent + bought.drops.sum()) / max(bikes, 1), 1)
        rent = market.rent + _RENT_STEP * uses_a_bike * step * wanted.sum() / traded.sum()
        return market._replace(bike_price=bike_price, rent=float(rent))


def market_for(
    day: SteppedDay,
    timetables: Sequence[Timetable],
    handling: Handling,
    circulation: Circulation | None = None,
    running_cost: float = RUNNING_COST,
    given: Market | None = None,
) -> Market:
    """With no `circulation`, stations are independent and bikes are there for the asking.

    The `running_cost` is in lost trips an hour. A day that ends, at such stations, has none. If a market is `given`,
    a minute has its prices, and only those of the bikes are sought.
    """
    if circulation is None and not day.repeats:
        return Market(day, handling, penalty_of_a_trip(day), minute_prices(day, timetables, handling))
    bargaining = _Bargaining(day, day.truck_minutes(timetables), handling, circulation, running_cost, given)
    for _ in range(_ROUNDS):
        bargaining.one_round()
    return bargaining.market


def _equally_full(capacity: Int[np.ndarray, " station"], bikes: float) -> Float[np.ndarray, "station stock"]:
    """Each station has one of the two stocks nearest to its share."""
    share = capacity * min(bikes / max(capacity.sum(), 1), 1)
    return (1 - abs(np.arange(capacity.max() + 1) - share[:, None])).clip(0)


def _holding(
    chance: Float[np.ndarray, "station stock"], capacity: Int[np.ndarray, " station"], bikes: float
) -> Float[np.ndarray, "station stock"]:
    """Those chances with just so many bikes in all. Until the prices are right, a day gains or loses some."""
    stock = np.arange(chance.shape[-1])
    held = (chance @ stock).sum()
    empty_or_full = np.zeros_like(capacity) if held > bikes else capacity
    reach = empty_or_full.sum() - held
    share = np.clip((bikes - held) / reach, 0, 1) if reach else 0
    return (1 - share) * chance + share * (stock == empty_or_full[:, None])
