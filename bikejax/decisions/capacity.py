"""The capacity that balances lost trips against the cost of docks."""

from __future__ import annotations

import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from bikejax._arrays import AnyArray, is_traced, to_jax
from bikejax._errors import InputError
from bikejax.chain.solve import Method
from bikejax.decisions.bike_allocation import allocate_fleet
from bikejax.decisions.frontier import Frontier, curve_blocks
from bikejax.station import checks
from bikejax.station.invalid import nan_unless
from bikejax.station.results import TIE, pick, result
from bikejax.station.stations import Stations


@result
class CapacityChoice:
    """The best capacity for each station.

    Attributes:
        capacity: The docks to have. Of tied capacities, the smallest.
        target: The best stock at that capacity. With `day_weights`, one for each kind of day, on the first axis.
        penalty: The expected penalty, weighted over the kinds of day.
        total: That penalty plus the cost of the docks.
        on_edge: Whether `capacity` is the smallest or largest allowed, so that a wider range might do better.
    """

    capacity: Int[Array, "..."]
    target: Int[Array, "..."]
    penalty: Float[Array, "..."]
    total: Float[Array, "..."]
    on_edge: Bool[Array, "..."]


def check_shares(name: str, weights: ArrayLike, length: int) -> Float[AnyArray, " kind"]:
    """Weights for the entries of a first axis, scaled to sum to 1."""
    array = checks.numeric(name, weights).astype(float)
    fine = checks.within(name, array, None, "Give weights of 0 or more.")
    all_zero = not is_traced(array) and array.sum() == 0
    if array.shape != (length,) or all_zero:
        raise InputError(f"{name} needs {length} weights, one for each entry of the first axis, not all zero.")
    return nan_unless(fine.all(), array) / array.sum()


def on_edge(
    capacities: Int[np.ndarray, " capacity"],
    cost: Float[np.ndarray, "... capacity"],
    chosen: Int[np.ndarray, "..."],
) -> Bool[np.ndarray, "..."]:
    """Where the chosen capacity is the smallest or the largest with a finite cost."""
    allowed = np.isfinite(cost)
    smallest = np.where(allowed, capacities, np.inf).min(axis=-1)
    largest = np.where(allowed, capacities, -1).max(axis=-1)
    # Nothing lies below no docks.
    could_be_smaller = (chosen == smallest) & (chosen > 0)
    return could_be_smaller | (chosen == largest)


def cost_of_docks(
    capacities: Int[np.ndarray, " capacity"],
    dock_cost: ArrayLike | None,
    cost_table: ArrayLike | None,
    shape: tuple[int, ...],
) -> Float[np.ndarray, "... capacity"]:
    """In the `shape` of a frontier."""
    if (dock_cost is None) == (cost_table is None):
        raise InputError("Give either dock_cost or cost_table, and not both.")
    if cost_table is not None:
        cost = np.asarray(checks.numeric("cost_table", cost_table))
        checks.within("cost_table", cost, np.inf, "Give costs of 0 or more.")
    else:
        price = np.asarray(checks.numeric("dock_cost", dock_cost))
        checks.within("dock_cost", price, None, "Give a finite cost, 0 or more.")
        cost = price[..., None] * capacities
    if checks.broadcast({"the frontier": shape, "the costs": cost.shape}) != shape:
        raise InputError(f"The costs have shape {cost.shape}, which does not fit a frontier of {shape}.")
    return np.broadcast_to(cost, shape)


@checks.needs_known_values
def best_capacity(
    frontier: Frontier,
    dock_cost: ArrayLike | None = None,
    *,
    cost_table: Float[ArrayLike, "... capacity"] | None = None,
    day_weights: Float[ArrayLike, " day"] | None = None,
) -> CapacityChoice:
    """The capacity with the lowest penalty plus cost (the thesis's equation 38). It needs known values.

    Args:
        frontier: From `capacity_frontier`.
        dock_cost: The cost of one dock for one horizon, in units of penalty, by station if wanted.
        cost_table: Instead, the cost at each of the frontier's capacities. Infinity rules one out.
        day_weights: If the frontier's first axis is kinds of day, how often each comes, such as `[5, 2]`.

    Example:
        >>> import bikejax
        >>> frontier = bikejax.capacity_frontier([6.0, 1.0], [1.0, 4.0], range(1, 31))
        >>> int(bikejax.best_capacity(frontier, dock_cost=0.1).capacity)
        12
    """
    if not isinstance(frontier, Frontier):
        raise InputError(f"frontier is a {type(frontier).__name__}. Give the Frontier that capacity_frontier returns.")
    capacities = np.asarray(frontier.capacities)
    penalty = np.asarray(frontier.penalty)
    if day_weights is not None:
        kinds_of_day = len(penalty) if penalty.ndim > 1 else 0
        shares = check_shares("day_weights", day_weights, kinds_of_day)
        penalty = np.tensordot(shares.astype(penalty.dtype), penalty, 1)
    cost = cost_of_docks(capacities, dock_cost, cost_table, penalty.shape)

    total = penalty + cost.astype(penalty.dtype)
    lowest = total.min(axis=-1, keepdims=True)
    if not np.isfinite(lowest).all():
        raise InputError("A station has no capacity with a finite cost and penalty. Allow it at least one.")
    tied = total <= lowest + TIE
    best = np.where(tied, capacities, np.inf).argmin(axis=-1)
    fields = {
        "capacity": capacities[best],
        "target": pick(frontier.target, best),
        "penalty": pick(penalty, best),
        "total": pick(total, best),
        "on_edge": on_edge(capacities, total, capacities[best]),
    }
    return CapacityChoice(**to_jax(fields))


def best_capacity_for_fleet(
    stations: Stations,
    capacities: Int[np.ndarray, " capacity"],
    cost: Float[np.ndarray, "station capacity"],
    bikes: int,
    method: Method,
) -> tuple[Int[np.ndarray, " station"], Int[np.ndarray, " station"]]:
    """Capacities and stocks chosen together for exactly `bikes` bikes.

    Each stock has a cheapest capacity of its own, which leaves one curve a station to split the fleet over.
    """
    # By station and stock: the lowest penalty plus cost so far, and the capacity that has it.
    total = np.full((len(stations), capacities.max() + 1), np.inf)
    docks = np.zeros(total.shape, np.int32)
    for block in curve_blocks(stations, capacities, method, None):
        stocks = slice(block.curves.shape[-1])
        for place in dict.fromkeys(block.place):
            at_this_capacity = block.place == place
            rows = block.station[at_this_capacity]
            candidate = block.curves[at_this_capacity] + cost[rows, place][:, None]
            better = candidate < total[rows, stocks] - TIE
            total[rows, stocks] = np.where(better, candidate, total[rows, stocks])
            docks[rows, stocks] = np.where(better, capacities[place], docks[rows, stocks])
    stock = np.asarray(allocate_fleet(total, bikes).stock)
    return docks[np.arange(len(stations)), stock], stock
