"""What opening and closing stations comes to: each one's docks, stock, riders and gain, and the city afterwards."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from bikejax._arrays import TIE
from bikejax.city.city import City
from bikejax.city.siting.choosing import best_sites
from bikejax.city.siting.places import Places
from bikejax.city.siting.sizing import SiteSize, SizeRules, sizes_of
from bikejax.city.siting.variants import Siting, Variant, as_trips
from bikejax.demand.analogues import Analogues, SiteRates
from bikejax.options.shared import Options

# The shares of a closed station's riders that are tried on its neighbours, the largest first.
_SHARES_MOVING = np.linspace(1, 0, 51)


class SitePlan(NamedTuple):
    """One candidate. If it is not chosen, this is what it would be if it opened besides those that are.

    Attributes:
        analogues: The days that it might have, after all the sharing. Their mean is about `rates`.
        gain: The further trips that the city serves for it, after those that open before it.
    """

    chosen: bool
    size: SiteSize
    rates: SiteRates
    analogues: Analogues
    gain: Float[np.ndarray, " day"]
    gain_by_analogue: Float[np.ndarray, "analogue day"]


class ClosedSite(NamedTuple):
    """The gain is never above 0. `moved` is the part of its `rentals` that other stations get."""

    gain: Float[np.ndarray, " day"]
    rentals: Float[np.ndarray, " day"]
    moved: Float[np.ndarray, " day"]


class SiteDesign(NamedTuple):
    """By their places. The city has every place, with no riders and no docks at those that are not open."""

    sites: Mapping[int, SitePlan]
    closures: Mapping[int, ClosedSite]
    city: City
    # The rentals that the new stations take from old ones.
    taken: Float[np.ndarray, " day"]

    @property
    def chosen(self) -> dict[int, SitePlan]:
        return {place: site for place, site in self.sites.items() if site.chosen}


def design_sites(options: Options, places: Places, rules: SizeRules, count: int | None) -> SiteDesign:
    """With a `count`, only so many of the candidates open. Stations open first, so that one can replace another."""
    siting = Siting(options, places, keeps_volumes=count is None and not places.has_history)
    chosen = places.candidates
    if count is not None and count < len(chosen):
        alone = sizes_of(options, siting, rules, {site: siting.analogues(Variant(), site) for site in chosen})
        chosen = best_sites(siting, {site: size.docks for site, size in alone.items()}, count)

    # The variant that each site opens into.
    before = {}
    opened = Variant()
    for site in siting.in_order(chosen):
        before[site] = opened
        opened = siting.opening(opened, site)
    roughly_final = siting.with_all_closed(opened)
    before = {site: before.get(site, roughly_final) for site in places.candidates}

    at_opening = {site: siting.analogues(variant, site) for site, variant in before.items()}
    in_the_end = {site: own.around(roughly_final.rates.get(site, own.mean)) for site, own in at_opening.items()}
    sizes = sizes_of(options, siting, rules, in_the_end)
    docks = {site: size.docks for site, size in sizes.items()}
    gains = _gains_of_opening(siting, before, at_opening, docks)
    final, closures = _close_each(siting, opened, docks)

    sites = {}
    for site, (gain, *by_analogue) in gains.items():
        rates = final.rates.get(site, at_opening[site].mean)
        sites[site] = SitePlan(site in chosen, sizes[site], rates, in_the_end[site], gain, np.array(by_analogue))
    taken = -_further_rentals(siting, Variant(), opened, leaving_out=chosen)
    return SiteDesign(sites, closures, _as_city(places.city, final, docks), taken)


def _gains_of_opening(
    siting: Siting, before: Mapping[int, Variant], analogues: Mapping[int, Analogues], docks: Mapping[int, int]
) -> dict[int, Float[np.ndarray, "riders day"]]:
    """With each site's mean riders, and then with each analogue's.

    None is below 0: a rider whom the new station fails can still go to the old one.
    """
    variants = []
    for site, variant in before.items():
        riders = [analogues[site].mean, *analogues[site].rates]
        variants += [variant, *(siting.opening(variant, site, wanted) for wanted in riders)]
    by_site = np.split(as_trips(siting.gains(variants, docks)), len(before)) if before else []
    return {site: (trips[1:] - trips[0]).clip(0) for site, trips in zip(before, by_site, strict=True)}


def _close_each(siting: Siting, variant: Variant, docks: Mapping[int, int]) -> tuple[Variant, dict[int, ClosedSite]]:
    """Riders whom a station failed could already have gone next door, so closing it must not count as serving them.

    Where the neighbours would serve more than before, only so many riders move that they serve as many.
    """
    closures = {}
    for station in siting.places.closing:
        tried = [siting.closing(variant, station, share) for share in _SHARES_MOVING]
        served = siting.gains([variant, *tried], docks)
        gains = served[1:] - served[0]
        most_moving = np.argmax((gains <= TIE).all(axis=(1, 2)))
        closed = tried[most_moving]
        rentals, _ = siting.rates(variant, station).sum(axis=-1)
        moved = _further_rentals(siting, variant, closed, leaving_out=[station])
        closures[station] = ClosedSite(as_trips(gains[most_moving]).clip(max=0), rentals, moved)
        variant = closed
    return variant, closures


def _further_rentals(
    siting: Siting, before: Variant, after: Variant, leaving_out: Sequence[int]
) -> Float[np.ndarray, " day"]:
    further = np.zeros(len(siting.places.shares))
    for place in after.rates.keys() - set(leaving_out):
        rentals, _ = after.rates[place] - siting.rates(before, place)
        further += rentals.sum(axis=-1)
    return further


def _as_city(city: City, variant: Variant, docks: Mapping[int, int]) -> City:
    rates = city.demand.rates.copy()
    for place, own in variant.rates.items():
        rates[:, :, place] = own
    is_open = ~city.stations["is_candidate"].to_numpy()
    is_open[list(variant.opened)] = True
    is_open[list(variant.closed)] = False
    capacity = np.array([docks.get(place, own) for place, own in enumerate(city.capacity)])
    stations = city.stations.with_columns(is_open=is_open, capacity=is_open * capacity)
    return City(stations, dataclasses.replace(city.demand, rates=rates))
