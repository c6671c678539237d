"""The best stock and its penalty at every capacity in a range."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from bikejax._arrays import AnyArray, is_traced, to_jax
from bikejax._errors import MAX_CAPACITY, InputError
from bikejax.chain.compiled import native
from bikejax.chain.compiled.accelerated import Arrays, Operation
from bikejax.chain.solve import Devices, Method, native_for, prefers_expm
from bikejax.chain.walk import Walk
from bikejax.station import checks
from bikejax.station.patience import Patience
from bikejax.station.results import TIE, best_stock, pick, result
from bikejax.station.solving import as_chains, check_method, solve_penalty
from bikejax.station.stations import Stations, check_stations

# Numbers held for one block of (station, capacity) pairs: about 32 MB an array.
_BLOCK = 2**22


@result
class Frontier:
    """What each capacity can do for each station.

    Attributes:
        capacities: The capacities tried.
        penalty: The expected penalty at the best stock.
        target: That stock.
    """

    capacities: Int[Array, " capacity"]
    penalty: Float[Array, "... capacity"]
    target: Int[Array, "... capacity"]


def check_capacities(capacities: ArrayLike | Sequence[int]) -> Int[np.ndarray, " capacity"]:
    array = checks.numeric("capacities", capacities)
    if is_traced(array) or array.ndim != 1 or not array.size:
        raise InputError(
            "capacities must be a list of known integers, such as range(10, 51). "
            "Under jit, close over it instead of passing it."
        )
    cure = f"Give whole numbers of docks, from 0 to {MAX_CAPACITY:,}."
    checks.within("capacities", array, MAX_CAPACITY, cure, whole=True)
    return np.asarray(array, np.int32)


def curves_at(
    stations: Stations,
    rows: Int[np.ndarray, " pair"],
    capacity: Int[np.ndarray, " pair"],
    method: Method = "auto",
    devices: Devices = None,
) -> Float[np.ndarray, "pair stock"]:
    """The penalty curve of each given station at its given capacity."""
    pairs = stations.select(rows).with_capacity(capacity.astype(np.int32), int(capacity.max()))
    return np.asarray(solve_penalty(pairs, method, devices))


def curve_blocks(
    stations: Stations, capacities: Int[np.ndarray, " capacity"], method: Method, devices: Devices
) -> Iterator[tuple[Int[np.ndarray, " pair"], Int[np.ndarray, " pair"], Float[np.ndarray, "pair stock"]]]:
    """The curves of all pairs in blocks of bounded size, each with its stations and its places in `capacities`."""
    pairs = max(1, _BLOCK // max(stations.rentals.shape[-1], int(capacities.max())))
    # A block always spans several capacities, because a batch of just one is compiled for that capacity.
    for members in np.array_split(np.arange(len(stations)), min(-(-8 * len(stations) // pairs), len(stations))):
        blocks = min(-(-len(members) * len(capacities) // pairs), len(capacities))
        for places in np.array_split(np.argsort(capacities), blocks):
            rows, columns = np.tile(members, len(places)), places.repeat(len(members))
            yield rows, columns, curves_at(stations, rows, capacities[columns], method, devices)


def _known_frontier(
    stations: Stations, capacities: Int[np.ndarray, " capacity"], method: Method, devices: Devices
) -> tuple[AnyArray, AnyArray]:
    penalty = np.empty((len(stations), len(capacities)), stations.rentals.dtype)
    target = np.empty(penalty.shape, np.int32)
    for rows, columns, curves in curve_blocks(stations, capacities, method, devices):
        target[rows, columns] = stock = best_stock(curves)
        penalty[rows, columns] = pick(curves, stock)
    return penalty, target


def _traced_frontier(
    stations: Stations, capacities: Int[np.ndarray, " capacity"], method: Method, devices: Devices
) -> tuple[AnyArray, AnyArray]:
    """One loop for each doubling of the capacity, so neither the program nor the padding grows much."""
    flat = stations.select(np.arange(len(stations)))
    octave = np.ceil(np.log2(np.maximum(capacities, 32)))
    groups = [np.flatnonzero(octave == size) for size in np.unique(octave)]

    def sweep(group: Int[np.ndarray, " member"]) -> tuple[AnyArray, AnyArray]:
        def best(capacity: Int[Array, ""]) -> tuple[AnyArray, AnyArray]:
            resized = flat.with_capacity(jnp.full(len(flat), capacity), int(group.max()))
            curves = solve_penalty(resized, method, devices)
            stock = best_stock(jax.lax.stop_gradient(curves))
            return pick(curves, stock), stock

        # A few stations alone would leave most of the stencil's tile empty.
        return jax.lax.map(best, group, batch_size=len(group) if len(flat) < 16 and method != "expm" else None)

    parts = [sweep(capacities[group]) for group in groups]
    order = np.argsort(np.concatenate(groups))
    penalty, target = (jnp.concatenate(field)[order].T for field in zip(*parts, strict=True))
    return penalty, target


@dataclasses.dataclass(frozen=True)
class _Lowest(Operation):
    """From the rates and the two prices, to the lowest penalty and its stock at each capacity, with no curve kept."""

    capacities: tuple[int, ...]
    instruction_set: str

    def shapes(self, *operands: Any) -> list[tuple[tuple[int, ...], Any]]:
        shape = operands[0].shape[0], len(self.capacities)
        return [(shape, operands[0].dtype), (shape, np.int32)]

    def definition(self, *operands: Array) -> Arrays:
        rentals, returns, rental_penalty, return_penalty = operands
        stations = check_stations(rentals, returns, 0, rental_penalty, return_penalty)
        return to_jax(_traced_frontier(stations, np.array(self.capacities, np.int32), "uniformization", None))

    def compiled(self, *operands: Array) -> Arrays:
        rentals, returns, *prices = operands
        penalty, target = (jax.ShapeDtypeStruct(*shape) for shape in self.shapes(*operands))
        columns = [jnp.array([self.capacities], np.int32), *(price[:, None] for price in prices)]
        walks = rentals, returns, *(jnp.broadcast_to(column, penalty.shape) for column in columns)
        return native.call("lowest", self.instruction_set, walks, [penalty, target], max(self.capacities) + 1, TIE)


def _frontier(
    stations: Stations, capacities: Int[np.ndarray, " capacity"], method: Method, devices: Devices
) -> Sequence[AnyArray]:
    if stations.patience is None and not devices and (instruction_set := native_for(Walk).instruction_set):
        model, chains, prices = as_chains(stations)
        ends = (chains._replace(top=np.full(len(stations), end)) for end in (capacities.min(), capacities.max()))
        if not any(prefers_expm(model, end, 1, method).any() for end in ends):
            return _Lowest(tuple(capacities.tolist()), instruction_set)(stations.rentals, stations.returns, *prices)
    return (_traced_frontier if is_traced(stations) else _known_frontier)(stations, capacities, method, devices)


def capacity_frontier(
    rentals: Float[ArrayLike, "... interval"],
    returns: Float[ArrayLike, "... interval"],
    capacities: Int[ArrayLike, " capacity"] | Sequence[int],
    method: Method = "auto",
    *,
    rental_penalty: ArrayLike = 1.0,
    return_penalty: ArrayLike = 1.0,
    patience: Patience | None = None,
    minutes: ArrayLike | None = None,
    devices: Sequence[Any] | None = None,
) -> Frontier:
    """The best stock and its penalty for every station at each of `capacities`, shape `(..., len(capacities))`.

    The other arguments, the derivatives and the handling of bad values are `penalty_curves`'s.

    Example:
        >>> import bikejax
        >>> frontier = bikejax.capacity_frontier([6.0, 1.0], [1.0, 4.0], [5, 10, 15])
        >>> frontier.target.tolist(), [round(float(p), 2) for p in frontier.penalty]
        ([5, 8, 11], [2.16, 0.48, 0.09])
    """
    check_method(method)
    docks = check_capacities(capacities)
    stations = check_stations(rentals, returns, 0, rental_penalty, return_penalty, patience, minutes)
    penalty, target = _frontier(stations, docks, method, tuple(devices) if devices else None)
    return Frontier(*to_jax([docks, stations.restore(penalty), stations.restore(target)]))
