"""A batch of stations: the arguments of the array functions, checked, broadcast and flattened."""

from __future__ import annotations

import dataclasses
import math
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import ArrayLike, Bool, Float, Int

from bikejax._arrays import AnyArray, is_traced, namespace, take
from bikejax._errors import MAX_CAPACITY, MAX_RATE, InputError
from bikejax._memory import must_fit
from bikejax.station import checks
from bikejax.station.invalid import blanked, harmless
from bikejax.station.patience import Patience

_RATE = f"Give expected arrivals in each interval, from 0 to {MAX_RATE:,}."
_CAPACITY = f"Give a whole number of docks, from 0 to {MAX_CAPACITY:,}."
_PENALTY = "Give a finite penalty, 0 or more."
_PATIENCE = "Give the mean patience in minutes: 0 or more, or infinity."
_PRICES = "rental_penalty", "return_penalty", "rental_wait_penalty", "return_wait_penalty"
_BEHAVIOUR = "patience", "returners' patience", "joining[0]", "joining[1]"


class _Argument(NamedTuple):
    value: Any
    largest: float | None
    cure: str
    # Whether the last axis is the argument's own, not an axis of stations.
    vector: bool = False


def _static(default: Any = dataclasses.MISSING) -> Any:
    return dataclasses.field(default=default, metadata={"static": True})


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Stations:
    """Stations on one axis. One with invalid traced input is not `valid`, and holds harmless numbers.

    An empty batch has one station that stands in, so that no kernel meets an axis of length 0.
    `prices` are for a lost rental and a lost return, and with patience for a minute's wait by each.
    `patience` is for renters and returners: a mean each, or a table each of the chances of joining.
    """

    rentals: Float[AnyArray, "station interval"]
    returns: Float[AnyArray, "station interval"]
    minutes: Float[AnyArray, "station interval"] | None
    capacity: Int[AnyArray, " station"]
    prices: tuple[Float[AnyArray, " station"], ...]
    patience: tuple[Float[AnyArray, "station ..."], ...] | None
    valid: Bool[AnyArray, " station"]
    shape: tuple[int, ...] = _static()
    max_capacity: int = _static()
    queues: tuple[int, int] | None = _static(None)

    def __len__(self) -> int:
        return len(self.capacity)

    def select(self, rows: Int[np.ndarray, " row"]) -> "Stations":
        return dataclasses.replace(take(self, rows), shape=rows.shape)

    def with_capacity(self, capacity: Int[AnyArray, " station"], largest: int) -> "Stations":
        return dataclasses.replace(self, capacity=capacity, max_capacity=largest)

    def per_station(self, name: str, value: ArrayLike) -> AnyArray:
        """One more argument, laid out like the others."""
        array = checks.numeric(name, value)
        if checks.broadcast({"the stations": self.shape, name: array.shape}) != self.shape:
            raise InputError(f"{name} has shape {array.shape}. Give one value, or shape {self.shape}.")
        return flattened(array, self.shape)

    def valid_where(self, fine: Bool[AnyArray, " station"]) -> "Stations":
        return dataclasses.replace(self, valid=self.valid & fine)

    def restore(self, values: Float[AnyArray, "station ..."]) -> Float[AnyArray, "..."]:
        """Results in the caller's shape, with NaN (or -1 in place of an integer) for invalid stations."""
        values = blanked(self.valid, values, self)
        return (values[:0] if 0 in self.shape else values).reshape(self.shape + values.shape[1:])

    def restore_curves(self, values: Float[AnyArray, "station ... stock"]) -> Float[AnyArray, "... stock"]:
        """`restore`, with infinity past each station's capacity. A NumPy array is changed in place."""
        capacity = self.capacity.reshape(-1, *[1] * (values.ndim - 1))
        stock = np.arange(values.shape[-1], dtype=np.int32).reshape(*[1] * (values.ndim - 1), -1)
        if is_traced(values, capacity) or not isinstance(values, np.ndarray) or not values.flags.writeable:
            return self.restore(namespace(values, capacity).where(stock <= capacity, values, np.inf))
        np.copyto(values, np.inf, where=stock > capacity)
        return self.restore(values)


def flattened(
    array: AnyArray | np.generic, shape: tuple[int, ...], own: tuple[int, ...] = (), stand_in: int = 0
) -> AnyArray:
    """Broadcast to the stations' `shape` and its `own` last axes, with the stations on one axis."""
    if 0 in shape:
        return np.full((1, *own), stand_in, array.dtype)
    return namespace(array).broadcast_to(array, shape + own).reshape(math.prod(shape), *own)


def _patience_arguments(patience: Patience) -> dict[str, _Argument]:
    if not isinstance(patience, Patience):
        raise InputError(f"patience is {patience!r}. Give a bikejax.Patience, such as Patience(mean=10).")
    if (patience.mean is None) == (patience.joining is None):
        raise InputError("Patience needs either `mean` or `joining`, and not both.")
    arguments = {
        "rental_wait_penalty": _Argument(patience.rental_wait_penalty, None, _PENALTY),
        "return_wait_penalty": _Argument(patience.return_wait_penalty, None, _PENALTY),
    }
    if patience.joining is None:
        returners = patience.mean if patience.return_mean is None else patience.return_mean
        return arguments | {
            "patience": _Argument(patience.mean, math.inf, _PATIENCE),
            "returners' patience": _Argument(returners, math.inf, _PATIENCE),
        }
    if len(patience.joining) != 2:
        raise InputError("Patience.joining is two tables of chances: (renters, returners).")
    return arguments | {
        f"joining[{side}]": _Argument(table, 1, "Give chances from 0 to 1.", vector=True)
        for side, table in enumerate(patience.joining)
    }


