"""Drivers follow their sheets while riders come and go, one at a time. It imports nothing from bikejax.

A stop takes 2 minutes and 1 a bike, and a truck holds 25. Rates are for each half hour of a day that repeats.
"""

import numpy as np


def _ride(stocks, capacity, rentals, returns, since, until, rng):
    """Takes each run's stocks, of shape (copy, run), from its own `since` to its `until`. Returns the riders lost.

    The copies meet the same riders, who are thinned from a steady stream.
    """
    arrivals = rentals + returns
    fastest = arrivals.max() / 30
    clock = np.broadcast_to(since, stocks.shape[1]).astype(float)
    lost = np.zeros(stocks.shape)
    while fastest and (clock < until).any():
        clock += rng.exponential(1 / fastest, len(clock))
        interval = (clock // 30).astype(int) % 48
        draw = np.where(clock < until, rng.random(len(clock)) * fastest * 30, np.inf)
        wished = stocks + np.where(draw < rentals[interval], -1, draw < arrivals[interval])
        np.clip(wished, 0, capacity, out=stocks)
        lost += wished != stocks
    return lost


def trips_saved(routes, rentals, returns, capacity, stock, travel, leave, until, days, status=None):
    """The mean against no trucks. A sheet with `leave` is followed by that, and one without by its moves."""
    rng = np.random.default_rng(0)
    places = travel["from"].to_list()
    seconds = travel.drop("from").to_numpy()
    saved = 0.0
    for _, sheet in routes.group_by("truck", maintain_order=True):
        clock = np.full(days, float(leave))
        load = np.zeros(days, int)
        here = 0
        for call in sheet[1:-1].iter_rows(named=True):
            place = places.index(call["station_id"])
            station = place - 1
            clock += seconds[here, place] / 60
            own = capacity[station], rentals[station], returns[station]
            stocks = np.full((1, days), stock[station])
            _ride(stocks, *own, leave if status is None else status, clock, rng)
            (found,) = stocks
            wanted = call["leave"] if "leave" in call else np.clip(found + call["move"], 0, capacity[station])
            move = np.clip(wanted - found, load - 25, load)
            alone, served = _ride(np.stack([found, found + move]), *own, clock, until, rng)
            saved += (alone - served).mean()
            load -= move
            clock += 2 + abs(move)
            here = place
    return saved
