"""The best single visit during the day."""

from __future__ import annotations

import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from bikejax._arrays import namespace, to_jax
from bikejax.station.arguments import check_stations, check_stock
from bikejax.station.patience import Patience
from bikejax.station.penalties import Penalties
from bikejax.station.results import TIE, best_stock, pick, result
from bikejax.station.solving import solve_penalty, with_queues
from bikejax.station.stations import Stations
from bikejax.station.timeline import outlook


@result
class Visit:
    """When a truck would help each station most.

    Attributes:
        interval: The visit is at the start of this interval, counted from 0. Of tied times, the earliest.
        stock: The stock to leave, whatever the truck finds.
        saving: The expected penalty that the visit saves.
        by_interval: The saving from a visit at the start of each interval.
    """

    interval: Int[Array, "..."]
    stock: Int[Array, "..."]
    saving: Float[Array, "..."]
    by_interval: Float[Array, "... interval"]


def best_visit(
    rentals: Float[ArrayLike, "... interval"],
    returns: Float[ArrayLike, "... interval"],
    capacity: ArrayLike,
    stock: ArrayLike | None = None,
    *,
    rental_penalty: ArrayLike = 1.0,
    return_penalty: ArrayLike = 1.0,
    penalties: Penalties | None = None,
    patience: Patience | None = None,
    minutes: ArrayLike | None = None,
    max_capacity: int | None = None,
) -> Visit:
    """The time, fixed in advance, at which resetting each station saves most, when it starts from `stock`.

    The saving is the expected cost-to-go at that time less the lowest cost-to-go. A reset serves anyone who is
    waiting. `stock` defaults to the target, and the other arguments are `penalty_curves`'s.

    Example:
        >>> import bikejax
        >>> visit = bikejax.best_visit([8.0, 8.0, 1.0], [1.0, 1.0, 1.0], capacity=10)
        >>> int(visit.interval), int(visit.stock)
        (1, 10)
    """
    stations = check_stations(
        rentals, returns, capacity, rental_penalty, return_penalty, patience, minutes, max_capacity, penalties
    )
    return with_queues(stations, lambda settled: visit_from(settled, stock))


def visit_from(
    stations: Stations, stock: ArrayLike | None, boundaries: Int[np.ndarray, " boundary"] | None = None
) -> Visit:
    """With `boundaries`, only those count as the ends of intervals."""
    if stock is None:
        stock = best_stock(solve_penalty(stations))
    stations, start = check_stock(stations, stock)
    day = outlook(stations, start, boundaries)
    xp = namespace(day)
    by_boundary = xp.asarray(day.remaining - day.after_reset)
    # A visit at the end of the horizon would save nothing.
    by_interval = xp.maximum(by_boundary[:, :-1], 0)
    tied = by_interval >= by_interval.max(axis=-1, keepdims=True) - TIE
    earliest = tied.argmax(axis=-1).astype(np.int32)
    fields = {
        "interval": earliest,
        "stock": pick(day.reset_to, earliest).astype(np.int32),
        "saving": pick(by_interval, earliest),
        "by_interval": by_interval,
    }
    return Visit(**to_jax({name: stations.restore(field) for name, field in fields.items()}))
