"""The arguments of the array functions, checked, broadcast against each other, and flattened into `Stations`."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import ArrayLike, Bool, Int

from bikejax._arrays import AnyArray, empty_for_jax, is_traced, namespace
from bikejax._charges import Charges
from bikejax._errors import MAX_CAPACITY, MAX_RATE, InputError
from bikejax._memory import must_fit
from bikejax.station import checks
from bikejax.station.invalid import harmless
from bikejax.station.patience import Patience
from bikejax.station.penalties import Penalties
from bikejax.station.stations import Stations, flattened

_RATE = f"Give expected arrivals in each interval, from 0 to {MAX_RATE:,}."
_CAPACITY = f"Give a whole number of docks, from 0 to {MAX_CAPACITY:,}."
_PENALTY = "Give a finite penalty, 0 or more."
_NEEDS_MINUTES = "It is a cost for each minute: pass minutes=, the length of an interval."
_PATIENCE = "Give the mean patience in minutes: 0 or more, or infinity."
# The arguments that make up `Stations.prices` and `Stations.patience`, in order, where they are given.
_PRICES = ("rental_penalty", "return_penalty", "rental_wait_penalty", "return_wait_penalty")
# Those that make up `Stations.charges`, where they change through the horizon or are for time.
_OF_TRIPS = ("Penalties.rental", "Penalties.returns")
_OF_TIME = ("Penalties.empty", "Penalties.full")
_BEHAVIOUR = ("patience", "returners' patience", "joining[0]", "joining[1]")


class _Argument(NamedTuple):
    """A value that was given, and the rule for it.

    Attributes:
        value: As the caller gave it.
        largest: Its upper limit, or None for any finite number.
        cure: What an error tells the caller to do.
        vector: Whether the last axis is the argument's own, and not an axis of stations.
        whole: Whether it is a count.
        stand_in: Its value at the station that stands in for an empty batch.
        name: What an error calls it, if that is not the name of its place in `Stations`.
    """

    value: Any
    largest: float | None
    cure: str
    vector: bool = False
    whole: bool = False
    stand_in: int = 0
    name: str | None = None

    def station_axes(self, array: AnyArray) -> tuple[int, ...]:
        return array.shape[:-1] if self.vector else array.shape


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
        "rentals": _Argument(rentals, MAX_RATE, _RATE, vector=True),
        "returns": _Argument(returns, MAX_RATE, _RATE, vector=True),
        "rental_penalty": _Argument(rental_penalty, None, _PENALTY),
        "return_penalty": _Argument(return_penalty, None, _PENALTY),
    }
    if penalties is not None:
        arguments |= _penalty_arguments(penalties, (rental_penalty, return_penalty), intervals, minutes is not None)
    if patience is not None:
        arguments |= _patience_arguments(patience)
    arrays = {name: checks.numeric(name, argument.value) for name, argument in arguments.items()}
    # The minutes and the capacity have no say in the precision.
    dtype = checks.float_dtype(*(argument.value for argument in arguments.values()))

    charges_for_time = minutes is not None and any(name in arguments for name in _OF_TIME)
    if patience is not None or charges_for_time:
        arguments["minutes"] = _minutes(minutes, intervals)
        arrays["minutes"] = arguments["minutes"].value
    arrays["capacity"] = checks.numeric("capacity", capacity)
    largest = _max_capacity(arrays["capacity"], max_capacity)
    cure = f"Give a whole number of docks, from 0 to max_capacity ({largest})."
    arguments["capacity"] = _Argument(capacity, largest, cure, whole=True)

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
        charges=_charges(flat),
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
    name: str, array: AnyArray, argument: _Argument, shape: tuple[int, ...], dtype: np.dtype
) -> tuple[AnyArray, Bool[AnyArray, " station"] | None]:
    """One argument with the stations on one axis and, if it is traced, the stations at which it is fine."""
    name = argument.name or name
    if argument.vector and not array.shape and name in _OF_TIME:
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


def _penalty_arguments(
    penalties: Penalties, flat_penalties: tuple[ArrayLike, ArrayLike], intervals: int, has_minutes: bool
) -> dict[str, _Argument]:
    """They replace the flat penalties. What is the same all day stays a price, for which the kernels are fastest."""
    if not isinstance(penalties, Penalties):
        raise InputError(f"penalties is {penalties!r}. Give a bikejax.Penalties, such as Penalties(rental=2).")
    if not all(_is_plain(penalty, 1) for penalty in flat_penalties):
        raise InputError("Give either penalties, or rental_penalty and return_penalty. Penalties holds both of those.")

    arguments = {}
    for name, price, value in zip(_OF_TRIPS, _PRICES, (penalties.rental, penalties.returns), strict=False):
        array = _by_interval(name, value, intervals)
        if array.shape[-1] == intervals > 1:
            arguments[price] = _Argument(0, None, _PENALTY)
            arguments[name] = _Argument(value, None, _PENALTY, vector=True)
        else:
            arguments[price] = _Argument(array[..., 0] if np.ndim(value) else value, None, _PENALTY, name=name)

    for name, value in zip(_OF_TIME, (penalties.empty, penalties.full), strict=True):
        array = _by_interval(name, value, intervals)
        if _is_plain(value, 0):
            continue
        # A cost for time cannot be counted without the minutes, so then only 0 is fine.
        largest, cure = (None, _PENALTY) if has_minutes else (0, _NEEDS_MINUTES)
        arguments[name] = _Argument(value, largest, cure, vector=True)
    return arguments


def _is_plain(value: Any, number: float) -> bool:
    """Whether it is that Python number, as a default is."""
    return type(value) in (int, float) and value == number


def _by_interval(name: str, value: ArrayLike, intervals: int) -> AnyArray:
    """With a last axis of one entry, or of one for each interval."""
    array = checks.numeric(name, value)
    array = namespace(array).atleast_1d(array)
    if array.shape[-1] not in (1, intervals):
        raise InputError(
            f"{name} has shape {array.shape}, and there are {intervals} intervals. Its last axis is the interval, "
            "so give a value for each station the shape (stations, 1)."
        )
    return array


def _charges(flat: dict[str, AnyArray]) -> Charges | None:
    """From the arguments as they were laid out."""
    refused_down, refused_up = (flat.get(name) for name in _OF_TRIPS)
    at_bottom, at_top = (_for_whole_intervals(flat.get(name), flat.get("minutes")) for name in _OF_TIME)
    charges = Charges(refused_down, refused_up, at_bottom, at_top)
    return None if all(charge is None for charge in charges) else charges


def _for_whole_intervals(a_minute: AnyArray | None, minutes: AnyArray | None) -> AnyArray | None:
    if a_minute is None or minutes is None:
        return None
    if is_traced(a_minute, minutes):
        return a_minute * minutes
    (product,) = empty_for_jax(1, minutes.shape, minutes.dtype)
    return np.multiply(a_minute, minutes, out=product)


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


def _minutes(minutes: ArrayLike | None, intervals: int) -> _Argument:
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
    return _Argument(lengths, None, "Give the length of an interval, above 0.", vector=True, stand_in=1)
