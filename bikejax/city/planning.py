"""A city's targets, and with a status tonight's stops."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from bikejax._errors import InputError
from bikejax.city.bike_allocation import BikeSupply, CityAllocation, allocate_bikes
from bikejax.city.city import City, Stocks
from bikejax.city.ebike_planning import EbikePlan, plan_by_type
from bikejax.city.ebikes import solve_by_type
from bikejax.city.fines import MinutesFailing, Trade, fines_by_stock, minutes_failing, trade_of
from bikejax.city.noise import Noise, noise_of
from bikejax.city.pooling import pooling_cost
from bikejax.city.solving import Solved, solve_city
from bikejax.decisions.stops import best_stops, extended
from bikejax.decisions.visits import Visit, visit_from
from bikejax.options.shared import Options
from bikejax.station.patience import Patience
from bikejax.station.results import Curves


class Plan(NamedTuple):
    solved: Solved
    target: Stocks
    # The ends of the range of stocks that are nearly as good.
    low: Stocks
    high: Stocks
    allocation: CityAllocation | None
    visit: Visit | None
    # With a status, the stocks after tonight's stops.
    leave: Stocks | None
    # The share of the penalty that planning working days and days off apart would save.
    pooling_cost: float
    # With two types of bike. `solved` then has the curves by the total stock, with the e-bikes that suit each.
    by_type: EbikePlan | None = None
    # At the targets. Only a plan from an old pickle lacks them.
    minutes: MinutesFailing | None = None
    # With a contract.
    fines: Float[np.ndarray, "day station stock"] | None = None
    trade: Trade | None = None
    # With redrawn days.
    noise: Noise | None = None


def plan_city(
    options: Options, city: City, supply: BikeSupply, tolerance: float, patience: Patience | None, *, with_visits: bool
) -> Plan:
    """`tolerance` is the penalty by which a stock may miss the best, and the price of a stop."""
    if patience is not None and city.contract is not None and city.contract.graces.any():
        raise InputError(
            "A contract's grace ends with the next bike, which under --patience may go to a rider who is waiting. "
            "Leave out --patience, or the grace."
        )
    solved = solve_city(options, city, patience)
    fines = fines_by_stock(options, city, solved)
    curves_by_type = None
    if options.needs_types:
        curves_by_type = solve_by_type(options, city, solved.curves, fines)
        solved = solved._replace(curves=curves_by_type.along_best_splits())
    allocation = None
    target = solved.target
    if supply.bikes is not None:
        allocation = allocate_bikes(solved.curves, city, supply.bikes)
        target = allocation.stock

    by_type = None
    leave = None
    if curves_by_type is not None:
        by_type = plan_by_type(city, curves_by_type, supply, allocation, tolerance)
        target = by_type.target.total
        leave = None if by_type.leave is None else by_type.leave.total
    elif supply.has_status:
        leave = _after_stops(city, solved.curves, supply, tolerance)

    visit = None
    if with_visits and by_type is None:
        visit = jax.tree.map(np.asarray, visit_from(solved.stations, target, solved.asked))
    low, high = _good_stocks(solved.curves, target, allocation, tolerance)
    plan = Plan(solved, target, low, high, allocation, visit, leave, pooling_cost(options, city), by_type)
    plan = plan._replace(minutes=minutes_failing(options, city, solved, target))
    if fines is not None:
        plan = plan._replace(fines=fines, trade=trade_of(options, city, solved, fines, supply.bikes))
    if city.redrawn is not None:
        noise = noise_of(options, city, solved, target, allocation, leave=leave, patience=patience)
        plan = plan._replace(noise=noise)
    return plan


def _good_stocks(
    curves: Curves, target: Stocks, allocation: CityAllocation | None, tolerance: float
) -> tuple[Stocks, Stocks]:
    """The lowest and the highest stock whose penalty is within `tolerance` of the target's."""
    if allocation is not None:
        curves = dataclasses.replace(curves, penalty=allocation.charged(np.asarray(curves.penalty)))  # type: ignore[arg-type]
    low, high = map(np.asarray, curves.stock_range(tolerance))
    outside = (target < low) | (target > high)
    return np.where(outside, target, low), np.where(outside, target, high)


def _after_stops(city: City, curves: Curves, supply: BikeSupply, tolerance: float) -> Stocks:
    """The stocks after the stops that are worth making, with the bikes that the city has."""
    leave = np.tile(city.now, (city.demand.kinds, 1))
    movable = city.movable
    if not movable.any():
        return leave
    now = city.now[movable]
    fewest_bikes, most_bikes = supply.after_stops(int(now.sum()))
    for day, penalty in enumerate(np.asarray(curves.penalty)):
        reaching_now = extended(penalty[movable], now)
        leave[day, movable] = best_stops(reaching_now, now, tolerance, fewest_bikes, most_bikes)
    return leave
