"""What a station's failures cost, and how that becomes its prices and its charges."""

from __future__ import annotations

import dataclasses
from typing import Any

import jax
import numpy as np
from jaxtyping import ArrayLike

from bikejax._arrays import AnyArray, empty_for_jax, is_traced, namespace
from bikejax._charges import Charges
from bikejax._errors import InputError
from bikejax.station import checks
from bikejax.station.checks import Argument

PENALTY_CURE = "Give a finite penalty, 0 or more."
_NEEDS_MINUTES = "It is a cost for each minute: pass minutes=, the length of an interval."
# The names of the arguments that become charges, and of the flat prices that the first two replace.
_FOR_TRIPS = ("Penalties.rental", "Penalties.returns")
FOR_TIME = ("Penalties.empty", "Penalties.full")
_FLAT = ("rental_penalty", "return_penalty")


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Penalties:
    """The cost of each way in which a station can fail, by station and interval.

    Each field broadcasts against the rates, so its last axis is the interval. A value for each station has the shape
    `(stations, 1)`. `empty` and `full` need `minutes`, the length of an interval.

    Attributes:
        rental: For a renter who finds no bike.
        returns: For a returner who finds no dock.
        empty: For each minute with no bike.
        full: For each minute with no free dock.

    Example:
        >>> import bikejax
        >>> evening_counts = bikejax.Penalties(returns=[1.0, 3.0], full=[0.0, 0.1])
        >>> int(bikejax.penalty_curves([6.0, 1.0], [1.0, 4.0], 10, penalties=evening_counts, minutes=60).target)
        7
    """

    rental: ArrayLike = 1.0
    returns: ArrayLike = 1.0
    empty: ArrayLike = 0.0
    full: ArrayLike = 0.0


def penalty_arguments(
    penalties: Penalties, flat_penalties: tuple[ArrayLike, ArrayLike], intervals: int, has_minutes: bool
) -> dict[str, Argument]:
    """They replace the flat penalties. What is the same all day stays a price, for which the kernels are fastest."""
    if not isinstance(penalties, Penalties):
        raise InputError(f"penalties is {penalties!r}. Give a bikejax.Penalties, such as Penalties(rental=2).")
    if not all(_is_plain(penalty, 1) for penalty in flat_penalties):
        raise InputError("Give either penalties, or rental_penalty and return_penalty. Penalties holds both of those.")

    arguments = {}
    for name, price, value in zip(_FOR_TRIPS, _FLAT, (penalties.rental, penalties.returns), strict=True):
        array = _check_last_axis(name, value, intervals)
        if array.shape[-1] == intervals > 1:
            arguments[price] = Argument(0, None, PENALTY_CURE)
            arguments[name] = Argument(value, None, PENALTY_CURE, vector=True)
        else:
            arguments[price] = Argument(array[..., 0] if np.ndim(value) else value, None, PENALTY_CURE, name=name)

    for name, value in zip(FOR_TIME, (penalties.empty, penalties.full), strict=True):
        if _is_plain(value, 0):
            continue
        _check_last_axis(name, value, intervals)
        # A cost for time cannot be counted without the minutes, so then only 0 is fine.
        largest, cure = (None, PENALTY_CURE) if has_minutes else (0, _NEEDS_MINUTES)
        arguments[name] = Argument(value, largest, cure, vector=True, may_be_scalar=True)
    return arguments


def _is_plain(value: Any, number: float) -> bool:
    """Whether it is that Python number, as a default is."""
    return type(value) in (int, float) and value == number


def _check_last_axis(name: str, value: ArrayLike, intervals: int) -> AnyArray:
    """The value with a last axis, which must have one entry, or one for each interval."""
    array = checks.numeric(name, value)
    array = namespace(array).atleast_1d(array)
    if array.shape[-1] not in (1, intervals):
        raise InputError(
            f"{name} has shape {array.shape}, and there are {intervals} intervals. Its last axis is the interval, "
            "so give a value for each station the shape (stations, 1)."
        )
    return array


def charges_of(flat: dict[str, AnyArray]) -> Charges | None:
    """From the arguments as they were laid out."""
    refused_down, refused_up = (flat.get(name) for name in _FOR_TRIPS)
    at_bottom, at_top = (_for_whole_intervals(flat.get(name), flat.get("minutes")) for name in FOR_TIME)
    charges = Charges(refused_down, refused_up, at_bottom, at_top)
    return None if all(charge is None for charge in charges) else charges


def _for_whole_intervals(a_minute: AnyArray | None, minutes: AnyArray | None) -> AnyArray | None:
    if a_minute is None or minutes is None:
        return None
    if is_traced(a_minute, minutes):
        return a_minute * minutes
    (product,) = empty_for_jax(1, minutes.shape, minutes.dtype)
    return np.multiply(a_minute, minutes, out=product)
