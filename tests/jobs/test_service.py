"""The fewest docks that serve a share of the riders, and the visits that make up for too few."""

import itertools

import numpy as np
import pytest

import bikejax
from tests import oracle
from tests.cities import all_day, places, warnings_of

MORNING = np.isin(np.arange(24), [7, 8, 9])
EVENING = np.isin(np.arange(24), [16, 17, 18])
RIDERS = {"even": (0.5, 0.5), "homes": (3 * MORNING, 2 * EVENING), "sink": (0.05, 1.0), "exit": (0.3, 0)}
RATES = {station: np.array([np.broadcast_to(side, 24) for side in sides]) for station, sides in RIDERS.items()}


def served(rates, docks):
    """By side and stock."""
    return 1 - oracle.losses(*rates, docks) / rates.sum(axis=-1, keepdims=True).clip(1e-9)


@pytest.mark.parametrize(("level", "module"), [(0.8, 1), (0.95, 1), (0.95, 4)])
def test_each_station_gets_the_fewest_docks_that_serve_both_kinds_of_rider(level, module):
    stations = places(RIDERS, capacity=10)
    result = bikejax.plan_capacity(all_day(**RIDERS), stations, service=level, module=module, max_capacity=40)
    sizes = [size for size in range(1, 41) if (size - 10) % module == 0]
    for row in result["capacity"].rows(named=True):
        rates = RATES[row["station_id"]]
        assert row["capacity"] == next(size for size in sizes if served(rates, size).min(axis=0).max() >= level)
        shares = served(rates, row["capacity"])[:, row["target"]]
        assert [row["rentals_served"], row["returns_served"]] == pytest.approx(shares, abs=1e-8)
        assert shares.min() >= level
    assert result["service"].is_empty()


def is_enough(rates, docks, hours, level):
    """With a visit at each of those hours, and any stocks."""
    stretches = [oracle.losses(*part, docks).T for part in np.split(rates, hours, axis=-1)]
    allowed = (1 - level) * rates.sum(axis=-1)
    return any((sum(losses) <= allowed).all() for losses in itertools.product(*stretches))


def test_a_station_that_no_size_can_fix_is_named_with_the_fewest_visits():
    riders = {"sink": RIDERS["sink"], "exit": RIDERS["exit"], "flood": (0, 50)}
    result = bikejax.plan_capacity(all_day(**riders), places(riders, capacity=5), service=0.9, max_capacity=10)
    short = {row["station_id"]: row for row in result["service"].rows(named=True)}
    assert list(short) == ["sink", "flood"]
    assert (short["sink"]["capacity"], short["sink"]["visits"], short["flood"]["visits"]) == (10, 2, None)
    assert is_enough(RATES["sink"], 10, [int(time[:2]) for time in short["sink"]["times"].split()], 0.9)
    assert not any(is_enough(RATES["sink"], 10, [hour], 0.9) for hour in range(1, 24))
    assert "sink (2 visits a day)" in warnings_of(result)
    assert "flood (no number of visits is enough)" in warnings_of(result)
