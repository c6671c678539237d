"""The best stock and its penalty at every capacity in a range."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from bikejax._arrays import AnyArray, as_array, ceil_div, is_traced, to_jax
from bikejax._charges import Charges
from bikejax._errors import MAX_CAPACITY, InputError
from bikejax.chain.compiled.call import Lanes, Stencil
from bikejax.chain.solve import Devices, Method, native_for, prefers_expm
from bikejax.compiled.accelerated import Arrays, Operation
from bikejax.station import checks
from bikejax.station.arguments import check_stations
from bikejax.station.patience import Patience
from bikejax.station.penalties import Penalties
from bikejax.station.results import TIE, best_stock, pick, result
from bikejax.station.solving import as_chains, check_method, solve_penalty
from bikejax.station.stations import Stations

# Numbers held for one block of (station, capacity) pairs: about 32 MB an array.
_BLOCK = 2**22
# A block leaves room for this many capacities, because a batch of just one is compiled for that capacity.
_CAPACITIES_A_BLOCK = 8
# Traced capacities up to this share one loop.
_SMALL_CAPACITY = 32
# Fewer stations than this would leave most of the stencil's tile empty, so their capacities are solved together.
_FEW_STATIONS = 16
# Capacities share work at the price of two solves of the largest. That pays if they sum to this many times it.
_WORTH_SHARING = 8
# A tile then holds all capacities of its stations, so fewer stations than this would leave lanes and cores idle.
_STATIONS_FOR_SHARING = 64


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


class _Best(NamedTuple):
    """The lowest penalty, and the stock that has it."""

    penalty: Float[AnyArray, "station capacity"]
    target: Int[AnyArray, "station capacity"]


class CurveBlock(NamedTuple):
    """The curves of some pairs of a station and a capacity. `place` is the capacity's index among those asked for."""

    station: Int[np.ndarray, " pair"]
    place: Int[np.ndarray, " pair"]
    curves: Float[np.ndarray, "pair stock"]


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
) -> Iterator[CurveBlock]:
    """The curves of every station at every capacity, in blocks of bounded size."""
    numbers_a_pair = max(stations.intervals, int(capacities.max()))
    pairs_a_block = max(1, _BLOCK // numbers_a_pair)
    station_parts = min(ceil_div(_CAPACITIES_A_BLOCK * len(stations), pairs_a_block), len(stations))
    for members in np.array_split(np.arange(len(stations)), station_parts):
        capacity_parts = min(ceil_div(len(members) * len(capacities), pairs_a_block), len(capacities))
        for places in np.array_split(np.argsort(capacities), capacity_parts):
            station = np.tile(members, len(places))
            place = places.repeat(len(members))
            yield CurveBlock(station, place, curves_at(stations, station, capacities[place], method, devices))


def _known_frontier(
    stations: Stations, capacities: Int[np.ndarray, " capacity"], method: Method, devices: Devices
) -> _Best:
    penalty = np.empty((len(stations), len(capacities)), stations.rentals.dtype)
    target = np.empty(penalty.shape, np.int32)
    for station, place, curves in curve_blocks(stations, capacities, method, devices):
        stock = best_stock(curves)
        target[station, place] = stock
        penalty[station, place] = pick(curves, stock)
    return _Best(penalty, target)


def _traced_frontier(
    stations: Stations, capacities: Int[np.ndarray, " capacity"], method: Method, devices: Devices
) -> _Best:
    """One loop for each doubling of the capacity, so neither the program nor the padding grows much."""
    flat = stations.select(np.arange(len(stations)))
    all_at_once = len(flat) < _FEW_STATIONS and method != "expm"

    def sweep(group: Int[np.ndarray, " member"]) -> _Best:
        def best_at(capacity: Int[Array, ""]) -> _Best:
            resized = flat.with_capacity(jnp.full(len(flat), capacity), int(group.max()))
            curves = solve_penalty(resized, method, devices)
            stock = best_stock(jax.lax.stop_gradient(curves))
            return _Best(pick(curves, stock), stock)

        return jax.lax.map(best_at, group, batch_size=len(group) if all_at_once else None)

    octave = np.ceil(np.log2(np.maximum(capacities, _SMALL_CAPACITY)))
    groups = [np.flatnonzero(octave == size) for size in np.unique(octave)]
    parts = [sweep(capacities[group]) for group in groups]
    as_given = np.argsort(np.concatenate(groups))
    return jax.tree.map(lambda *by_group: jnp.concatenate(by_group)[as_given].T, *parts)


class _Priced(NamedTuple):
    """The riders and the penalties of stations at which nobody waits."""

    rentals: Float[AnyArray, "station interval"]
    returns: Float[AnyArray, "station interval"]
    prices: tuple[Float[AnyArray, " station"], ...]
    charges: Charges | None

    @classmethod
    def of(cls, stations: Stations) -> _Priced:
        return cls(stations.rentals, stations.returns, stations.prices, stations.charges)

    def as_stations(self, capacity: ArrayLike, max_capacity: int | None = None) -> Stations:
        rental_penalty, return_penalty = self.prices
        stations = check_stations(
            self.rentals, self.returns, capacity, rental_penalty, return_penalty, max_capacity=max_capacity
        )
        return dataclasses.replace(stations, charges=self.charges)


@dataclasses.dataclass(frozen=True)
class _Lowest(Operation):
    """From the leaves of a `_Priced`, to the lowest penalty and its stock at each capacity, with no curve kept."""

    tree: Any
    capacities: tuple[int, ...]
    instruction_set: str

    def results(self, *operands: Any) -> list[jax.ShapeDtypeStruct]:
        rentals, *_ = operands
        shape = (rentals.shape[0], len(self.capacities))
        return [jax.ShapeDtypeStruct(shape, rentals.dtype), jax.ShapeDtypeStruct(shape, np.int32)]

    def definition(self, *operands: Array) -> Arrays:
        stations = jax.tree.unflatten(self.tree, operands).as_stations(capacity=0)
        return to_jax(_traced_frontier(stations, np.array(self.capacities, np.int32), "uniformization", None))

    def compiled(self, *operands: Array) -> Arrays:
        priced = jax.tree.unflatten(self.tree, operands)
        result, _ = self.results(*operands)
        stencil = Stencil(self.instruction_set, levels=max(self.capacities) + 1, tie=TIE)
        has_many_capacities = sum(self.capacities) >= _WORTH_SHARING * max(self.capacities)
        sharing_pays = has_many_capacities and len(priced.rentals) >= _STATIONS_FOR_SHARING
        solve = self._sharing_work if sharing_pays else self._each_alone
        penalty, target = solve(stencil, priced, result)
        return [penalty, target.astype(np.int32)]

    def _each_alone(self, stencil: Stencil, priced: _Priced, result: jax.ShapeDtypeStruct) -> Arrays:
        tops = jnp.broadcast_to(jnp.array([self.capacities], np.int32), result.shape)
        lanes = Lanes(priced.rentals, priced.returns, tops, priced.charges)
        prices = [jnp.broadcast_to(price[:, None], result.shape) for price in priced.prices]
        return stencil("lowest", lanes, prices, [result, result])

    def _sharing_work(self, stencil: Stencil, priced: _Priced, result: jax.ShapeDtypeStruct) -> Arrays:
        order = np.argsort(self.capacities)
        rising = np.take(self.capacities, order)
        highest = jnp.full((len(priced.rentals), 1), rising[-1])
        lanes = Lanes(priced.rentals, priced.returns, highest, priced.charges)
        best = stencil("frontier", lanes, [*priced.prices, rising[None].astype(result.dtype)], [result, result])
        return [field[:, np.argsort(order)] for field in best]


@dataclasses.dataclass(frozen=True)
class _LowestAtOwn(Operation):
    """Likewise at each station's own capacity, which is the last operand."""

    tree: Any
    max_capacity: int
    instruction_set: str

    def results(self, *operands: Any) -> list[jax.ShapeDtypeStruct]:
        rentals, *_ = operands
        return [jax.ShapeDtypeStruct(rentals.shape[:1], dtype) for dtype in (rentals.dtype, np.int32)]

    def definition(self, *operands: Array) -> Arrays:
        *leaves, capacity = operands
        stations = jax.tree.unflatten(self.tree, leaves).as_stations(capacity, self.max_capacity)
        return to_jax(best_of(solve_penalty(stations, "uniformization")))

    def compiled(self, *operands: Array) -> Arrays:
        *leaves, capacity = operands
        priced = jax.tree.unflatten(self.tree, leaves)
        lanes = Lanes(priced.rentals, priced.returns, capacity[:, None], priced.charges)
        result, _ = self.results(*operands)
        stencil = Stencil(self.instruction_set, levels=self.max_capacity + 1, tie=TIE)
        penalty, target = stencil("lowest", lanes, priced.prices, [result, result])
        return [penalty, target.astype(np.int32)]


def best_of(curves: Float[AnyArray, "... stock"]) -> _Best:
    stock = best_stock(curves)
    return _Best(pick(curves, stock), stock)


def lowest_penalty(stations: Stations, method: Method) -> _Best:
    """At each station's own capacity, in the stations' shape. Nobody may wait."""
    model, chains, _ = as_chains(stations)
    instruction_set = native_for().instruction_set
    if instruction_set is None or prefers_expm(model, chains, columns=1, method=method).any():
        return best_of(solve_penalty(stations, method))
    leaves, tree = jax.tree.flatten(_Priced.of(stations))
    best = _LowestAtOwn(tree, stations.max_capacity, instruction_set)(*leaves, stations.capacity)
    return _Best(*(stations.restore(as_array(field)) for field in best))


def _stencil_suits_all(stations: Stations, capacities: Int[np.ndarray, " capacity"], method: Method) -> bool:
    """Whether no station would rather have `expm`, at the smallest capacity or at the largest."""
    model, chains, _ = as_chains(stations)
    for capacity in (capacities.min(), capacities.max()):
        resized = chains._replace(top=np.full(len(stations), capacity))
        if prefers_expm(model, resized, columns=1, method=method).any():
            return False
    return True


def stations_frontier(
    stations: Stations, capacities: Int[np.ndarray, " capacity"], method: Method, devices: Devices = None
) -> _Best:
    if stations.patience is None and not devices:
        instruction_set = native_for().instruction_set
        if instruction_set and _stencil_suits_all(stations, capacities, method):
            leaves, tree = jax.tree.flatten(_Priced.of(stations))
            return _Best(*_Lowest(tree, tuple(capacities.tolist()), instruction_set)(*leaves))
    if is_traced(stations):
        return _traced_frontier(stations, capacities, method, devices)
    return _known_frontier(stations, capacities, method, devices)


def capacity_frontier(
    rentals: Float[ArrayLike, "... interval"],
    returns: Float[ArrayLike, "... interval"],
    capacities: Int[ArrayLike, " capacity"] | Sequence[int],
    method: Method = "auto",
    *,
    rental_penalty: ArrayLike = 1.0,
    return_penalty: ArrayLike = 1.0,
    penalties: Penalties | None = None,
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
    stations = check_stations(
        rentals, returns, 0, rental_penalty, return_penalty, patience, minutes, penalties=penalties
    )
    best = stations_frontier(stations, docks, method, tuple(devices) if devices else None)
    return Frontier(*to_jax([docks, stations.restore(best.penalty), stations.restore(best.target)]))
