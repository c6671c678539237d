"""The published method's inner loop: a local search on simulated days, compiled by Numba and run on all cores."""

import numba
import numpy as np


@numba.njit(parallel=True)
def _minutes(stations, changes, riders, edges, start, capacity, order, walk, ride, longest_walk, lost_minutes):
    total = np.zeros(len(edges) - 1)
    for day in numba.prange(len(total)):
        stock, has_bike, minutes = start.copy(), np.ones(edges[day + 1] - edges[day], np.int8), 0.0
        for event in range(edges[day], edges[day + 1]):
            here, change = stations[event], changes[event] * has_bike[riders[event]]
            if 0 <= stock[here] + change <= capacity[here]:
                stock[here] += change
                continue
            cost, has_bike[riders[event]] = lost_minutes, 0
            for other in order[here]:
                if change < 0 and walk[here, other] > longest_walk:
                    break
                if 0 <= stock[other] + change <= capacity[other]:
                    stock[other] += change
                    cost = walk[here, other] if change < 0 else ride[here, other] + walk[other, here]
                    has_bike[riders[event]] = 1
                    break
            minutes += cost
        total[day] = minutes
    return total


def simulator(network, trips, days, seed=0):
    """A function from stocks to each day's minutes lost. The days are drawn once, with no trip from or to outside."""
    rng, drawn, opens = np.random.default_rng(seed), [], network.minutes.cumsum() - network.minutes
    for _ in range(days):
        flow = np.repeat(np.arange(len(trips)), rng.poisson(trips))
        start = opens[network.interval[flow]] + network.minutes[network.interval[flow]] * rng.random(len(flow))
        time = np.append(start, start + network.trip_minutes[flow])
        order = np.argsort(time, kind="stable")[: np.sum(time <= network.minutes.sum())]
        station = np.append(network.origin[flow], network.destination[flow])[order]
        drawn.append(
            (station, np.where(order < len(flow), -1, 1).astype(np.int8), (order % len(flow)).astype(np.int32))
        )
    events = [np.concatenate(field) for field in zip(*drawn, strict=True)]
    edges = np.cumsum([0, *(len(day[0]) for day in drawn)])
    rules = np.argsort(network.walk_minutes), network.walk_minutes, network.ride_minutes, network.walk
    return lambda stock: _minutes(
        *events, edges, np.array(stock, np.int32), network.capacity, *rules, network.lost_minutes
    )


def sweep(minutes, stock, capacity):
    """Tries one bike more and one fewer at each station in turn, and keeps what helps."""
    stock, best = np.array(stock), minutes(stock).mean()
    for station in range(len(stock)):
        for tried in stock[station] + np.array([1, -1]):
            if 0 <= tried <= capacity[station]:
                changed = np.where(np.arange(len(stock)) == station, tried, stock)
                if (cost := minutes(changed).mean()) < best:
                    stock, best = changed, cost
    return stock
