"""The compiled values and overflow against their definitions. All data is synthetic."""

import functools

import numpy as np
import pytest

import bikejax
from bikejax.station.arguments import check_stations
from bikejax.trucks.dispatch import links, visit_kernels
from bikejax.trucks.dispatch.compiled import overflow
from bikejax.trucks.dispatch.compiled.visits import CompiledVisits
from bikejax.trucks.dispatch.day import SteppedDay
from bikejax.trucks.dispatch.offers import Midnight, Offers, Surcharges, first_columns
from tests.chain.test_native import LANES, assert_close, small_city

STEPS = 20


def readings(visits, dtype):
    """With fines, stations that get no truck, steps with no offer, and a bike that is worth more than its minute."""
    rng = np.random.default_rng(0)
    *rates, capacity = small_city(dtype)
    rentals, returns = (np.tile(by_interval / 2, STEPS // 4) for by_interval in rates)
    penalties = bikejax.Penalties(*rng.uniform(0.2, 1.5, (4, LANES, STEPS)).astype(dtype))
    stations = check_stations(rentals, returns, capacity, penalties=penalties, minutes=0.5)
    day = SteppedDay(stations, np.arange(STEPS + 1.0), served=np.arange(LANES) % 7 != 6)

    chance, coming, handling, bike_price, rent = rng.uniform(0.01, [[0.9], [0.5], [0.1], [0.3], [0.02]], (5, STEPS))
    offers = Offers(chance * (np.arange(STEPS) % 5 > 0), coming, handling - bike_price, handling + bike_price, rent)
    fits = np.arange(capacity.max() + 1) <= capacity[:, None]
    cost, weight = fits * rng.random((2, *fits.shape))
    midnight = Midnight(cost, weight / weight.sum(axis=-1, keepdims=True))
    surcharges = Surcharges(bike_price, rng.random((2, LANES, STEPS)))

    repeating = day._replace(repeats=True)
    found = {"round": visits.once_round(repeating, offers, midnight), "bought": visits.purchases(day, offers)}
    for name, own_day in {"ends": day, "repeats": repeating}.items():
        values, best = visits.priced_values(own_day, offers, midnight, surcharges)
        found[name] = values, np.take_along_axis(values[:-1], first_columns(day)[:-1] + best, axis=-1)
    return found


@functools.cache
def by_jax():
    return readings(visit_kernels, np.float64)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-8), (np.float32, 1e-3)])
def test_the_compiled_visits_equal_jaxs(instruction_set, dtype, tolerance):
    assert by_jax()["bought"].picks.sum() > 1 < by_jax()["bought"].drops.sum()
    assert_close(readings(CompiledVisits(instruction_set), dtype), by_jax(), tolerance)


@pytest.mark.parametrize("stations", [1, 2, 30])
def test_the_compiled_overflow_equals_numpys(instruction_set, stations):
    rng = np.random.default_rng(stations)
    neighbours = links._nearest(rng.random((stations, stations)))
    by_step = rng.random((3, stations, 7))
    assert_close(overflow.ridden_on(neighbours, *by_step), links._ridden_on(neighbours, *by_step), 1e-12)
