"""The exact chain of stations with classic and electric bikes, in SciPy. It imports nothing from bikejax."""

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import expm_multiply


def exact_losses(rentals, returns, capacity, switch, switch_penalty=0.3):
    """Lost trips by [station, classic, electric], from rates of the shape (station, type, interval)."""
    stocks = np.arange(max(capacity) + 1)
    fits = stocks[:, None] + stocks <= np.reshape(capacity, (-1, 1, 1))
    station, classic, electric = np.nonzero(fits)
    states = len(station)
    number = np.zeros(fits.shape, int)
    number[fits] = np.arange(states)
    has_dock = classic + electric < np.asarray(capacity)[station]
    has_classic = classic > 0
    has_electric = electric > 0
    # Where each event leads. One that cannot happen leads back to the same state.
    targets = [
        number[station, classic - has_classic, electric],
        number[station, classic, electric - has_electric],
        number[station, classic + has_dock, electric],
        number[station, classic, electric + has_dock],
    ]

    # The last entry stays at 1, and brings in the costs.
    cost = np.append(np.zeros(states), 1)
    for interval in reversed(range(rentals.shape[-1])):
        want_classic, want_electric = rentals[station, :, interval].T
        bring_classic, bring_electric = returns[station, :, interval].T
        to_classic = switch * want_electric * (has_classic & ~has_electric)
        to_electric = switch * want_classic * (has_electric & ~has_classic)
        missed = want_classic * ~has_classic + want_electric * ~has_electric
        lost = missed - (1 - switch_penalty) * (to_classic + to_electric) + (bring_classic + bring_electric) * ~has_dock
        rates = [want_classic + to_classic, want_electric + to_electric, bring_classic, bring_electric]
        entries = np.concatenate([*rates, -sum(rates), lost])
        rows = np.tile(np.arange(states), 6)
        columns = np.concatenate([*targets, np.arange(states), np.full(states, states)])
        generator = scipy.sparse.csr_array((entries, (rows, columns)), (states + 1, states + 1))
        cost = expm_multiply(generator, cost)
    table = np.full(fits.shape, np.inf)
    table[fits] = cost[:-1]
    return table


def judged(exact, capacity, classic, electric):
    """The trips lost at those stocks, and their share of the gain from half full to the optimum."""
    station = np.arange(len(exact))
    half = np.asarray(capacity) // 2
    half_full = exact[station, half - half // 2, half // 2].sum()
    best = exact.min(axis=(1, 2)).sum()
    lost = exact[station, classic, electric].sum()
    return lost, (half_full - lost) / (half_full - best)
