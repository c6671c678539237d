"""From stations to chains and back, with the queues cut where that does no harm."""

from __future__ import annotations

import dataclasses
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
from bikejax.station.queues import Queues
from bikejax.station.stations import Stations

_QUEUE_LENGTHS = (16, 32, 64, 128, 256, 512, MAX_CAPACITY)
# Each of these is compiled, and has its memory set aside, whether or not it runs. So matrices stop sooner.
_TRACED_QUEUES = (64, 256, MAX_CAPACITY)
# The columns of a model's generator. `Walk` has the first two.
_MEASURES = "lost_rentals", "lost_returns", "rental_wait", "return_wait", "cut_off"
# The error that cutting the queues may cause, as a share of the penalty, by bytes of precision.
_CUT_TOLERANCE = {4: 1e-4, 8: 1e-8}


class Problem(NamedTuple):
    model: Model
    chains: Chains
    prices: tuple[Float[AnyArray, " station"], ...]


class Solution(NamedTuple):
    """`measures` are named as in `Curves`, and have the stations on one axis."""

    measures: dict[str, Float[AnyArray, "station stock"]]
    # As solved. Known stations have their longest queues, and traced ones are not valid where those were too short.
    stations: Stations


def check_method(method: str) -> None:
    if method not in get_args(Method):
        raise InputError(f"method is {method!r}. Choose 'auto', 'uniformization' or 'expm'.")


def as_chains(stations: Stations) -> Problem:
    top = stations.capacity.astype(stations.rentals.dtype)
    chains = Chains(stations.rentals, stations.returns, stations.minutes, top, stations.patience)
    if stations.patience is None:
        return Problem(Walk(0, stations.max_capacity), chains, stations.prices)
    assert stations.queues is not None
    free = np.zeros(len(stations), top.dtype)
    return Problem(Queues(0, stations.max_capacity, *stations.queues), chains, (*stations.prices, free))


def _solve_as_cut(stations: Stations, method: Method | Expm, devices: Devices) -> Solution:
    columns, penalty = expected_costs(*as_chains(stations), method, devices)
    measures = {name: columns[:, i] for i, name in enumerate(_MEASURES[: columns.shape[1]])} | {"penalty": penalty}
    if stations.minutes is not None:
        # Each user cut off leaves the chain one level from where it should be. That changes the queue by at most
        # one until the horizon ends, and the gap closes with at most one more lost user.
        xp, (rental, giving_back, *waits) = namespace(columns, stations), stations.prices
        horizon = stations.minutes.sum(axis=-1) * (method.repeat if isinstance(method, Expm) else 1)
        harm = 2 * xp.maximum(rental, giving_back) + horizon * xp.maximum(*waits)
        measures["cut_error"] = measures.pop("cut_off") * harm[:, None]
    return Solution(measures, stations)


def _cut_is_harmless(solution: Solution) -> Array:
    penalty, error = solution.measures["penalty"], solution.measures["cut_error"]
    allowed = _CUT_TOLERANCE[penalty.dtype.itemsize] * namespace(solution).maximum(penalty, 1)
    padding = np.arange(penalty.shape[-1], dtype=np.int32)[None] > solution.stations.capacity[:, None]
    return ((error <= allowed) | padding).all(axis=-1)


@jax.custom_batching.custom_vmap
def _anywhere(flags: Bool[Array, "..."]) -> Bool[Array, ""]:
    """Over mapped axes too, because a `cond` on a mapped flag would run both of its branches."""
    return flags.any()


_anywhere.def_vmap(lambda size, mapped, flags: (_anywhere(flags), False))


def _grow_traced(stations: Stations, method: Method | Expm, devices: Devices, use: Callable[[Solution], Tree]) -> Tree:
    """`use` of the solution with the first queues that are long enough for every station."""

    def attempt(lengths: Sequence[int]) -> Tree:
        measures, cut = _solve_as_cut(dataclasses.replace(stations, queues=(lengths[0], lengths[0])), method, devices)
        enough = _cut_is_harmless(Solution(measures, cut))

        def accept() -> Tree:
            return to_jax(use(Solution(measures, cut.valid_where(enough))))

        if len(lengths) == 1:
            return accept()
        if is_traced(short := _anywhere(cut.valid & ~enough)):
            return jax.lax.cond(short, lambda: attempt(lengths[1:]), accept)
        return attempt(lengths[1:]) if short else accept()

    return attempt(_TRACED_QUEUES if method in ("auto", "uniformization") else _TRACED_QUEUES[:-1])


def _grows_traced(stations: Stations) -> bool:
    return bool(stations.patience and not stations.queues and stations.patience[0].ndim == 1 and is_traced(stations))


def solve(stations: Stations, method: Method | Expm = "auto", devices: Devices = None) -> Solution:
    def cut_at(some: Stations, *queues: int) -> Solution:
        return _solve_as_cut(dataclasses.replace(some, queues=(queues[0], queues[-1])), method, devices)

    if stations.patience is None or stations.queues is not None:
        return _solve_as_cut(stations, method, devices)
    if stations.patience[0].ndim == 2:
        return cut_at(stations, *(table.shape[-1] for table in stations.patience))
    if _grows_traced(stations):
        found, valid = _grow_traced(stations, method, devices, lambda cut: (cut.measures, cut.stations.valid))
        return Solution(found, stations.valid_where(valid))

    blank, pending = (
        np.zeros((len(stations), stations.max_capacity + 1), stations.rentals.dtype),
        np.arange(len(stations)),
    )
    measures: dict[str, Any] = {}
    for length in _QUEUE_LENGTHS:
        solution = cut_at(stations.select(pending), length)
        for name, curves in solution.measures.items():
            measures.setdefault(name, blank.copy())[pending] = curves
        pending = pending[~np.asarray(_cut_is_harmless(solution))]
        if not pending.size:
            return Solution(measures, dataclasses.replace(stations, queues=(length, length)))
    raise InputError(
        f"More than {MAX_CAPACITY:,} users may queue at station number {pending[0]} (counted from 0). "
        "Give a shorter patience or horizon, or set Patience.queues and read cut_error."
    )


def solve_penalty(stations: Stations, method: Method = "auto", devices: Devices = None) -> Float[AnyArray, "... stock"]:
    """The penalty curves alone, in the stations' shape. Without patience that is half the work."""
    if stations.patience is None:
        return stations.restore_curves(expected_total(*as_chains(stations), method, devices))
    measures, solved = solve(stations, method, devices)
    return solved.restore_curves(measures["penalty"])


def with_queues(stations: Stations, use: Callable[[Stations], Tree]) -> Tree:
    """`use` of the stations with the lengths of their queues settled. Its shapes must not depend on those."""
    if _grows_traced(stations):
        return _grow_traced(stations, "auto", None, lambda solution: use(solution.stations))
    return use(stations if stations.patience is None or stations.queues else solve(stations).stations)
