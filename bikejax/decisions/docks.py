"""Moving docks between stations.

A station's penalty is multimodular in its empty docks and its bikes. Freund, Henderson and Shmoys ("Minimizing
multimodular functions and allocating capacity in bike-sharing systems") show what follows: starting from the
best placement of bikes, and making the best single move each time, the plan after `n` moves is the best of all
that move at most `n` docks.
"""

from __future__ import annotations

import itertools

import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from bikejax._arrays import to_jax
from bikejax._errors import MAX_CAPACITY, InputError
from bikejax.chain.solve import Method
from bikejax.decisions.capacity import check_shares
from bikejax.decisions.fleet import allocate_fleet
from bikejax.decisions.frontier import curves_at
from bikejax.station import checks
from bikejax.station.results import best_stock, pick, result
from bikejax.station.solving import check_method
from bikejax.station.stations import Stations, check_stations

_Stations = Int[np.ndarray, " station"]

# What a move can do to one station, as (docks, bikes).
_CHANGES = [(-1, 0), (-1, -1), (1, 0), (1, 1), (0, -1), (0, 1)]
# The moves, as places in that list. A dock leaves empty or with its bike and arrives empty or with a bike, and
# a third station gives or takes the bike that is left over.
_MOVES = [(0, 2), (1, 3), (0, 3, 4), (1, 2, 5)]


@result
class DockPlan:
    """Docks and bikes after the best moves.

    Attributes:
        capacity: The docks at each station.
        stock: The bikes at each station. With `day_weights`, a row for each kind of day.
        penalty: The expected penalty at each station.
        by_moves: The network's penalty after 0, 1, 2, ... moves, up to the last that helps. It is `+inf` while
            too few docks have moved to meet the limits.
    """

    capacity: Int[Array, " station"]
    stock: Int[Array, "... station"]
    penalty: Float[Array, " station"]
    by_moves: Float[Array, " move"]


