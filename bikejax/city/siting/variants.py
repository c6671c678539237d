"""Variants of a city in which stations have opened and closed, and the trips that each serves."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from bikejax.city.arrays import arrays_of
from bikejax.city.siting.places import Places
from bikejax.demand.analogues import Analogues, SiteRates, daily_rentals
from bikejax.demand.catchments import after_closing, after_opening, neighbours_in_reach
from bikejax.options.shared import Options
from bikejax.station.curves import curves_of
from bikejax.station.results import best_stock, pick
from bikejax.station.solving import solve

_DAYS_AT_ONCE = 20_000

# The renters and the returners who are served.
Served = Float[np.ndarray, "2 day"]
_Sharing = Callable[[SiteRates, list[tuple[SiteRates, float]]], list[SiteRates]]


class Variant(NamedTuple):
    """Only what differs from today, so that thousands can be tried."""

    rates: Mapping[int, SiteRates] = {}
    opened: tuple[int, ...] = ()
    closed: tuple[int, ...] = ()


class _StationDay(NamedTuple):
    """What a station's losses follow from. `riders` is a hash of its rates."""

    place: int
    docks: int
    riders: int


class Siting:
    """Makes variants and solves them. A station whose riders and docks it has met before is not solved again.

    With `keeps_volumes`, one candidate takes no riders from another, unless they are at one spot.
    """

    def __init__(self, options: Options, places: Places, keeps_volumes: bool) -> None:
        self.places = places
        self.arrays = arrays_of(options, places.city)
        self._method = options.method
        self._keeps_volumes = keeps_volumes
        self._today = np.moveaxis(places.city.demand.rates, 2, 0)
        self._exists = places.exists
        self._has_known_riders = places.city.active
        self._trips = places.city.stations["trips"].to_list()
        self._served: dict[_StationDay, Served] = {}

    def rates(self, variant: Variant, place: int) -> SiteRates:
        return variant.rates.get(place, self._today[place])

    def in_order(self, sites: Iterable[int]) -> list[int]:
        """The busiest first, so that a set of sites has one outcome however it is listed."""
        places = self.places
        return sorted(sites, key=lambda site: (-daily_rentals(places.analogues[site].mean, places.shares), site))

    def analogues(self, variant: Variant, site: int) -> Analogues:
        """The days that a site might have if it opened next."""
        analogues = self.places.analogues[site]
        walk = self._walk_to_open(variant, site)
        nearest = int(walk.argmin())
        if np.isinf(walk[nearest]):
            return analogues
        analogues = analogues.beside(self.rates(variant, nearest), walk[nearest])
        if self._trips[site] is None:
            return analogues
        # Beside a station, a rough volume may be more than is there to share. It is not made good with new riders.
        return analogues.with_rentals(self._trips[site], self.places.shares, most_growth=1)

    def opening(self, variant: Variant, site: int, wanted: SiteRates | None = None) -> Variant:
        """By default its riders are the mean of its analogues."""
        wanted = self.analogues(variant, site).mean if wanted is None else wanted
        rates = {**variant.rates, **self._shared(variant, site, wanted, after_opening), site: wanted}
        return variant._replace(rates=rates, opened=(*variant.opened, site))

    def closing(self, variant: Variant, station: int, share: float = 1.0) -> Variant:
        """That share of its riders look for another station, among those that stay."""
        displaced = self.rates(variant, station)
        without_any = variant._replace(closed=tuple(self.places.closing))
        grown = self._shared(without_any, station, share * displaced, after_closing)
        rates = {**variant.rates, **grown, station: np.zeros_like(displaced)}
        return variant._replace(rates=rates, closed=(*variant.closed, station))

    def with_open(self, sites: Iterable[int]) -> Variant:
        variant = Variant()
        for site in self.in_order(sites):
            variant = self.opening(variant, site)
        return variant

    def with_all_closed(self, variant: Variant) -> Variant:
        for station in self.places.closing:
            variant = self.closing(variant, station)
        return variant

    def gains(self, variants: Sequence[Variant], docks: Mapping[int, int]) -> Float[np.ndarray, "variant 2 day"]:
        """The further renters and returners that each serves against today, with those `docks` at the candidates."""
        unsolved: dict[_StationDay, SiteRates] = {}
        capacity = self.arrays.capacity.tolist()

        def asked(place: int, rates: SiteRates) -> _StationDay:
            day = _StationDay(place, docks.get(place, capacity[place]), hash(rates.tobytes()))
            if day not in self._served:
                unsolved[day] = rates
            return day

        changed = {place for variant in variants for place in variant.rates}
        today = {place: asked(place, self._today[place]) for place in changed}
        by_variant = [[asked(*place_and_rates) for place_and_rates in variant.rates.items()] for variant in variants]
        days = list(unsolved)
        for first in range(0, len(days), _DAYS_AT_ONCE):
            batch = days[first : first + _DAYS_AT_ONCE]
            self._served.update(zip(batch, self._solve(batch, [unsolved[day] for day in batch]), strict=True))

        gains = np.zeros((len(variants), *self._today.shape[1:3]))
        for gain, own_days in zip(gains, by_variant, strict=True):
            gain += sum(self._served[day] - self._served[today[day.place]] for day in own_days)
        return gains

    def _solve(self, days: Sequence[_StationDay], riders: Sequence[SiteRates]) -> Float[np.ndarray, "station 2 day"]:
        """Each from its own best stock."""
        places, docks, _ = zip(*days, strict=True)
        rates = np.stack(riders, axis=2)
        arrays = self.arrays.at(np.array(places)).with_rates(rates).with_docks(np.array(docks))
        curves = curves_of(solve(arrays.as_stations(), self._method))
        stock = best_stock(np.asarray(curves.penalty))
        lost = np.stack([pick(np.asarray(side), stock) for side in (curves.lost_rentals, curves.lost_returns)])
        return np.moveaxis(rates.sum(axis=-1) - lost, -1, 0)

    def _walk_to_open(self, variant: Variant, place: int) -> Float[np.ndarray, " place"]:
        walk = self.places.walk[place]
        is_open = self._exists & self._has_known_riders
        is_open[list(variant.opened)] = True
        is_open[list(variant.closed)] = False
        if self._keeps_volumes:
            is_open &= walk == 0
        return np.where(is_open, walk, np.inf)

    def _shared(self, variant: Variant, place: int, riders: SiteRates, sharing: _Sharing) -> dict[int, SiteRates]:
        """The new riders of each neighbour."""
        chances = neighbours_in_reach(self._walk_to_open(variant, place))
        neighbours = [(self.rates(variant, neighbour), chance) for neighbour, chance in chances.items()]
        return dict(zip(chances, sharing(riders, neighbours), strict=True))


def as_trips(served: Float[np.ndarray, "... 2 day"]) -> Float[np.ndarray, "... day"]:
    """A trip has two ends."""
    return served.mean(axis=-2)
