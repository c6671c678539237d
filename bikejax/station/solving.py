"""From stations to chains and back, with the queues cut where that does no harm."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple, get_args

import numpy as np
from jaxtyping import Array, Float

from bikejax._arrays import AnyArray, is_traced, namespace
from bikejax._errors import MAX_CAPACITY, InputError
from bikejax.chain.expm import Expm
from bikejax.chain.model import Chains, Model
from bikejax.chain.solve import Devices, Method, expected_costs, expected_total
from bikejax.chain.walk import Walk
from bikejax.station.queues import Queues
from bikejax.station.stations import Stations

_QUEUE_LENGTHS = (16, 32, 64, 128, 256, 512, MAX_CAPACITY)
_TRACED_QUEUE = 64
# The error that cutting the queues may cause, as a share of the penalty, by bytes of precision.
_CUT_TOLERANCE = {4: 1e-4, 8: 1e-8}


class Problem(NamedTuple):
    model: Model
    chains: Chains
    prices: tuple[Float[AnyArray, " station"], ...]


class Solution(NamedTuple):
    """`measures` are lost rentals and lost returns, and with patience the two waits and the cut's error."""

    measures: Float[AnyArray, "station measure stock"]
    penalty: Float[AnyArray, "station stock"]
    # The stations as solved: with their longest queues, and not valid where traced queues were too short.
    stations: Stations


def check_method(method: str) -> None:
    if method not in get_args(Method):
        raise InputError(f"method is {method!r}. Choose 'auto', 'uniformization' or 'expm'.")


def as_problem(stations: Stations) -> Problem:
    top = stations.capacity.astype(stations.rentals.dtype)
    chains = Chains(stations.rentals, stations.returns, stations.minutes, top, stations.patience)
    if stations.patience is None:
        return Problem(Walk(0, stations.max_capacity), chains, stations.prices)
    assert stations.queues is not None
    free = np.zeros(len(stations), top.dtype)
    return Problem(Queues(0, stations.max_capacity, *stations.queues), chains, (*stations.prices, free))


def _solve_as_cut(stations: Stations, method: Method | Expm, devices: Devices) -> Solution:
    measures, penalty = expected_costs(*as_problem(stations), method, devices)
    if stations.minutes is not None:
        # Each user cut off leaves the chain one level from where it should be. That changes the queue by at most
        # one until the horizon ends, and the gap closes with at most one more lost user.
        xp = namespace(measures, stations)
        horizon = stations.minutes.sum(axis=-1) * (method.repeat if isinstance(method, Expm) else 1)
        harm = 2 * xp.maximum(*stations.prices[:2]) + horizon * xp.maximum(*stations.prices[2:])
        measures = xp.concatenate([measures[:, :4], measures[:, 4:] * harm[:, None, None]], axis=1)
    return Solution(measures, penalty, stations)


def _cut_is_harmless(solution: Solution) -> Array:
    measures, penalty, stations = solution
    xp = namespace(solution)
    allowed = _CUT_TOLERANCE[penalty.dtype.itemsize] * xp.maximum(penalty, 1)
    padding = np.arange(penalty.shape[-1], dtype=np.int32)[None] > stations.capacity[:, None]
    return ((measures[:, 4] <= allowed) | padding).all(axis=-1)


def solve(stations: Stations, method: Method | Expm = "auto", devices: Devices = None) -> Solution:
    def cut_at(some: Stations, *queues: int) -> Solution:
        return _solve_as_cut(dataclasses.replace(some, queues=(queues[0], queues[-1])), method, devices)

    if stations.patience is None or stations.queues is not None:
        return _solve_as_cut(stations, method, devices)
    if stations.patience[0].ndim == 2:
        return cut_at(stations, *(table.shape[-1] for table in stations.patience))
    if is_traced(stations):
        solution = cut_at(stations, _TRACED_QUEUE)
        valid = stations.valid & _cut_is_harmless(solution)
        return solution._replace(stations=dataclasses.replace(solution.stations, valid=valid))

    shape, dtype = (len(stations), 5, stations.max_capacity + 1), stations.rentals.dtype
    measures, penalty, pending = np.zeros(shape, dtype), np.zeros(shape[::2], dtype), np.arange(len(stations))
    for length in _QUEUE_LENGTHS:
        solution = cut_at(stations.select(pending), length)
        measures[pending], penalty[pending] = solution.measures, solution.penalty
        pending = pending[~np.asarray(_cut_is_harmless(solution))]
        if not pending.size:
            return Solution(measures, penalty, dataclasses.replace(stations, queues=(length, length)))
    raise InputError(
        f"More than {MAX_CAPACITY:,} users may queue at station number {pending[0]} (counted from 0). "
        "Give a shorter patience or horizon, or set Patience.queues and read cut_error."
    )


def solve_penalty(stations: Stations, method: Method = "auto", devices: Devices = None) -> Float[AnyArray, "... stock"]:
    """The penalty curves alone, in the stations' shape. Without patience that is half the work."""
    if stations.patience is None:
        return stations.restore_curves(expected_total(*as_problem(stations), method, devices))
    _, penalty, solved = solve(stations, method, devices)
    return solved.restore_curves(penalty)


def with_queues(stations: Stations) -> Stations:
    """The stations with the lengths of their queues settled."""
    return stations if stations.patience is None or stations.queues else solve(stations).stations
