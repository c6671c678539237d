"""A plan with two types of bike."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from bikejax.city.city import City, Stocks
from bikejax.city.fleet import Fleet
from bikejax.city.mixing import MixedCity, mix_now, reaching
from bikejax.decisions.mixing import Limits, Mix, best_mix
from bikejax.jobs.plan.request import PlanRequest


class Mixed(NamedTuple):
    """The stocks have the axes (day, station)."""

    curves: MixedCity
    target: Mix
    # With a status, the stocks after tonight's stops.
    leave: Mix | None

    def lost_trips(self, city: City, stock: Mix, counted: Bool[np.ndarray, " station"]) -> Float[np.ndarray, " day"]:
        return reaching(self.curves.lost_trips, city).at(stock)[:, counted].sum(axis=-1)


def mixed_plan(request: PlanRequest, city: City, curves: MixedCity, fleet: Fleet | None) -> Mixed:
    """`fleet` says where the bikes of a fixed fleet go that no station with demand has room for."""
    target = _targets(request, city, curves, fleet)
    if request.status is None:
        return Mixed(curves, target, None)
    return Mixed(curves, target, _after_stops(request, city, curves))


def _ebikes_in_city(request: PlanRequest, city: City) -> float:
    if request.ebikes_given is not None:
        return request.ebikes_given
    if request.status is None:
        return np.inf
    return int(mix_now(city).electric[city.known].sum())


def _targets(request: PlanRequest, city: City, curves: MixedCity, fleet: Fleet | None) -> Mix:
    active = city.active
    total: Stocks = np.array(curves.along_best_splits().target if fleet is None else fleet.stock, np.int64)
    electric = np.zeros_like(total)
    for day in range(len(total)):
        limits = Limits(electric=(0, _ebikes_in_city(request, city)))
        if fleet is not None:
            in_use = int(total[day, active].sum())
            limits = limits._replace(total=(in_use, in_use))
        total[day, active], electric[day, active] = best_mix(curves.penalty.where(day).where(active), limits)
    return Mix(total, electric)


def _after_stops(request: PlanRequest, city: City, curves: MixedCity) -> Mix:
    """The e-bikes only change places. Any bikes from the depot are classic."""
    movable = city.movable
    everywhere = mix_now(city)
    total, electric = (np.tile(stock, (city.demand.kinds, 1)) for stock in everywhere)
    if not movable.any():
        return Mix(total, electric)
    now = Mix(*(stock[movable] for stock in everywhere))
    bikes = int(now.total.sum())
    in_all = (bikes, bikes + request.spare_bikes) if request.bikes is None else (request.bikes, request.bikes)
    ebikes = min(int(now.electric.sum()), in_all[1])
    penalty = reaching(curves.penalty, city)
    for day in range(len(total)):
        stock = best_mix(penalty.where(day).where(movable), Limits(in_all, (ebikes, ebikes)), now, request.tolerance)
        total[day, movable], electric[day, movable] = stock
    return Mix(total, electric)
