"""From stations to chains and back, with the queues cut where that does no harm."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, get_args

import jax
import numpy as np
from jaxtyping import Array, Bool, Float

from bikejax._arrays import AnyArray, Tree, is_traced, namespace, to_jax
from bikejax._errors import MAX_CAPACITY, InputError
from bikejax.chain.expm import Expm
from bikejax.chain.model import Chains, Model
from bikejax.chain.solve import Devices, Method, expected_costs, expected_total
from bikejax.chain.walk import Walk
from bikejax.station.patience import is_table
from bikejax.station.queues import Queues
from bikejax.station.stations import Stations

# The lengths at which queues are cut, in the order in which they are tried.
_QUEUE_LENGTHS = (16, 32, 64, 128, 256, 512, MAX_CAPACITY)
# Traced, each length is compiled and has its memory set aside, whether or not it runs. So there are fewer.
_TRACED_LENGTHS = (64, 256, MAX_CAPACITY)
_TRACED_LENGTHS_FOR_MATRICES = (64, 256)
# The measures of a model's generator, in order. `Walk` has the first two.
MEASURES = ("lost_rentals", "lost_returns", "rental_wait", "return_wait", "cut_off")
MEASURES_WITHOUT_PATIENCE = 2
# The error that cutting the queues may cause, as a share of the penalty, by bytes of precision.
_CUT_TOLERANCE = {4: 1e-4, 8: 1e-8}


class PricedChains(NamedTuple):
    """Stations as the kernels see them. There is a price for each of the model's measures, and for any charges."""

    model: Model
    chains: Chains
    prices: tuple[Float[AnyArray, " station"], ...]


class Solution(NamedTuple):
    """Solved stations.

    Attributes:
        measures: Named as in `Curves`, with the stations on one axis.
        stations: As they were solved. Known ones have their longest queues, and traced ones are not valid where
            those were too short.
    """

    measures: dict[str, Float[AnyArray, "station stock"]]
    stations: Stations


def check_method(method: str) -> None:
    if method not in get_args(Method):
        raise InputError(f"method is {method!r}. Choose 'auto', 'uniformization' or 'expm'.")


def as_chains(stations: Stations) -> PricedChains:
    top = stations.capacity.astype(stations.rentals.dtype)
    chains = Chains(stations.rentals, stations.returns, stations.minutes, top, stations.patience, stations.charges)
    price_of_charges = () if stations.charges is None else (np.ones(len(stations), top.dtype),)
    if stations.patience is None:
        return PricedChains(Walk(0, stations.max_capacity), chains, (*stations.prices, *price_of_charges))
    assert stations.queues is not None
    model = Queues(0, stations.max_capacity, *stations.queues)
    price_of_cut_off = np.zeros(len(stations), top.dtype)
    return PricedChains(model, chains, (*stations.prices, price_of_cut_off, *price_of_charges))


def solve(stations: Stations, method: Method | Expm = "auto", devices: Devices = None) -> Solution:
    """Every measure from every stock. Where the lengths of the queues are open, it finds ones that are long enough."""
    if stations.patience is None or stations.queues is not None:
        return _solve_as_cut(stations, method, devices)
    renters, returners = stations.patience
    if is_table(renters):
        # Nobody joins past the end of a table, so a cut there is exact.
        return _solve_as_cut(stations.with_queues(renters.shape[-1], returners.shape[-1]), method, devices)
    if is_traced(stations):
        measures, valid = _grow_traced(stations, method, devices, lambda cut: (cut.measures, cut.stations.valid))
        return Solution(measures, stations.valid_where(valid))
    return _grow_known(stations, method, devices)


def solve_penalty(stations: Stations, method: Method = "auto", devices: Devices = None) -> Float[AnyArray, "... stock"]:
    """The penalty curves alone, in the stations' shape. Without patience that is half the work."""
    if stations.patience is None:
        return stations.restore_curves(expected_total(*as_chains(stations), method, devices))
    measures, solved = solve(stations, method, devices)
    return solved.restore_curves(measures["penalty"])


def with_queues(stations: Stations, use: Callable[[Stations], Tree]) -> Tree:
    """`use` of the stations with the lengths of their queues settled. Its shapes must not depend on those."""
    if stations.patience is None or stations.queues is not None:
        return use(stations)
    renters, _ = stations.patience
    if is_traced(stations) and not is_table(renters):
        return _grow_traced(stations, "auto", None, lambda solution: use(solution.stations))
    return use(solve(stations).stations)


