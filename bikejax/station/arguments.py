"""The arguments of the array functions, checked, broadcast against each other, and flattened into `Stations`."""

from __future__ import annotations

import math

import numpy as np
from jaxtyping import ArrayLike, Bool, Int

from bikejax._arrays import AnyArray, is_traced, namespace
from bikejax._errors import MAX_CAPACITY, MAX_RATE, InputError
from bikejax._memory import must_fit
from bikejax.station import checks
from bikejax.station.checks import Argument
from bikejax.station.invalid import harmless
from bikejax.station.patience import Patience
from bikejax.station.penalties import FOR_TIME, PENALTY_CURE, Penalties, charges_of, penalty_arguments
from bikejax.station.stations import Stations, flattened

_RATE = f"Give expected arrivals in each interval, from 0 to {MAX_RATE:,}."
_CAPACITY = f"Give a whole number of docks, from 0 to {MAX_CAPACITY:,}."
_PATIENCE = "Give the mean patience in minutes: 0 or more, or infinity."
# The arguments that make up `Stations.prices` and `Stations.patience`, in order, where they are given.
_PRICES = ("rental_penalty", "return_penalty", "rental_wait_penalty", "return_wait_penalty")
_BEHAVIOUR = ("patience", "returners' patience", "joining[0]", "joining[1]")


def check_stations(
    rentals: ArrayLike,
    returns: ArrayLike,
    capacity: ArrayLike,
    rental_penalty: ArrayLike = 1.0,
    return_penalty: ArrayLike = 1.0,
    patience: Patience | None = None,
    minutes: ArrayLike | None = None,
    max_capacity: int | None = None,
    penalties: Penalties | None = None,
) -> Stations:
    """Bad known values raise an error. Bad traced ones make their station invalid."""
    intervals = _intervals(rentals, returns)
    arguments = {
        "rentals": Argument(rentals, MAX_RATE, _RATE, vector=True),
        "returns": Argument(returns, MAX_RATE, _RATE, vector=True),
        "rental_penalty": Argument(rental_penalty, None, PENALTY_CURE),
        "return_penalty": Argument(return_penalty, None, PENALTY_CURE),
    }
    if penalties is not None:
        arguments |= penalty_arguments(penalties, (rental_penalty, return_penalty), intervals, minutes is not None)
    if patience is not None:
        arguments |= _patience_arguments(patience)
    arrays = {name: checks.numeric(name, argument.value) for name, argument in arguments.items()}
    # The minutes and the capacity have no say in the precision.
    dtype = checks.float_dtype(*(argument.value for argument in arguments.values()))

    charges_for_time = minutes is not None and any(name in arguments for name in FOR_TIME)
    if patience is not None or charges_for_time:
        arguments["minutes"] = _minutes(minutes, intervals)
        arrays["minutes"] = arguments["minutes"].value
    arrays["capacity"] = checks.numeric("capacity", capacity)
    largest = _max_capacity(arrays["capacity"], max_capacity)
    cure = f"Give a whole number of docks, from 0 to max_capacity ({largest})."
    arguments["capacity"] = Argument(capacity, largest, cure, whole=True)

    shape = checks.broadcast({name: arguments[name].station_axes(array) for name, array in arrays.items()})
    longest_axis = max(intervals, largest + 1)
    must_fit("stations and intervals or stocks", "Solve them in parts.", math.prod(shape), longest_axis, bytes_each=8)

    flat = {}
    valid = flattened(np.array(True), shape, stand_in=True)
    for name, array in arrays.items():
        flat[name], fine = _laid_out(name, array, arguments[name], shape, dtype)
        if fine is not None:
            valid = valid & fine

    return Stations(
        rentals=flat["rentals"],
        returns=flat["returns"],
        minutes=None if patience is None else flat["minutes"],
        capacity=flat["capacity"],
        prices=tuple(flat[name] for name in _PRICES if name in flat),
        patience=tuple(flat[name] for name in _BEHAVIOUR if name in flat) or None,
        valid=valid,
        shape=shape,
        max_capacity=largest,
        queues=_queues(patience),
        charges=charges_of(flat),
    )


def spread_over(capacity: ArrayLike, name: str, station_axes: tuple[int, ...]) -> AnyArray:
    """The capacity with the station axes of one more argument, so that `check_stations` counts them among its own."""
    docks = checks.numeric("capacity", capacity)
    shape = checks.broadcast({"capacity": docks.shape, name: station_axes})
    return namespace(docks).broadcast_to(docks, shape)