class _Curves:
    """Curves by station and capacity, computed as the search reaches them: it visits few of the pairs."""

    def __init__(self, stations: Stations, shares: Float[np.ndarray, " day"], free: bool, method: Method) -> None:
        self._stations, self._shares, self._free, self._method = stations, shares, free, method
        self._known: dict[tuple[int, int], list[float]] = {}

    def by_day(self, station: _Stations, capacity: _Stations) -> Float[np.ndarray, "day pair stock"]:
        days = len(self._shares)
        rows = (np.arange(days)[:, None] * (len(self._stations) // days) + station).ravel()
        curves = curves_at(self._stations, rows, np.tile(capacity, days), self._method)
        return curves.reshape(days, len(station), -1)

    def fetch(self, station: _Stations, capacity: _Stations) -> None:
        curves = self.by_day(station, capacity)
        # With as many bikes as wanted only the minimum matters, and the search keeps every stock at 0.
        rows = (self._shares @ curves.min(axis=-1))[:, None] if self._free else curves[0]
        for i, docks, row in zip(station.tolist(), capacity.tolist(), rows, strict=True):
            self._known[i, docks] = row[: docks + 1].tolist()

    def penalty(self, station: int, capacity: int, stock: int) -> float:
        if (station, capacity) not in self._known:
            # A tile takes as long for many capacities as for one, so the next ones are fetched with it.
            onward = 1 if (station, capacity - 1) in self._known else -1
            ahead = np.unique(np.clip(capacity + onward * np.arange(16), 0, MAX_CAPACITY))
            self.fetch(np.full(len(ahead), station), ahead)
        curve = self._known[station, capacity]
        return curve[stock] if 0 <= stock < len(curve) else np.inf


def _best_move(costs: Float[np.ndarray, "change station"]) -> tuple[float, list[tuple[int, int]]]:
    """The lowest change in cost, and the (change, station) pairs that make it."""
    # A move has at most three stations, all different, so each part is among the three best for it.
    few = min(3, costs.shape[1])
    best = np.argpartition(costs, few - 1, axis=1)[:, :few]
    options = [sorted(zip(costs[change, row].tolist(), row.tolist(), strict=True)) for change, row in enumerate(best)]
    found: tuple[float, list[tuple[int, int]]] = (np.inf, [])
    for move in _MOVES:
        if sum(options[change][0][0] for change in move) >= found[0]:
            continue
        for parts in itertools.product(*(options[change] for change in move)):
            cost, where = zip(*parts, strict=True)
            if sum(cost) < found[0] and len(set(where)) == len(where):
                found = sum(cost), list(zip(move, where, strict=True))
    return found


def _check_limits(now: _Stations, low: _Stations, high: _Stations, moves: int) -> int:
    """The fewest moves that meet the limits."""
    if (low > high).any():
        i = np.argmax(low > high)
        raise InputError(
            f"Station number {i} (counted from 0) has a minimum of {low[i]}, above its maximum of {high[i]}."
        )
    if not low.sum() <= now.sum() <= high.sum():
        raise InputError(
            f"The limits allow from {low.sum():,} to {high.sum():,} docks, and there are {now.sum():,}. Widen them."
        )
    needed = int(max(np.maximum(low - now, 0).sum(), np.maximum(now - high, 0).sum()))
    if moves < needed:
        raise InputError(f"Meeting the limits takes {needed:,} moves or more, and {moves:,} are allowed.")
    return needed


@checks.needs_known_values
def move_docks(
    rentals: Float[ArrayLike, "*day station interval"],
    returns: Float[ArrayLike, "*day station interval"],
    capacity: ArrayLike,
    moves: int,
    method: Method = "auto",
    *,
    bikes: int | None = None,
    minimum: ArrayLike = 0,
    maximum: ArrayLike = MAX_CAPACITY,
    day_weights: Float[ArrayLike, " day"] | None = None,
    rental_penalty: ArrayLike = 1.0,
    return_penalty: ArrayLike = 1.0,
) -> DockPlan:
    """The best docks and bikes for a network that keeps its docks and moves at most `moves`. It needs known values.

    Args:
        rentals: Expected renters, shape `(stations, intervals)`, or with `day_weights` one such for each day.
        returns: Expected returners, likewise.
        capacity: The docks at each station now.
        moves: The most docks to move.
        method: The kernel, as in `penalty_curves`.
        bikes: Place exactly this many. By default each station gets its own best stock.
        minimum: The fewest docks that a station may have, by station if wanted.
        maximum: The most.
        day_weights: How often each kind of day comes. It cannot be combined with `bikes`.
        rental_penalty: The penalty for a lost rental.
        return_penalty: The penalty for a lost return.

    Example:
        >>> import bikejax
        >>> bikejax.move_docks([[9.0], [1.0]], [[1.0], [1.0]], capacity=6, moves=2).capacity.tolist()
        [8, 4]
    """
    check_method(method)
    stations = check_stations(rentals, returns, capacity, rental_penalty, return_penalty)
    if 0 in stations.shape:
        raise InputError(f"There are no stations: the batch has shape {stations.shape}.")
    if len(stations.shape) != (1 if day_weights is None else 2):
        raise InputError("Give rates of shape (stations, intervals), or (days, stations, intervals) and day_weights.")
    shares = (
        np.ones(1) if day_weights is None else np.asarray(check_shares("day_weights", day_weights, stations.shape[0]))
    )
    if bikes is not None and len(shares) > 1:
        raise InputError("Docks and a fixed fleet are chosen together for one kind of day. Give one, or no fleet.")
    everyone, moves = np.arange(stations.shape[-1]), checks.count("moves", moves)

    def limit(name: str, value: ArrayLike) -> _Stations:
        values = stations.per_station(name, value)
        checks.within(name, values, MAX_CAPACITY, f"Give a whole number from 0 to {MAX_CAPACITY:,}.", whole=True)
        return np.asarray(values[everyone], int)

    docks, low, high = limit("capacity", capacity), limit("minimum", minimum), limit("maximum", maximum)
    needed = _check_limits(docks, low, high, moves)
    curves = _Curves(stations, shares, bikes is None, method)
    stock = np.zeros_like(docks)
    if bikes is not None:
        stock += np.asarray(allocate_fleet(curves.by_day(everyone, docks)[0], bikes).stock)
    curves.fetch(np.tile(everyone, 3), np.clip(np.add.outer([-1, 0, 1], docks), 0, MAX_CAPACITY).ravel())

    # A dock outside the limits costs more than any move can save, so the first moves mend the limits.
    fine = 8 * float(np.max(stations.prices)) + 1
    costs, penalty = np.empty((len(_CHANGES), len(docks))), np.empty(len(docks))

    def refresh(i: int) -> None:
        have, bikes_here, fewest, most = int(docks[i]), int(stock[i]), int(low[i]), int(high[i])
        penalty[i] = here = curves.penalty(i, have, bikes_here)
        for change, (more_docks, more_bikes) in enumerate(_CHANGES):
            if (more_docks < 0 and have <= fewest) or (more_docks > 0 and have >= most):
                costs[change, i] = np.inf
            else:
                mends = more_docks != 0 and not fewest <= have <= most
                costs[change, i] = curves.penalty(i, have + more_docks, bikes_here + more_bikes) - here - fine * mends

    for i in range(len(docks)):
        refresh(i)
    by_moves = [penalty.sum()]
    while len(by_moves) <= moves:
        cost, move = _best_move(costs)
        if cost > -1e-12:
            break
        for change, i in move:
            docks[i] += _CHANGES[change][0]
            stock[i] += _CHANGES[change][1]
            refresh(i)
        by_moves.append(penalty.sum())

    if bikes is None:
        final = curves.by_day(everyone, docks)
        stock = np.asarray(best_stock(final))
        penalty = shares @ pick(final, stock)
    history = np.where(np.arange(len(by_moves)) < needed, np.inf, by_moves)
    return DockPlan(*to_jax([docks.astype(np.int32), stock.astype(np.int32).reshape(stations.shape), penalty, history]))
