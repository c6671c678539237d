"""The dispatch policy of a city, for a day that repeats and the bikes that the city has."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Float

from bikejax.city.arrays import arrays_between
from bikejax.city.ebikes import share_of
from bikejax.city.today import CityDay
from bikejax.city.trucks.served import ServedCity
from bikejax.demand.flows import Flows
from bikejax.networks.network import OUTSIDE
from bikejax.options.shared import Options
from bikejax.simulation.riders import USUAL_RIDE_MINUTES
from bikejax.time.horizon import Horizon
from bikejax.time.instants import Instant
from bikejax.trucks.dispatch.choosing import Chooser
from bikejax.trucks.dispatch.day import SteppedDay, in_steps
from bikejax.trucks.dispatch.links import NO_RIDES, Circulation, KnownRides
from bikejax.trucks.dispatch.market import Market, market_for
from bikejax.trucks.dispatch.mixing import MixValues
from bikejax.trucks.dispatch.values import ValueTable
from bikejax.trucks.fleet import Timetable, Truck, mean_handling


class BikeCount(NamedTuple):
    """Those that work: in the docks, on the trucks and on the road."""

    total: float
    electric: float
    # The part of the total that is on the road, where that is only a guess.
    riding: float = 0

    def differs_from(self, earlier: BikeCount, share: float) -> bool:
        """By more than that share, both with the bikes on the road and without."""
        change = self.total - earlier.total
        off_the_road = change - (self.riding - earlier.riding)
        return min(abs(change), abs(off_the_road)) > share * max(earlier.total, 1)


class PolicyMaker:
    """What the policies of all fleets in one city share. Its day begins at the origin of `served`.

    Attributes:
        day: All 24 hours, even if the demand covers fewer.
    """

    def __init__(
        self, options: Options, served: ServedCity, city_day: CityDay, flows: Flows | None, running_cost: float
    ) -> None:
        """The `flows` are among the stations of the roads. The `running_cost` is in lost trips an hour."""
        city = served.city
        assert served.origin is not None
        length = _minutes_of_day(served.origin, city.demand.horizon)
        grace = np.minimum(_grace_of(served), length)
        # A fine falls due a grace later, which for the day's last minutes is on the next day.
        until = length + grace.max(initial=0) + 1
        riders = city_day.riders(served.origin, 0, until)
        boundaries = np.array([0, *riders.changes_between(0, length), length, until])
        arrays = arrays_between(options, city, riders, boundaries).up_to(-2).at(served.rows)
        day = in_steps(arrays.as_stations(), arrays.minutes, repeats=True)

        self.day = day._replace(served=city.may_stop[served.rows])
        self._served = served
        self._between = served.roads.between / 60
        self._running_cost = running_cost
        self._pending = self.day.pending_fines(grace) if grace.any() else None
        self._rides = NO_RIDES if flows is None else _known_rides(flows, city_day)
        self._by_type: list[SteppedDay] = []
        for electric in (False, True) if options.needs_types else ():
            of_type = arrays_between(options, city.without_contract(), riders.of_type(electric=electric), day.edges)
            of_type = of_type.with_shares_of_penalties(of_rentals=share_of(options), of_returns=0).at(served.rows)
            self._by_type.append(self.day._replace(stations=of_type.as_stations()))

    def chooser(self, trucks: Sequence[Truck], bikes: BikeCount) -> Chooser:
        timetables = [truck.timetable for truck in trucks]
        handling = mean_handling(trucks, self._served.fleet.handling)
        circulation = Circulation(bikes.total, self._between, self._rides)
        market = market_for(self.day, timetables, handling, circulation, self._running_cost)
        table = ValueTable(market, self._pending)
        # A truck with no times of its own has the fleet's, and not their mean.
        table.handling = self._served.fleet.handling
        return Chooser(table, self._between, self._mix_values(market, timetables, bikes))

    def _mix_values(self, market: Market, timetables: Sequence[Timetable], bikes: BikeCount) -> MixValues | None:
        """Each type is as scarce as it is, and hires trucks at the prices that all bikes together have set."""
        if not self._by_type:
            return None
        tables = []
        for day, count in zip(self._by_type, (bikes.total - bikes.electric, bikes.electric), strict=True):
            circulation = Circulation(count, self._between)
            of_type = market_for(day, timetables, market.handling, circulation, self._running_cost, given=market)
            tables.append(ValueTable(of_type))
        return MixValues(*tables)


def _minutes_of_day(opening: Instant, horizon: Horizon) -> float:
    """It is an hour more or less when the clock is changed."""
    date, _ = horizon.day_and_minute(opening.reading)
    return opening.on_day(date, Horizon.whole_day(horizon.start).end).minutes_since(opening)


def _grace_of(served: ServedCity) -> Float[np.ndarray, "2 station"]:
    """Where it differs through the week, this is its mean over the parts that have a fine."""
    contract = served.city.contract
    if contract is None:
        return np.zeros((2, len(served.rows)))
    is_fined = contract.fine > 0
    return ((contract.grace * is_fined).sum(axis=-1) / is_fined.sum(axis=-1).clip(1))[:, served.rows]


def _known_rides(flows: Flows, day: CityDay) -> KnownRides:
    rows = flows.rows.filter(pl.col("origin") != OUTSIDE, pl.col("destination") != OUTSIDE, day=day.kind)
    edges = flows.grid.edges - flows.grid.edges[0]
    leaves = ((edges[:-1] + edges[1:]) / 2)[rows["interval"].to_numpy()]
    arrives = leaves + rows["ride_minutes"].fill_null(USUAL_RIDE_MINUTES).to_numpy()
    ends = rows["origin"].to_numpy(), rows["destination"].to_numpy()
    return KnownRides(*ends, leaves, arrives, day.pace * rows["trips"].to_numpy())