def check_stock(stations: Stations, stock: ArrayLike) -> tuple[Stations, Int[AnyArray, " station"]]:
    """A starting stock for each station. A traced one that does not fit makes its station invalid."""
    start = stations.per_station("stock", stock)
    fits = checks.within("stock", start, None, "Give a whole number of bikes, 0 or more.", whole=True)
    fits &= start.astype(float) <= stations.capacity.astype(float)
    if not is_traced(fits) and not fits.all():
        first = np.argmin(fits)
        raise InputError(f"stock is {start[first]:g} at a station with {stations.capacity[first]} docks. Lower it.")
    safe_start = namespace(start, stations.capacity).where(fits, start, 0)
    return stations.valid_where(fits), safe_start.astype(np.int32)


def _laid_out(
    name: str, array: AnyArray, argument: Argument, shape: tuple[int, ...], dtype: np.dtype
) -> tuple[AnyArray, Bool[AnyArray, " station"] | None]:
    """One argument with the stations on one axis and, if it is traced, the stations at which it is fine."""
    name = argument.name or name
    if argument.may_be_scalar and not array.shape:
        array = array[None]
    if argument.vector and _lacks_entries(array.shape):
        raise InputError(f"{name} needs at least one entry on its last axis.")
    xp = namespace(array)
    fine = checks.within(name, array, argument.largest, argument.cure, whole=argument.whole)
    fine_stations = None
    if is_traced(array):
        fine_stations = flattened(fine.all(axis=-1) if argument.vector else fine, shape)
        array = harmless(fine, array)
    array = xp.asarray(array, dtype=np.int32 if argument.whole else dtype)
    own_axes = array.shape[-1:] if argument.vector else ()
    return flattened(array, shape, own_axes, argument.stand_in), fine_stations


def _lacks_entries(shape: tuple[int, ...]) -> bool:
    """Whether there is no last axis, or an empty one."""
    return not shape or shape[-1] == 0


def _intervals(rentals: ArrayLike, returns: ArrayLike) -> int:
    of_rentals = checks.numeric("rentals", rentals).shape
    of_returns = checks.numeric("returns", returns).shape
    if _lacks_entries(of_rentals) or of_rentals[-1:] != of_returns[-1:]:
        raise InputError(
            f"rentals has shape {of_rentals} and returns {of_returns}. "
            "Give both the same number of intervals, at least one, on the last axis."
        )
    return of_rentals[-1]


def _patience_arguments(patience: Patience) -> dict[str, Argument]:
    if not isinstance(patience, Patience):
        raise InputError(f"patience is {patience!r}. Give a bikejax.Patience, such as Patience(mean=10).")
    if (patience.mean is None) == (patience.joining is None):
        raise InputError("Patience needs either `mean` or `joining`, and not both.")
    arguments = {
        "rental_wait_penalty": Argument(patience.rental_wait_penalty, None, PENALTY_CURE),
        "return_wait_penalty": Argument(patience.return_wait_penalty, None, PENALTY_CURE),
    }
    if patience.joining is None:
        returners = patience.mean if patience.return_mean is None else patience.return_mean
        return arguments | {
            "patience": Argument(patience.mean, math.inf, _PATIENCE),
            "returners' patience": Argument(returners, math.inf, _PATIENCE),
        }
    if len(patience.joining) != 2:
        raise InputError("Patience.joining is two tables of chances: (renters, returners).")
    return arguments | {
        f"joining[{side}]": Argument(table, 1, "Give chances from 0 to 1.", vector=True)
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
    """The last stock on the curves."""
    if given is not None:
        largest = checks.count("max_capacity", given)
        checks.within("max_capacity", np.asarray(largest), MAX_CAPACITY, _CAPACITY, whole=True)
        return largest
    if is_traced(capacity):
        raise InputError(
            "capacity is traced, so the length of the curves is unknown. "
            "Pass max_capacity, or keep capacity a plain integer or NumPy array."
        )
    checks.within("capacity", capacity, MAX_CAPACITY, _CAPACITY, whole=True)
    return int(capacity.max(initial=0))


def _minutes(minutes: ArrayLike | None, intervals: int) -> Argument:
    if minutes is None:
        raise InputError("Waiting is counted in minutes: pass minutes=, the length of an interval.")
    array = checks.numeric("minutes", minutes)
    has_known_zero = not is_traced(array) and (array == 0).any()
    if array.shape not in ((), (intervals,)) or has_known_zero:
        raise InputError(f"minutes must be one positive length, or one for each of the {intervals} intervals.")
    xp = namespace(array)
    # As NaN, a traced length of 0 fails the check that every argument gets.
    lengths = xp.where(array == 0, math.nan, array.astype(float))
    lengths = xp.broadcast_to(lengths, (intervals,))
    return Argument(lengths, None, "Give the length of an interval, above 0.", vector=True, stand_in=1)
