"""What each stop that was made saved, by the chain."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from bikejax.city.arrays import solved_docks
from bikejax.city.today import CityDay
from bikejax.io.stored.dispatch_records import OrderRecord, OrderState
from bikejax.station.arguments import check_stations
from bikejax.station.results import pick
from bikejax.station.solving import solve_penalty
from bikejax.time.instants import Instant

# So an evening's stop is credited with the next morning's rush.
LOOKS_AHEAD_MINUTES = 12 * 60
_STEP_MINUTES = 10


def trips_saved(day: CityDay, opening: Instant, orders: Sequence[OrderRecord]) -> Float[np.ndarray, " order"]:
    """The trips that a station would have lost without the move, less those with it, until its next stop.

    The `orders` are in the order of their answers. It is NaN for one that was not done, or whose station is unknown.
    """
    row_of = {station: row for row, station in enumerate(day.city.ids)}
    saved = np.full(len(orders), np.nan)
    stops = []
    next_stop_at: dict[int, float] = {}
    for number, order in reversed(list(enumerate(orders))):
        if order.state != OrderState.DONE or order.closed is None or order.station_id not in row_of:
            continue
        row = row_of[order.station_id]
        minute = order.closed.minutes_since(opening)
        stops.append((number, row, order.stock_after, order.moved, minute, next_stop_at.get(row, np.inf)))
        next_stop_at[row] = minute
    if not stops:
        return saved

    numbers, rows, after, moved, begin, end = map(np.array, zip(*stops, strict=True))
    steps = np.arange(0, LOOKS_AHEAD_MINUTES + 1, _STEP_MINUTES)
    minutes = np.minimum(begin[:, None] + steps, end[:, None])
    rentals, returns = day.riders(opening, 0, minutes.max()).between(rows, minutes)
    docks = solved_docks(day.city)[rows]
    lost = np.asarray(solve_penalty(check_stations(rentals, returns, docks)))
    saved[numbers] = pick(lost, (after - moved).clip(0, docks)) - pick(lost, after.clip(0, docks))
    return saved
