"""A batch of stations on one axis, and the way back to the caller's shape."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import jax
import numpy as np
from jaxtyping import ArrayLike, Bool, Float, Int

from bikejax._arrays import AnyArray, along_first_axis, along_last_axis, is_traced, namespace, take
from bikejax._charges import Charges
from bikejax._errors import InputError
from bikejax.station import checks
from bikejax.station.invalid import blanked


def _static(default: Any = dataclasses.MISSING) -> Any:
    return dataclasses.field(default=default, metadata={"static": True})


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Stations:
    """Stations on one axis. An empty batch has one that stands in, so that no kernel meets an axis of length 0.

    Attributes:
        rentals: The expected renters in each interval.
        returns: The expected returners.
        minutes: With patience, the length of each interval.
        capacity: The docks.
        prices: For a lost rental and a lost return, and with patience for a minute's wait by each.
        patience: For renters and for returners: a mean each, or a table each of the chances of joining a queue.
        valid: False where traced input was bad. Such a station holds harmless numbers.
        shape: The axes of stations that the caller gave.
        max_capacity: The last stock on the curves.
        queues: The longest queues of renters and of returners, once those are settled.
        charges: The penalties that change through the horizon, or that are for time. They add to the prices.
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
    charges: Charges | None = None

    def __len__(self) -> int:
        return len(self.capacity)

    @property
    def intervals(self) -> int:
        return self.rentals.shape[-1]

    @property
    def dearest_lost_user(self) -> Float[AnyArray, " station"]:
        """A bound on the penalty for one lost rental or lost return."""
        xp = namespace(self)
        charges = self.charges or Charges()
        dearest = xp.maximum(*self.prices[:2])
        for charge in (charges.refused_down, charges.refused_up):
            if charge is not None:
                dearest = dearest + charge.max(axis=-1)
        return dearest

    @property
    def most_for_time(self) -> Float[AnyArray, " station"] | float:
        """The penalty for being both empty and full through the whole horizon."""
        charges = self.charges or Charges()
        return sum(charge.sum(axis=-1) for charge in (charges.at_bottom, charges.at_top) if charge is not None)

    def select(self, rows: Int[np.ndarray, " row"]) -> Stations:
        return dataclasses.replace(take(self, rows), shape=rows.shape)

    def with_capacity(self, capacity: Int[AnyArray, " station"], largest: int) -> Stations:
        return dataclasses.replace(self, capacity=capacity, max_capacity=largest)

    def with_queues(self, renters: int, returners: int) -> Stations:
        return dataclasses.replace(self, queues=(renters, returners))

    def per_station(self, name: str, value: ArrayLike) -> AnyArray:
        """One more argument, laid out like the others."""
        array = checks.numeric(name, value)
        if checks.broadcast({"the stations": self.shape, name: array.shape}) != self.shape:
            raise InputError(f"{name} has shape {array.shape}. Give one value, or shape {self.shape}.")
        return flattened(array, self.shape)

    def valid_where(self, fine: Bool[AnyArray, " station"]) -> Stations:
        return dataclasses.replace(self, valid=self.valid & fine)

    def restore(self, values: Float[AnyArray, "station ..."]) -> Float[AnyArray, "..."]:
        """Results in the caller's shape, with NaN (or -1 in place of an integer) for invalid stations."""
        values = blanked(self.valid, values, self)
        if 0 in self.shape:
            # This drops the station that stood in.
            values = values[:0]
        return values.reshape(self.shape + values.shape[1:])

    def restore_curves(self, values: Float[AnyArray, "station ... stock"]) -> Float[AnyArray, "... stock"]:
        """`restore`, with infinity past each station's capacity. A NumPy array is changed in place."""
        capacity = along_first_axis(self.capacity, values.ndim)
        stock = along_last_axis(np.arange(values.shape[-1], dtype=np.int32), values.ndim)
        is_known = not is_traced(values, capacity)
        # A kernel pads its curves whole or not at all.
        if is_known and np.isposinf(np.asarray(values)[self.capacity < values.shape[-1] - 1, ..., -1]).all():
            return self.restore(values)
        if is_known and isinstance(values, np.ndarray) and values.flags.writeable:
            np.copyto(values, np.inf, where=stock > capacity)
        else:
            values = namespace(values, capacity).where(stock <= capacity, values, np.inf)
        return self.restore(values)


def flattened(
    array: AnyArray | np.generic, shape: tuple[int, ...], own: tuple[int, ...] = (), stand_in: int = 0
) -> AnyArray:
    """Broadcast to the stations' `shape` and its `own` last axes, with the stations on one axis."""
    if 0 in shape:
        return np.full((1, *own), stand_in, array.dtype)
    return namespace(array).broadcast_to(array, shape + own).reshape(math.prod(shape), *own)
