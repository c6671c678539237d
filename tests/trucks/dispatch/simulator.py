"""A day with trucks, one event at a time. It imports nothing from bikejax, and only asks a policy for its next stop.

Trucks start empty at the depot. A stop takes 2 minutes and 1 a bike, and a truck with no stop waits 10 minutes.
"""

import heapq

import numpy as np


def riders(rentals, returns, minutes, rng):
    """(minute, station, change) for each rider, in order."""
    events = []
    for change, rates in ((-1, rentals), (1, returns)):
        for (station, interval), count in np.ndenumerate(rng.poisson(rates)):
            events += [(minutes * (interval + rng.random()), station, change) for _ in range(count)]
    return sorted(events)


def by_thresholds(capacity, travel, size=25):
    def next_stop(minute, stock, at, load, taken):
        for station in np.argsort(travel[at + 1, 1:], kind="stable"):
            needs_bikes = stock[station] < 0.2 * capacity[station] and load > 0
            needs_docks = stock[station] > 0.8 * capacity[station] and load < size
            if (needs_bikes or needs_docks) and station not in taken:
                return station, capacity[station] // 2, 1.0
        return -1, -1, 0.0

    return next_stop


def lost_in_a_day(events, start, capacity, travel, trucks, next_stop, size=25, shift=(360, 1320)):
    stock = [int(bikes) for bikes in start]
    at = [-1] * trucks
    load = [0] * trucks
    orders = {}
    lost = 0
    waiting = list(reversed(events))
    clock = [(shift[0], truck) for truck in range(trucks)] + [(np.inf, None)]
    while True:
        minute, truck = heapq.heappop(clock)
        while waiting and waiting[-1][0] < minute:
            _, station, change = waiting.pop()
            if 0 <= stock[station] + change <= capacity[station]:
                stock[station] += change
            else:
                lost += 1
        if truck is None:
            return lost
        if minute > shift[1]:
            orders.pop(truck, None)
        elif truck in orders:
            station = at[truck]
            move = max(load[truck] - size, min(load[truck], orders.pop(truck) - stock[station]))
            stock[station] += move
            load[truck] -= move
            assert 0 <= stock[station] <= capacity[station]
            heapq.heappush(clock, (minute + 2 + abs(move), truck))
        else:
            taken = [at[other] for other in orders]
            station, leave, saving = next_stop(minute, np.array(stock), at[truck], load[truck], taken)
            if station < 0:
                heapq.heappush(clock, (minute + 10, truck))
                continue
            assert saving > 0
            assert station not in taken
            heapq.heappush(clock, (minute + travel[at[truck] + 1, station + 1] / 60, truck))
            at[truck] = station
            orders[truck] = leave
