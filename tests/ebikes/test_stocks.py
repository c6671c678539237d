"""Stocks of two types within a city's limits, against trying every choice. All data is synthetic."""

import itertools

import numpy as np
import pytest

import bikejax
from bikejax.ebikes.stocks import Limits, Mix, Parts, best_mix

DOCKS = 4
STOCKS = [(total, electric) for total in range(DOCKS + 1) for electric in range(total + 1)]
CHOICES = Mix(*np.moveaxis(np.array(list(itertools.product(STOCKS, repeat=4))), -1, 0))


def random_parts(rng):
    rentals, returns = rng.uniform(0, 1.5, (2, 2, 4, 3))
    together = bikejax.penalty_curves(rentals.sum(axis=0), returns.sum(axis=0), DOCKS, rental_penalty=0.3).penalty
    classic, electric = np.asarray(bikejax.penalty_curves(rentals, returns, DOCKS).lost_rentals)
    return Parts(np.asarray(together), classic, electric, 0.7)


def cost(parts, stock, now, price_of_stop):
    station = np.arange(4)
    by_type = parts.classic[station, stock.classic] + parts.electric[station, stock.electric]
    is_stop = (stock.total != now.total) | (stock.electric != now.electric)
    return (parts.together[station, stock.total] + parts.share * by_type + price_of_stop * is_stop).sum(axis=-1)


@pytest.mark.parametrize("price_of_stop", [0, 0.3])
def test_stops_conserve_each_type_and_get_nearly_all_that_can_be_had(price_of_stop):
    gained = possible = 0
    for seed in range(30):
        rng = np.random.default_rng(seed)
        parts = random_parts(rng)
        now = Mix(*np.array(STOCKS)[rng.integers(len(STOCKS), size=4)].T)
        bikes, ebikes = now.total.sum(), now.electric.sum()
        stock = best_mix(parts, Limits((bikes, bikes), (ebikes, ebikes)), now, price_of_stop)
        assert (stock.total.sum(), stock.electric.sum()) == (bikes, ebikes)
        allowed = (CHOICES.total.sum(axis=1) == bikes) & (CHOICES.electric.sum(axis=1) == ebikes)
        before = cost(parts, now, now, 0)
        gained += before - cost(parts, stock, now, price_of_stop)
        possible += before - cost(parts, CHOICES, now, price_of_stop)[allowed].min()
    assert 0.97 * possible <= gained <= possible + 1e-9


@pytest.mark.parametrize("fleet", [(0, np.inf), (7, 7)])
def test_targets_keep_to_the_e_bikes_that_there_are(fleet):
    for seed in range(20):
        parts = random_parts(np.random.default_rng(seed))
        most = seed % 5
        stock = best_mix(parts, Limits(fleet, (0, most)))
        bikes = CHOICES.total.sum(axis=1)
        allowed = (CHOICES.electric.sum(axis=1) <= most) & (fleet[0] <= bikes) & (bikes <= fleet[1])
        assert stock.electric.sum() <= most
        assert fleet[0] <= stock.total.sum() <= fleet[1]
        assert cost(parts, stock, stock, 0) == pytest.approx(cost(parts, CHOICES, stock, 0)[allowed].min(), rel=0.005)
