"""The best stocks by the mean field.

The gradient by the starting distributions is each station's curve with the others held still. All move at once, and
neighbours would overshoot together, so each pays for the square of its move, at a price that it learns.
"""

from __future__ import annotations

import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from bikejax._arrays import to_jax
from bikejax.coupled.layout import Layout, layout_of
from bikejax.coupled.mean_field import mean_field
from bikejax.coupled.network import OUTSIDE, Network, check_trips
from bikejax.decisions.fleet import allocate_fleet
from bikejax.station import checks
from bikejax.station.curves import penalty_curves
from bikejax.station.results import best_stock

_Stocks = Int[np.ndarray, " station"]
# After the fewest rounds, the search ends when one changes the minutes by less than this share.
_FEWEST_ROUNDS, _MOST_ROUNDS, _SETTLED = 3, 16, 2e-3


def rates_alone(network: Network, trips: Float[np.ndarray, " flow"]) -> Float[np.ndarray, "2 station interval"]:
    """Rentals and returns if nobody were turned away."""
    edges, intervals = np.cumulative_sum(network.minutes, include_initial=True), len(network.minutes)
    rates = np.zeros((2, len(network.capacity), intervals))
    for side, (station, delay) in enumerate([(network.origin, 0), (network.destination, network.trip_minutes)]):
        begin, length = edges[network.interval] + delay, network.minutes[network.interval]
        flow = np.flatnonzero((station != OUTSIDE) & (begin < edges[-1]))
        interval = np.searchsorted(edges, begin[flow], side="right") - 1
        while len(flow):
            end = begin[flow] + length[flow]
            overlap = np.minimum(end, edges[interval + 1]) - np.maximum(begin[flow], edges[interval])
            np.add.at(rates[side], (station[flow], interval), trips[flow] * overlap / length[flow])
            more = (end > edges[interval + 1]) & (interval + 1 < intervals)
            flow, interval = flow[more], interval[more] + 1
    return rates


@jax.jit
def _curves(
    layout: Layout, trips: Float[Array, "interval slot"], start: Float[Array, "station stock"]
) -> tuple[Array, ...]:
    """The minutes lost, the riders turned away, and each station's curve."""

    def cost(start: Array) -> tuple[Array, Array]:
        losses = mean_field(layout, trips, start, rough=True)
        return losses.minutes.sum(), (losses.lost_rentals + losses.lost_returns + losses.walked + losses.rode_on).sum()

    (minutes, riders), curves = jax.value_and_grad(cost, has_aux=True)(start)
    return minutes, riders, curves


def descend(
    network: Network, trips: Float[np.ndarray, " flow"], stock: _Stocks, most: _Stocks, *, fixed_fleet: bool
) -> tuple[_Stocks, float]:
    """The best stocks found from `stock`, with at most `most` at each station, and their minutes by the mean field."""
    # Single precision is far finer than the model, and takes fewer terms on twice the lanes.
    layout = layout_of(network, np.dtype(np.float32))
    layout, rates = jax.device_put((layout, layout.by_slot(trips.astype(np.float32))))
    levels = np.arange(network.capacity.max() + 1)

    def evaluate(stock: _Stocks) -> tuple[float, float, np.ndarray]:
        minutes, riders, curves = jax.device_get(_curves(layout, rates, (levels == stock[:, None]).astype(np.float32)))
        return float(minutes), float(riders), np.where(levels <= most[:, None], curves.astype(float), np.inf)

    def move_at(price: Float[np.ndarray, " station"]) -> _Stocks:
        charged = curves + price[:, None] * (levels - stock[:, None]) ** 2
        return np.asarray(allocate_fleet(charged, stock.sum()).stock if fixed_fleet else best_stock(charged)) - stock

    minutes, riders, curves = evaluate(stock)
    # At first, a move of one bike costs a third of what a rider loses by being turned away.
    price, last = np.full(len(stock), minutes / max(riders, 1e-9) / 3), np.zeros_like(stock)
    for done in range(1, _MOST_ROUNDS + 1):
        if not (move := move_at(price)).any():
            price /= 2
            continue
        before, (after, _, slopes) = minutes, evaluate(stock + move)
        if after < before:
            stock, minutes, curves, last = stock + move, after, slopes, np.where(move != 0, move, last)
            price *= np.where(move_at(price) * last < 0, 2, 2 / 3)
        else:
            price *= 2
        if done >= _FEWEST_ROUNDS and abs(after - before) <= _SETTLED * before:
            break
    return stock, minutes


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
    rates = np.asarray(check_trips(network, trips)[0], float)
    rentals, returns = rates_alone(network, rates)
    curves = penalty_curves(rentals, returns, network.capacity)
    own = np.asarray(curves.target if bikes is None else allocate_fleet(curves, bikes).stock)
    return to_jax(descend(network, rates, own, network.capacity, fixed_fleet=bikes is not None)[0].astype(np.int32))
