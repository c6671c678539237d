"""Days that follow one another, one event at a time. It imports nothing from bikejax, and only asks for next stops.

A renter who finds no bike fails and never arrives. A returner who finds no dock fails, and docks at the nearest station
with room. Each shift starts at the depot with the load that the truck had. A stop takes 2 minutes and 1 a bike, and a
truck with no stop waits 10 minutes.
"""

import heapq
from typing import NamedTuple

import numpy as np

DAY = 1440


class Town(NamedTuple):
    """The flows are by half hour. `walk` and `ride` are in minutes, and `travel` in seconds with the depot first."""

    capacity: np.ndarray
    origin: np.ndarray
    destination: np.ndarray
    interval: np.ndarray
    trips: np.ndarray
    walk: np.ndarray
    ride: np.ndarray
    travel: np.ndarray

    def rates(self):
        """The rentals and the returns by half hour."""
        rentals, returns = np.zeros((2, len(self.capacity), 48))
        np.add.at(rentals, (self.origin, self.interval), self.trips)
        later, share_after = np.divmod(self.ride[self.origin, self.destination] / 30, 1)
        for more, share in enumerate([1 - share_after, share_after]):
            np.add.at(returns, (self.destination, (self.interval + later.astype(int) + more) % 48), self.trips * share)
        return rentals, returns


class Trucks:
    def __init__(self, town, stock, count, next_stop, size, shift):
        self.town, self.stock, self.next_stop, self.size, self.shift = town, stock, next_stop, size, shift
        self.at = [-1] * count
        self.load = [0] * count
        self.orders = {}

    def act(self, truck, time):
        """Returns when that truck acts next."""
        minute = time % DAY
        if truck in self.orders:
            station = self.at[truck]
            wanted = self.orders.pop(truck) - self.stock[station]
            move = max(self.load[truck] - self.size, min(self.load[truck], wanted))
            self.stock[station] += move
            self.load[truck] -= move
            assert 0 <= self.stock[station] <= self.town.capacity[station]
            return time + 2 + abs(move)
        first, last = self.shift
        if not first <= minute < last:
            self.at[truck] = -1
            return time + (first - minute) % DAY
        taken = [self.at[other] for other in self.orders]
        station, leave, _ = self.next_stop(minute, np.array(self.stock), self.at[truck], self.load[truck], taken)
        drive = self.town.travel[self.at[truck] + 1, station + 1] / 60
        if station < 0 or minute + drive > last:
            return time + 10
        self.at[truck] = station
        self.orders[truck] = leave
        return time + drive


def failed_by_day(town, start, trucks, next_stop, days, seed=0, warm_up=4, size=25, shift=(360, 1320)):
    rng = np.random.default_rng(seed)
    stock = [int(bikes) for bikes in start]
    fleet = Trucks(town, stock, trucks, next_stop, size, shift)
    nearest = np.argsort(town.walk, axis=1, kind="stable").tolist()
    events = [(shift[0], "truck", truck, None) for truck in range(trucks)]
    failed = np.zeros(warm_up + days)
    for day in range(warm_up + days):
        flows = np.repeat(np.arange(len(town.trips)), rng.poisson(town.trips))
        times = day * DAY + 30 * (town.interval[flows] + rng.random(len(flows)))
        ends = zip(times.tolist(), town.origin[flows].tolist(), town.destination[flows].tolist(), strict=True)
        events += [(time, "rent", origin, destination) for time, origin, destination in ends]
        heapq.heapify(events)
        while events and events[0][0] < (day + 1) * DAY:
            time, what, where, destination = heapq.heappop(events)
            if what == "truck":
                heapq.heappush(events, (fleet.act(where, time), "truck", where, None))
            elif what == "rent" and stock[where] == 0:
                failed[day] += 1
            elif what == "rent":
                stock[where] -= 1
                heapq.heappush(events, (time + town.ride[where, destination], "return", destination, None))
            else:
                failed[day] += stock[where] == town.capacity[where]
                stock[next(other for other in (where, *nearest[where]) if stock[other] < town.capacity[other])] += 1
    return failed[warm_up:]
