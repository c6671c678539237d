"""The way into the mean field: checks of the arguments, and stocks as distributions."""

from __future__ import annotations

import jax
import numpy as np
from jaxtyping import ArrayLike, Bool, Float, Int

from bikejax._arrays import AnyArray, as_array, is_traced, namespace
from bikejax._errors import InputError
from bikejax.networks.layout import layout_of
from bikejax.networks.mean_field import mean_field
from bikejax.networks.network import Network, NetworkLosses, check_trips
from bikejax.station import checks
from bikejax.station.distribution import are_chances
from bikejax.station.invalid import blanked, harmless


def _as_distribution(
    stock: Float[AnyArray, " station"], capacity: Int[np.ndarray, " station"]
) -> Float[AnyArray, "station stock"]:
    """A mix of the two nearest whole stocks. At a whole one, the slope is toward one more bike, if that fits."""
    xp = namespace(stock)
    levels = np.arange(capacity.max() + 1, dtype=stock.dtype)[None]
    one_short_of_full = (capacity - 1).clip(0).astype(stock.dtype)
    lower = xp.minimum(xp.floor(stock), one_short_of_full)[:, None]
    chance_of_upper = xp.where(capacity[:, None] > 0, stock[:, None] - lower, 0)
    at_upper = xp.where(levels == lower + 1, chance_of_upper, 0)
    return xp.where(levels == lower, 1 - chance_of_upper, at_upper)


def _check_start(
    stock: Float[AnyArray, "station *stock"], capacity: Int[np.ndarray, " station"]
) -> Bool[AnyArray, "station *stock"]:
    """Returns where the stocks are fine. Known values that are not raise an error."""
    as_bikes = capacity.shape
    as_chances = (len(capacity), int(capacity.max()) + 1)
    if stock.shape == as_bikes:
        return checks.within("stock", stock, capacity.astype(stock.dtype), "Give from 0 to the station's docks.")
    if stock.shape != as_chances:
        raise InputError(f"stock has shape {stock.shape}. Give bikes, of shape {as_bikes}, or chances, {as_chances}.")

    return are_chances("stock", stock, capacity)


def _safe(values: AnyArray, fine: AnyArray) -> AnyArray:
    """Known values have passed their checks. Bad traced ones must not stall the kernel."""
    return harmless(fine, values) if is_traced(values) else values


def network_losses(
    network: Network, trips: Float[ArrayLike, " flow"], stock: Float[ArrayLike, "station *stock"]
) -> NetworkLosses:
    """The expected losses by the mean field, which is approximate. It composes with `jit`, `vmap` and `grad`.

    One bad traced number makes every station's result NaN, since each depends on the others.

    Args:
        network: The stations and their flows.
        trips: The expected riders of each flow.
        stock: The bikes at the start. A fraction is a mix of two stocks. Or, with a second axis, the chance of each
            stock: the gradient by that is every station's curve, with its effect on the others.

    Example:
        >>> import bikejax
        >>> network = bikejax.Network([5, 5], [0], [1], [0], walk_minutes=4, ride_minutes=60, minutes=60)
        >>> losses = bikejax.network_losses(network, trips=[2.0], stock=[0, 5])
        >>> print(f"{losses.walked[0]:.2f} walk, and {losses.lost_rentals[0]:.2f} are lost")
        1.98 walk, and 0.02 are lost
    """
    rates, fine_trips = check_trips(network, trips)
    dtype = checks.float_dtype(trips, stock)
    rates = rates.astype(dtype)
    start = checks.numeric("stock", stock).astype(dtype)
    fine_start = _check_start(start, network.capacity)

    chances = _safe(start, fine_start)
    if start.ndim == 1:
        chances = _as_distribution(chances, network.capacity)
    layout = layout_of(network, dtype)
    losses = mean_field(layout, layout.by_slot(_safe(rates, fine_trips)), chances)
    valid = as_array(fine_trips.all() & fine_start.all())
    return jax.tree.map(lambda field: blanked(valid, field, (rates, start)), losses)
