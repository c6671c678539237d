"""The exact chain of all the stations' stocks together, for rides that take no time or never end."""

import itertools

import numpy as np
import scipy.linalg

MEASURES = "minutes", "lost_rentals", "lost_returns", "walked", "rode_on"


def expected(capacity, flows, walk, ride, start, longest_walk=10, lost_minutes=30):
    """Each measure over one interval. `flows` are `(origin, destination, trips)`, with -1 for no station."""
    states = list(itertools.product(*(range(docks + 1) for docks in capacity)))
    generator = np.zeros((len(states) + len(MEASURES),) * 2)

    def neighbours(station):
        return sorted(range(len(capacity)), key=lambda other: (other != station, walk[station][other]))

    for (row, state), (origin, destination, rate) in itertools.product(enumerate(states), flows):
        stock, count = list(state), dict.fromkeys(MEASURES, 0)
        if origin >= 0:
            found = [s for s in neighbours(origin) if stock[s] and walk[origin][s] <= longest_walk]
            if found:
                stock[found[0]] -= 1
                count.update(minutes=walk[origin][found[0]], walked=found[0] != origin)
            else:
                count.update(minutes=lost_minutes, lost_rentals=1)
        if destination >= 0 and not count["lost_rentals"]:
            found = [s for s in neighbours(destination) if stock[s] < capacity[s]]
            if not found:
                count.update(minutes=lost_minutes, lost_returns=1)
            else:
                stock[found[0]] += 1
                if found[0] != destination:
                    count["minutes"] += ride[destination][found[0]] + walk[found[0]][destination]
                    count["rode_on"] = 1
        generator[row, states.index(tuple(stock))] += rate
        generator[row, row] -= rate
        generator[row, len(states) :] += rate * np.array(list(count.values()))
    return dict(zip(MEASURES, scipy.linalg.expm(generator)[states.index(tuple(start)), len(states) :], strict=True))
