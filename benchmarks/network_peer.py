"""The published method's inner loop: a local search on simulated days, compiled by Numba and run on all cores."""

# Numba's own random numbers, which each thread has for itself, go by NumPy's old names.
# ruff: noqa: NPY002

import numba
import numpy as np


@numba.njit(inline="always")
def _day(stations, changes, riders, start, capacity, order, walk, ride, longest_walk, lost_minutes):
    """The minutes lost in one day's sorted events."""
    stock, has_bike, minutes = start.copy(), np.ones(len(riders), np.int8), 0.0
    for event in range(len(riders)):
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
    return minutes


@numba.njit(parallel=True)
def _minutes(stations, changes, riders, edges, start, capacity, order, walk, ride, longest_walk, lost_minutes):
    total = np.zeros(len(edges) - 1)
    for day in numba.prange(len(total)):
        first, end = edges[day], edges[day + 1]
        total[day] = _day(
            stations[first:end],
            changes[first:end],
            riders[first:end],
            start,
            capacity,
            order,
            walk,
            ride,
            longest_walk,
            lost_minutes,
        )
    return total


@numba.njit(fastmath=True)
def _events(guide, so_far, origin, destination, opens, lengths, trip_minutes, horizon):
    """One day. A guide table finds each rider's flow in about one step, and a counting sort orders the events."""
    count = np.random.poisson(so_far[-1])
    flows, seconds = np.empty(count, np.int32), np.empty(2 * count, np.int32)
    places = np.zeros(60 * horizon + 3, np.int32)
    for rider in range(count):
        share = np.random.random()
        flow = guide[int(share * len(guide))]
        while so_far[flow] < share * so_far[-1]:
            flow += 1
        minute = opens[flow] + lengths[flow] * np.random.random()
        flows[rider], seconds[rider] = flow, int(60 * minute)
        seconds[count + rider] = int(60 * min(minute + trip_minutes[flow], horizon))
    for second in seconds:
        places[second + 1] += 1
    for second in range(1, len(places)):
        places[second] += places[second - 1]
    in_time = places[60 * horizon]
    stations, changes, riders = (
        np.empty(2 * count, np.int32),
        np.empty(2 * count, np.int8),
        np.empty(2 * count, np.int32),
    )
    for side, ends in enumerate((origin, destination)):
        for rider in range(count):
            second = seconds[side * count + rider]
            place = places[second]
            places[second] += 1
            stations[place], changes[place], riders[place] = ends[flows[rider]], 2 * side - 1, rider
    return stations[:in_time], changes[:in_time], riders[:in_time]


@numba.njit(parallel=True)
def _drawn_minutes(days, flows, start, capacity, order, walk, ride, longest_walk, lost_minutes):
    trips, origin, destination, opens, lengths, trip_minutes, horizon = flows
    so_far = np.cumsum(trips)
    guide, flow = np.empty(len(trips), np.int32), 0
    for slot in range(len(guide)):
        while so_far[flow] < slot / len(guide) * so_far[-1]:
            flow += 1
        guide[slot] = flow
    total = np.zeros(days)
    for day in numba.prange(days):
        np.random.seed(day)
        stations, changes, riders = _events(guide, so_far, origin, destination, opens, lengths, trip_minutes, horizon)
        total[day] = _day(stations, changes, riders, start, capacity, order, walk, ride, longest_walk, lost_minutes)
    return total


def _rules(network):
    walk = network.walk_minutes
    return network.capacity, np.argsort(walk), walk, network.ride_minutes, network.walk, network.lost_minutes


def drawn_and_followed(network, trips, stock, days):
    """Each day's minutes lost. Like `simulate_network`, it draws its own riders."""
    minutes = network.minutes
    times = (minutes.cumsum() - minutes)[network.interval], minutes[network.interval], network.trip_minutes
    flows = trips, network.origin, network.destination, *times, int(minutes.sum())
    return _drawn_minutes(days, flows, np.array(stock, np.int32), *_rules(network))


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
    rules = _rules(network)
    return lambda stock: _minutes(*events, edges, np.array(stock, np.int32), *rules)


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
