"""The best use of the docks that a network has: the arguments' checks, and the result."""

from __future__ import annotations

import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from bikejax._arrays import to_jax
from bikejax._errors import MAX_CAPACITY, InputError
from bikejax.chain.solve import Method
from bikejax.decisions.bike_allocation import allocate_fleet
from bikejax.decisions.capacity import check_shares
from bikejax.decisions.dock_search import ByStation, CurveStore, DockSearch
from bikejax.station import checks
from bikejax.station.arguments import check_stations
from bikejax.station.penalties import Penalties
from bikejax.station.results import best_stock, pick, result
from bikejax.station.solving import check_method
from bikejax.station.stations import Stations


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


def _check_days(stations: Stations, day_weights: ArrayLike | None) -> Float[np.ndarray, " day"]:
    """The share of each kind of day."""
    if 0 in stations.shape:
        raise InputError(f"There are no stations: the batch has shape {stations.shape}.")
    axes = 1 if day_weights is None else 2
    if len(stations.shape) != axes:
        raise InputError("Give rates of shape (stations, intervals), or (days, stations, intervals) and day_weights.")
    if day_weights is None:
        return np.ones(1)
    return np.asarray(check_shares("day_weights", day_weights, stations.shape[0]))


def _check_docks(stations: Stations, name: str, value: ArrayLike) -> ByStation:
    docks = stations.per_station(name, value)
    checks.within(name, docks, MAX_CAPACITY, f"Give a whole number from 0 to {MAX_CAPACITY:,}.", whole=True)
    on_first_kind_of_day = docks[: stations.shape[-1]]
    return np.asarray(on_first_kind_of_day, int)


def _check_limits(now: ByStation, fewest: ByStation, most: ByStation, moves: int) -> int:
    """The fewest moves that meet the limits."""
    if (fewest > most).any():
        station = np.argmax(fewest > most)
        raise InputError(
            f"Station number {station} (counted from 0) has a minimum of {fewest[station]}, "
            f"above its maximum of {most[station]}."
        )
    if not fewest.sum() <= now.sum() <= most.sum():
        raise InputError(
            f"The limits allow from {fewest.sum():,} to {most.sum():,} docks, and there are {now.sum():,}. Widen them."
        )
    missing = np.maximum(fewest - now, 0).sum()
    too_many = np.maximum(now - most, 0).sum()
    needed = int(max(missing, too_many))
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
    penalties: Penalties | None = None,
    minutes: ArrayLike | None = None,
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
        penalties: In place of those two. If they change through the day or charge for time, each move is still the
            best one, but the moves together need not be.
        minutes: The length of an interval, for `penalties`.

    Example:
        >>> import bikejax
        >>> bikejax.move_docks([[9.0], [1.0]], [[1.0], [1.0]], capacity=6, moves=2).capacity.tolist()
        [8, 4]
    """
    check_method(method)
    stations = check_stations(
        rentals, returns, capacity, rental_penalty, return_penalty, minutes=minutes, penalties=penalties
    )
    shares = _check_days(stations, day_weights)
    if bikes is not None and len(shares) > 1:
        raise InputError("Docks and a fixed fleet are chosen together for one kind of day. Give one, or no fleet.")
    moves = checks.count("moves", moves)
    docks = _check_docks(stations, "capacity", capacity)
    fewest = _check_docks(stations, "minimum", minimum)
    most = _check_docks(stations, "maximum", maximum)
    needed = _check_limits(docks, fewest, most, moves)

    everyone = np.arange(len(docks))
    curves = CurveStore(stations, shares, free_fleet=bikes is None, method=method)
    stock = np.zeros_like(docks)
    if bikes is not None:
        (curves_now,) = curves.by_day(everyone, docks)
        stock += np.asarray(allocate_fleet(curves_now, bikes).stock)

    search = DockSearch(curves, docks, stock, fewest, most)
    by_moves = [search.penalty.sum()]
    while len(by_moves) <= moves and search.make_best_move():
        by_moves.append(search.penalty.sum())

    stock = search.stock
    penalty = search.penalty
    if bikes is None:
        final_curves = curves.by_day(everyone, search.docks)
        stock = np.asarray(best_stock(final_curves))
        penalty = shares @ pick(final_curves, stock)
    limits_unmet = np.arange(len(by_moves)) < needed
    fields = {
        "capacity": search.docks.astype(np.int32),
        "stock": stock.astype(np.int32).reshape(stations.shape),
        "penalty": penalty,
        "by_moves": np.where(limits_unmet, np.inf, by_moves),
    }
    return DockPlan(**to_jax(fields))