def _queues(patience: Patience | None) -> tuple[int, int] | None:
    if patience is None or patience.queues is None:
        return None
    if np.shape(patience.queues) != (2,):
        raise InputError("Patience.queues is two lengths: (renters, returners).")
    renters, returners = (checks.count("Patience.queues", length) for length in patience.queues)
    if max(renters, returners) > MAX_CAPACITY:
        raise InputError(f"Patience.queues is {patience.queues}. The limit is {MAX_CAPACITY:,}.")
    return renters, returners


def _max_capacity(capacity: AnyArray, given: int | None) -> int:
    if given is None:
        if is_traced(capacity):
            raise InputError(
                "capacity is traced, so the length of the curves is unknown. "
                "Pass max_capacity, or keep capacity a plain integer or NumPy array."
            )
        checks.within("capacity", capacity, MAX_CAPACITY, _CAPACITY, whole=True)
        return int(capacity.max(initial=0))
    checks.within("max_capacity", np.asarray(checks.count("max_capacity", given)), MAX_CAPACITY, _CAPACITY, whole=True)
    return int(given)


def _minutes(minutes: ArrayLike | None, intervals: int) -> _Argument:
    if minutes is None:
        raise InputError("Waiting is counted in minutes: pass minutes=, the length of an interval.")
    array = checks.numeric("minutes", minutes)
    if array.shape not in ((), (intervals,)) or (not is_traced(array) and (array == 0).any()):
        raise InputError(f"minutes must be one positive length, or one for each of the {intervals} intervals.")
    xp = namespace(array)
    lengths = xp.broadcast_to(xp.where(array == 0, math.nan, array.astype(float)), (intervals,))
    return _Argument(lengths, None, "Give the length of an interval, above 0.", vector=True)


def check_stations(
    rentals: ArrayLike,
    returns: ArrayLike,
    capacity: ArrayLike,
    rental_penalty: ArrayLike = 1.0,
    return_penalty: ArrayLike = 1.0,
    patience: Patience | None = None,
    minutes: ArrayLike | None = None,
    max_capacity: int | None = None,
) -> Stations:
    shapes = checks.numeric("rentals", rentals).shape, checks.numeric("returns", returns).shape
    if shapes[0][-1:] != shapes[1][-1:] or shapes[0][-1:] in ((), (0,)):
        raise InputError(
            f"rentals has shape {shapes[0]} and returns {shapes[1]}. "
            "Give both the same number of intervals, at least one, on the last axis."
        )
    arguments = {
        "rentals": _Argument(rentals, MAX_RATE, _RATE, vector=True),
        "returns": _Argument(returns, MAX_RATE, _RATE, vector=True),
        "rental_penalty": _Argument(rental_penalty, None, _PENALTY),
        "return_penalty": _Argument(return_penalty, None, _PENALTY),
    }
    if patience is not None:
        arguments |= _patience_arguments(patience)
    arrays = {name: checks.numeric(name, argument.value) for name, argument in arguments.items()}
    dtype = checks.float_dtype(*(argument.value for argument in arguments.values()))
    if patience is not None:
        arguments["minutes"] = _minutes(minutes, shapes[0][-1])
        arrays["minutes"] = arguments["minutes"].value
    arrays["capacity"] = checks.numeric("capacity", capacity)
    largest = _max_capacity(arrays["capacity"], max_capacity)
    cure = f"Give a whole number of docks, from 0 to max_capacity ({largest})."
    arguments["capacity"] = _Argument(capacity, largest, cure)

    shape = checks.broadcast(
        {name: array.shape[:-1] if arguments[name].vector else array.shape for name, array in arrays.items()}
    )
    size, cure = math.prod(shape), "Solve them in parts."
    must_fit("stations and intervals or stocks", cure, size, max(shapes[0][-1], largest + 1), bytes_each=8)

    flat, valid = {}, flattened(np.array(True), shape, stand_in=True)
    for name, array in arrays.items():
        xp, (_, limit, cure, vector) = namespace(array), arguments[name]
        if vector and array.shape[-1:] in ((), (0,)):
            raise InputError(f"{name} needs at least one entry on its last axis.")
        own = array.shape[-1:] if vector else ()
        fine = checks.within(name, array, limit, cure, whole=name == "capacity")
        if is_traced(array):
            valid = valid & flattened(fine.all(axis=-1) if vector else fine, shape)
            array = harmless(fine, array)
        array = xp.asarray(array, dtype=np.int32 if name == "capacity" else dtype)
        flat[name] = flattened(array, shape, own, stand_in=name == "minutes")

    prices = tuple(flat[name] for name in _PRICES if name in flat)
    behaviour = tuple(flat[name] for name in _BEHAVIOUR if name in flat) or None
    rates = flat["rentals"], flat["returns"], flat.get("minutes")
    return Stations(*rates, flat["capacity"], prices, behaviour, valid, shape, largest, _queues(patience))


def check_stock(stations: Stations, stock: ArrayLike) -> tuple[Stations, Int[AnyArray, " station"]]:
    """A starting stock for each station. A traced one that does not fit makes its station invalid."""
    start = stations.per_station("stock", stock)
    xp = namespace(start, stations.capacity)
    fits = checks.within("stock", start, None, "Give a whole number of bikes, 0 or more.", whole=True)
    fits &= start.astype(float) <= stations.capacity.astype(float)
    if xp is np and not fits.all():
        i = np.argmin(fits)
        raise InputError(f"stock is {start[i]:g} at a station with {stations.capacity[i]} docks. Lower it.")
    return stations.valid_where(fits), xp.where(fits, start, 0).astype(np.int32)