def _solve_as_cut(stations: Stations, method: Method | Expm, devices: Devices) -> Solution:
    columns, penalty = expected_costs(*as_chains(stations), method, devices)
    names = MEASURES[: columns.shape[1]]
    measures = {name: columns[:, column] for column, name in enumerate(names)}
    measures["penalty"] = penalty
    if stations.patience is not None:
        horizons = method.repeat if isinstance(method, Expm) else 1
        cut_off = measures.pop("cut_off")
        # Curves may be infinite past the capacity, and a harm of zero would make NaN of that.
        cut_off = namespace(cut_off).nan_to_num(cut_off, nan=np.nan, posinf=0)
        measures["cut_error"] = cut_off * _harm_of_cut_off(stations, horizons)[:, None]
    return Solution(measures, stations)


def _harm_of_cut_off(stations: Stations, horizons: int) -> Float[AnyArray, " station"]:
    """The most that one user who is cut off can change the penalty.

    That user is lost, and leaves the chain one level from where it should be. Until the horizon ends, that changes the
    queue by at most one, and may decide whether the station is empty or full. The gap closes with at most one more lost
    user.
    """
    assert stations.minutes is not None
    xp = namespace(stations)
    *_, rental_wait_penalty, return_wait_penalty = stations.prices
    minutes = stations.minutes.sum(axis=-1) * horizons
    waiting = minutes * xp.maximum(rental_wait_penalty, return_wait_penalty)
    return 2 * stations.dearest_lost_user + waiting + horizons * stations.most_for_time


def _cut_is_harmless(solution: Solution) -> Bool[AnyArray, " station"]:
    penalty = solution.measures["penalty"]
    allowed = _CUT_TOLERANCE[penalty.dtype.itemsize] * namespace(solution).maximum(penalty, 1)
    small = solution.measures["cut_error"] <= allowed
    stock = np.arange(penalty.shape[-1], dtype=np.int32)
    past_capacity = stock[None] > solution.stations.capacity[:, None]
    return (small | past_capacity).all(axis=-1)


def _grow_known(stations: Stations, method: Method | Expm, devices: Devices) -> Solution:
    """Solves again with longer queues, each time only the stations that need them."""
    blank = np.zeros((len(stations), stations.max_capacity + 1), stations.rentals.dtype)
    measures: dict[str, Any] = {}
    pending = np.arange(len(stations))
    for length in _QUEUE_LENGTHS:
        solution = _solve_as_cut(stations.select(pending).with_queues(length, length), method, devices)
        for name, curves in solution.measures.items():
            measures.setdefault(name, blank.copy())[pending] = curves
        pending = pending[~np.asarray(_cut_is_harmless(solution))]
        if not pending.size:
            return Solution(measures, stations.with_queues(length, length))
    raise InputError(
        f"More than {MAX_CAPACITY:,} users may queue at station number {pending[0]} (counted from 0). "
        "Give a shorter patience or horizon, or set Patience.queues and read cut_error."
    )


def _grow_traced(stations: Stations, method: Method | Expm, devices: Devices, use: Callable[[Solution], Tree]) -> Tree:
    """`use` of the solution with the first queues that are long enough for every station."""

    def attempt(lengths: Sequence[int]) -> Tree:
        length, *longer = lengths
        solution = _solve_as_cut(stations.with_queues(length, length), method, devices)
        long_enough = _cut_is_harmless(solution)

        def accept() -> Tree:
            return to_jax(use(Solution(solution.measures, solution.stations.valid_where(long_enough))))

        if not longer:
            return accept()
        too_short = _anywhere(stations.valid & ~long_enough)
        if is_traced(too_short):
            return jax.lax.cond(too_short, lambda: attempt(longer), accept)
        return attempt(longer) if too_short else accept()

    if method in ("auto", "uniformization"):
        return attempt(_TRACED_LENGTHS)
    return attempt(_TRACED_LENGTHS_FOR_MATRICES)


@jax.custom_batching.custom_vmap
def _anywhere(flags: Bool[Array, "..."]) -> Bool[Array, ""]:
    """Over mapped axes too, because a `cond` on a mapped flag would run both of its branches."""
    return flags.any()


@_anywhere.def_vmap
def _anywhere_mapped(size: int, mapped: Sequence[bool], flags: Bool[Array, "..."]) -> tuple[Bool[Array, ""], bool]:
    result_is_mapped = False
    return _anywhere(flags), result_is_mapped
