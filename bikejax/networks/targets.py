"""The best stocks by the mean field.

The gradient by the starting distributions is each station's curve with the others held still. All move at once, and
neighbours would overshoot together, so each pays for the square of its move, at a price that it learns.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from bikejax._arrays import to_jax
from bikejax.chain.compiled.call import Stencil
from bikejax.chain.solve import native_for
from bikejax.decisions.bike_allocation import allocate_fleet
from bikejax.networks.layout import NetworkLayout, layout_of
from bikejax.networks.mean_field import mean_field
from bikejax.networks.network import OUTSIDE, Network, check_trips
from bikejax.station import checks
from bikejax.station.curves import penalty_curves
from bikejax.station.results import best_stock

_Stocks = Int[np.ndarray, " station"]
_Prices = Float[np.ndarray, " station"]

# After the fewest rounds, the search ends when one changes the minutes by less than the settled share.
_FEWEST_ROUNDS = 3
_MOST_ROUNDS = 16
_SETTLED_SHARE = 2e-3
# At first, a move of this many squared bikes costs what a rider loses by being turned away.
_FIRST_MOVES_A_RIDER = 3
# A price rises by the first factor after an overshoot, and falls by the second while its station keeps its course.
_RISE = 2
_FALL = 2 / 3
# It keeps the first price finite where nobody is turned away.
_NOBODY = 1e-9


class _Evaluation(NamedTuple):
    """A plan by the mean field: the minutes lost, the riders turned away, and each station's curve."""

    minutes: float
    turned_away: float
    curves: Float[np.ndarray, "station stock"]


def rates_alone(network: Network, trips: Float[np.ndarray, " flow"]) -> Float[np.ndarray, "side station interval"]:
    """Rentals and returns if nobody were turned away."""
    rentals = _arrivals(network, trips, network.origin, delay=0)
    returns = _arrivals(network, trips, network.destination, delay=network.trip_minutes)
    return np.stack([rentals, returns])


def _arrivals(
    network: Network,
    trips: Float[np.ndarray, " flow"],
    station: Int[np.ndarray, " flow"],
    delay: Float[np.ndarray, " flow"] | float,
) -> Float[np.ndarray, "station interval"]:
    """Each flow's riders arrive evenly over its own interval, moved later by `delay` minutes."""
    intervals = len(network.minutes)
    edges = np.cumulative_sum(network.minutes, include_initial=True)
    length = network.minutes[network.interval]
    begin = edges[network.interval] + delay
    end = begin + length

    rates = np.zeros((len(network.capacity), intervals))
    flow = np.flatnonzero((station != OUTSIDE) & (begin < edges[-1]))
    interval = np.searchsorted(edges, begin[flow], side="right") - 1
    # Each pass adds the flows to one interval, and keeps those that reach into the next.
    while len(flow):
        overlap = np.minimum(end[flow], edges[interval + 1]) - np.maximum(begin[flow], edges[interval])
        np.add.at(rates, (station[flow], interval), trips[flow] * overlap / length[flow])
        reaches_on = (end[flow] > edges[interval + 1]) & (interval + 1 < intervals)
        flow = flow[reaches_on]
        interval = interval[reaches_on] + 1
    return rates


@functools.partial(jax.jit, static_argnames="stencil")
def _curves(
    layout: NetworkLayout,
    trips: Float[Array, "interval slot"],
    start: Float[Array, "station stock"],
    weight: Float[Array, " station"],
    stencil: Stencil | None,
) -> tuple[Array, Array, Array]:
    """The fields of an `_Evaluation`."""

    def cost(start: Array) -> tuple[Array, Array]:
        losses = mean_field(layout, trips, start, rough=True, stencil=stencil)
        turned_away = losses.lost_rentals + losses.lost_returns + losses.walked + losses.rode_on
        return weight @ losses.minutes, turned_away.sum()

    (minutes, turned_away), curves = jax.value_and_grad(cost, has_aux=True)(start)
    return minutes, turned_away, curves


def descend(
    network: Network,
    trips: Float[np.ndarray, " flow"],
    stock: _Stocks,
    most: _Stocks,
    *,
    keeps_total: bool,
    weight: _Prices | float = 1,
) -> tuple[_Stocks, float]:
    """The best stocks found from `stock`, with at most `most` at each station, and their minutes by the mean field.

    The minutes of the riders who want each station count by its `weight`.
    """
    # Single precision is far finer than the model, and takes fewer terms on twice the lanes.
    layout = layout_of(network, np.dtype(np.float32))
    layout, rates = jax.device_put((layout, layout.by_slot(trips.astype(np.float32))))
    levels = np.arange(network.capacity.max() + 1)

    instruction_set = native_for().instruction_set
    stencil = None if instruction_set is None else Stencil(instruction_set, len(levels))
    weights = np.broadcast_to(weight, len(stock)).astype(np.float32)

    def evaluate(stock: _Stocks) -> _Evaluation:
        start = (levels == stock[:, None]).astype(np.float32)
        minutes, turned_away, curves = jax.device_get(_curves(layout, rates, start, weights, stencil))
        allowed = levels <= most[:, None]
        return _Evaluation(float(minutes), float(turned_away), np.where(allowed, curves.astype(float), np.inf))

    def best_move(stock: _Stocks, there: _Evaluation, price: _Prices) -> _Stocks:
        charged = there.curves + price[:, None] * (levels - stock[:, None]) ** 2
        target = allocate_fleet(charged, stock.sum()).stock if keeps_total else best_stock(charged)
        return np.asarray(target) - stock

    best = evaluate(stock)
    minutes_a_rider = best.minutes / max(best.turned_away, _NOBODY)
    price = np.full(len(stock), minutes_a_rider / _FIRST_MOVES_A_RIDER)
    last_move = np.zeros_like(stock)
    for rounds in range(1, _MOST_ROUNDS + 1):
        move = best_move(stock, best, price)
        if not move.any():
            price /= _RISE
            continue

        tried = evaluate(stock + move)
        settled = abs(tried.minutes - best.minutes) <= _SETTLED_SHARE * best.minutes
        if tried.minutes < best.minutes:
            stock = stock + move
            best = tried
            last_move = np.where(move != 0, move, last_move)
            turns_back = best_move(stock, best, price) * last_move < 0
            price *= np.where(turns_back, _RISE, _FALL)
        else:
            price *= _RISE
        if settled and rounds >= _FEWEST_ROUNDS:
            break
    return stock, best.minutes


@checks.needs_known_values
def network_targets(
    network: Network, trips: Float[ArrayLike, " flow"], *, bikes: int | None = None
) -> Int[Array, " station"]:
    """The stocks that lose fewest minutes by the mean field, found from each station's own. It needs known values.

    The search is local, and the mean field errs, so check the result with `simulate_network`.

    Args:
        network: The stations and their flows.
        trips: The expected riders of each flow.
        bikes: The size of the fleet, if it is fixed.
    """
    checked, _ = check_trips(network, trips)
    rates = np.asarray(checked, float)
    rentals, returns = rates_alone(network, rates)
    curves = penalty_curves(rentals, returns, network.capacity)
    own_targets = curves.target if bikes is None else allocate_fleet(curves, bikes).stock
    stock, _ = descend(network, rates, np.asarray(own_targets), network.capacity, keeps_total=bikes is not None)
    return to_jax(stock.astype(np.int32))
