"""Independent computations in SciPy. They run forward in time and import nothing from bikejax."""

import decimal

import numpy as np
import scipy.linalg


def _integrate(steps):
    """Expected totals from each state, for a sequence of (down, up, cost rates) by state."""
    reach, total = None, 0
    for down, up, cost in steps:
        n, m = cost.shape
        block = np.zeros((n + m, n + m))
        block[:n, :n] = np.diag(down[1:], -1) + np.diag(up[:-1], 1) - np.diag(down + up)
        block[:n, n:] = cost
        step = scipy.linalg.expm(block)
        reach = np.eye(n) if reach is None else reach
        total, reach = total + reach @ step[:n, n:], reach @ step[:n, :n]
    return total.T, reach


def _plain(rentals, returns, capacity):
    stock = np.arange(capacity + 1)
    for rent, back in zip(rentals, returns, strict=True):
        yield rent * (stock > 0), back * (stock < capacity), np.c_[rent * (stock == 0), back * (stock == capacity)]


def losses(rentals, returns, capacity):
    """Lost rentals and lost returns, shape (2, capacity + 1)."""
    return _integrate(_plain(rentals, returns, capacity))[0]


def penalty(rentals, returns, capacity):
    return losses(rentals, returns, capacity).sum(axis=0)


def transition(rentals, returns, capacity):
    return _integrate(_plain(rentals, returns, capacity))[1]


def waiting(rentals, returns, capacity, minutes, joins, cut=60):
    """Lost rentals, lost returns and the two waits. `joins(side, ahead, relief a minute)` is a chance."""
    levels = np.arange(-cut, capacity + cut + 1)

    def steps():
        for rent, back in zip(rentals, returns, strict=True):
            stays = np.array([1.0 if x > 0 else joins(0, -x, back / minutes) for x in levels])
            docks = np.array([1.0 if x < capacity else joins(1, x - capacity, rent / minutes) for x in levels])
            stays[0] = docks[-1] = 0
            queues = np.maximum(-levels, 0), np.maximum(levels - capacity, 0)
            yield rent * stays, back * docks, np.c_[rent * (1 - stays), back * (1 - docks), np.c_[queues] * minutes]

    return _integrate(steps())[0][:, cut : cut + capacity + 1]


def exponential(*means):
    return lambda side, ahead, relief: np.exp(-(ahead + 1) / relief / means[side]) if relief * means[side] else 0.0


def replay(events, capacity, stock):
    """Lost rentals and lost returns of one sequence of -1 and 1."""
    lost = [0, 0]
    for event in events:
        if 0 <= stock + event <= capacity:
            stock += event
        else:
            lost[int(event > 0)] += 1
    return lost


def error(actual, expected):
    """The largest error, relative to the larger of 1 and the value."""
    expected = np.asarray(expected)
    return np.max(np.abs(np.asarray(actual, float) - expected) / np.maximum(1, np.abs(expected)))


def by_interval(rentals, returns, capacity):
    """For each interval: its transition matrix, and from each stock the lost rentals and returns and the two shares."""
    stock = np.arange(capacity + 1)
    for down, up, lost in _plain(rentals, returns, capacity):
        failures, moved = _integrate([(down, up, np.c_[lost, stock == 0, stock == capacity])])
        yield moved, failures


def charged_to_go(rentals, returns, capacity, charges):
    """The cost from each boundary and stock. `charges` has a row for each of the four failures of `by_interval`."""
    costs = [np.zeros(capacity + 1)]
    steps = zip(by_interval(rentals, returns, capacity), np.transpose(charges), strict=True)
    for (moved, failures), prices in reversed(list(steps)):
        costs.append(prices @ failures + moved @ costs[-1])
    return np.array(costs[::-1])


def log_chance(rentals, returns, capacity, stocks):
    """The log-likelihood by the plain Taylor series of the generator, in decimals of 400 digits."""
    with decimal.localcontext(prec=400):
        chances = None
        total = decimal.Decimal(0)
        for boundary, stock in enumerate(stocks):
            if chances is not None:
                chances = _in_decimals(chances, rentals[boundary - 1], returns[boundary - 1])
            if np.isnan(stock):
                continue
            if chances is not None:
                total += chances[int(stock)].ln()
            chances = [decimal.Decimal(int(level == stock)) for level in range(capacity + 1)]
        return float(total)


def _in_decimals(chances, rent, back):
    rent, back = decimal.Decimal(float(rent)), decimal.Decimal(float(back))
    term = np.array(chances, object)
    total = term.copy()
    order = 0
    while abs(term).max() > decimal.Decimal("1e-330"):
        order += 1
        net_up = back * term[:-1] - rent * term[1:]
        term = (np.append(0, net_up) - np.append(net_up, 0)) / decimal.Decimal(order)
        total += term
    return list(total)


def best_by_budget(cost_by_modules, modules):
    """The lowest total for each budget from 0. Each station has a cost for each number of modules that it may get."""
    best = [0.0] + [np.inf] * modules
    for costs in cost_by_modules:
        best = [
            min(best[budget - own] + cost for own, cost in enumerate(costs[: budget + 1]))
            for budget in range(modules + 1)
        ]
    return best
