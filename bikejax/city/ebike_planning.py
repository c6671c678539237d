"""A plan with two types of bike."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from bikejax.city.bike_allocation import BikeSupply, CityAllocation
from bikejax.city.city import City, Stocks
from bikejax.city.ebikes import CurvesByType, mix_now, reaching
from bikejax.ebikes.stocks import Limits, Mix, best_mix


class EbikePlan(NamedTuple):
    """The stocks have the axes (day, station)."""

    curves: CurvesByType
    target: Mix
    # With a status, the stocks after tonight's stops.
    leave: Mix | None

    def lost_trips(self, city: City, stock: Mix, counted: Bool[np.ndarray, " station"]) -> Float[np.ndarray, " day"]:
        return reaching(self.curves.lost_trips, city).at(stock)[:, counted].sum(axis=-1)


def plan_by_type(
    city: City, curves: CurvesByType, supply: BikeSupply, allocation: CityAllocation | None, tolerance: float
) -> EbikePlan:
    """With a fixed number of bikes, `allocation` says where those go that no station with demand has room for."""
    target = _targets(city, curves, _ebikes_in_city(city, supply), allocation)
    if not supply.has_status:
        return EbikePlan(curves, target, None)
    return EbikePlan(curves, target, _after_stops(city, curves, supply, tolerance))


def _ebikes_in_city(city: City, supply: BikeSupply) -> float:
    if supply.ebikes is not None:
        return supply.ebikes
    if not supply.has_status:
        return np.inf
    return int(mix_now(city).electric[city.known].sum())


def _targets(city: City, curves: CurvesByType, most_ebikes: float, allocation: CityAllocation | None) -> Mix:
    active = city.active
    total: Stocks = np.array(curves.along_best_splits().target if allocation is None else allocation.stock, np.int64)
    electric = np.zeros_like(total)
    for day in range(len(total)):
        limits = Limits(electric=(0, most_ebikes))
        if allocation is not None:
            in_use = int(total[day, active].sum())
            limits = limits._replace(total=(in_use, in_use))
        total[day, active], electric[day, active] = best_mix(curves.penalty.where(day).where(active), limits)
    return Mix(total, electric)


def _after_stops(city: City, curves: CurvesByType, supply: BikeSupply, tolerance: float) -> Mix:
    """The e-bikes only change places. Any bikes from the depot are classic."""
    movable = city.movable
    everywhere = mix_now(city)
    total, electric = (np.tile(stock, (city.demand.kinds, 1)) for stock in everywhere)
    if not movable.any():
        return Mix(total, electric)
    now = Mix(*(stock[movable] for stock in everywhere))
    in_all = supply.after_stops(int(now.total.sum()))
    ebikes = min(int(now.electric.sum()), in_all[1])
    penalty = reaching(curves.penalty, city)
    for day in range(len(total)):
        stock = best_mix(penalty.where(day).where(movable), Limits(in_all, (ebikes, ebikes)), now, tolerance)
        total[day, movable], electric[day, movable] = stock
    return Mix(total, electric)
