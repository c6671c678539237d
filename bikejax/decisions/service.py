"""Serving a given share of a station's renters, and of its returners."""

from __future__ import annotations

import numpy as np
from jaxtyping import Float, Int

from bikejax._arrays import TIE
from bikejax.station.arguments import check_stations
from bikejax.station.timeline import costs_by_stock

# Two limits must be met at once. The search weighs them against each other in so many ways.
_WEIGHTINGS = 21

_Rates = Float[np.ndarray, "2 interval"]


def share_served(lost: Float[np.ndarray, "..."], riders: Float[np.ndarray, "..."]) -> Float[np.ndarray, "..."]:
    """Where nobody comes, all are served."""
    return 1 - (lost / np.where(riders > 0, riders, np.inf)).clip(0, 1)


def fewest_visits(
    rates: _Rates, capacity: int, level: float, times: Int[np.ndarray, " time"], max_capacity: int
) -> list[int] | None:
    """The boundaries at which to reset a station, so that it serves that share of both kinds of rider.

    `times` are those to choose from, after the horizon's first and before its last. It is None if all are too few.
    """
    allowed = np.maximum((1 - level) * rates.sum(axis=-1), TIE)
    # Each loss as a share of what is allowed, between any two times and from each stock.
    by_stock = _losses_between(rates, capacity, times, max_capacity) / allowed[:, None, None, None]
    on_rentals = np.linspace(0, 1, _WEIGHTINGS)
    weights = np.stack([on_rentals, 1 - on_rentals], axis=-1)
    stock = np.tensordot(weights, by_stock, 1).argmin(axis=-1)
    start, end = np.indices(stock.shape[1:])
    by_stretch = by_stock[:, start, end, stock]
    cost = np.where(start < end, np.einsum("ws,swab->wab", weights, by_stretch), np.inf)

    # For each weighting, the cheapest stretches that reach each time: their cost, their losses, and where they began.
    weighting = np.arange(_WEIGHTINGS)[:, None]
    reached = cost[:, 0]
    losses = by_stretch[:, :, 0]
    came_from = []
    for _ in times[1:-1]:
        onward = reached[:, :, None] + cost
        last_visit = onward.argmin(axis=1)
        reached = onward.min(axis=1)
        losses = losses[:, weighting, last_visit] + by_stretch[:, weighting, last_visit, end[0]]
        came_from.append(last_visit)
        worse_loss = losses[:, :, -1].max(axis=0)
        if worse_loss.min() <= 1:
            return _visits_along([step[worse_loss.argmin()] for step in came_from], times)
    return None


def _losses_between(
    rates: _Rates, capacity: int, times: Int[np.ndarray, " time"], max_capacity: int
) -> Float[np.ndarray, "2 start end stock"]:
    """Lost rentals, and lost returns. A horizon that ends early is one whose later rates are 0."""
    is_before_end = np.arange(rates.shape[-1]) < times[:, None]
    rentals, returns = rates[:, None] * is_before_end
    of_rentals, of_returns = np.eye(2)[:, :, None]
    stations = check_stations(rentals, returns, capacity, of_rentals, of_returns, max_capacity=max_capacity)
    by_end = np.asarray(costs_by_stock(stations))
    return by_end[:, :, times, : capacity + 1].swapaxes(1, 2)


def _visits_along(came_from: list[Int[np.ndarray, " time"]], times: Int[np.ndarray, " time"]) -> list[int]:
    visits = []
    place = len(times) - 1
    for step in reversed(came_from):
        place = step[place]
        visits.append(int(times[place]))
    return visits[::-1]
