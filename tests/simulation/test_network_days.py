import math

import numpy as np
import pytest

import bikejax
from bikejax import InputError, Network
from tests.networks import joint_chain

pytestmark = pytest.mark.usefixtures("either_path")

# No two times are equal, so that a wrong direction shows.
WALK = np.array([[0, 4, 9], [5, 0, 12], [14, 7, 0.0]])
RIDE = np.array([[0, 1.5, 3], [2, 0, 4.5], [6, 2.5, 0]])


def assert_agrees(by_day, exact):
    by_day = np.asarray(by_day)
    assert by_day.mean() == pytest.approx(exact, abs=4 * by_day.std() / math.sqrt(len(by_day)))


def test_three_stations_against_their_joint_chain():
    capacity, start = [2, 1, 2], [1, 1, 0]
    flows = [(0, 1, 3.0), (1, 2, 1.0), (2, 0, 2.0), (2, 2, 0.5), (0, -1, 2.0), (-1, 2, 3.0)]
    origin, destination, trips = zip(*flows, strict=True)
    network = Network(capacity, origin, destination, 0, WALK, RIDE, minutes=60, trip_minutes=0)
    days = bikejax.simulate_network(network, trips, start, days=4000)
    for measure, exact in joint_chain.expected(capacity, flows, WALK, RIDE, start).items():
        assert exact > 0.05
        assert_agrees(getattr(days, measure).sum(axis=-1), exact)


def test_a_ride_takes_the_time_between_the_wanted_stations():
    """Everybody walks from 0 to 1 for a bike. Those who start in the first 15 minutes reach 2, and ride on to 1."""
    ride = RIDE + 42 * np.eye(3, k=2)
    network = Network([0, 60, 0], [0], [2], [0], WALK, ride, minutes=60)
    days = bikejax.simulate_network(network, [8.0], [0, 50, 0], days=1000)
    assert_agrees(days.walked[:, 0], 8)
    assert_agrees(days.rode_on[:, 2], 2)
    np.testing.assert_allclose(days.minutes.sum(axis=-1), 4 * days.walked[:, 0] + (2.5 + 12) * days.rode_on[:, 2])
    assert ((days.stock + days.riding).sum(axis=-1) == 50).all()


def test_a_returner_goes_as_far_as_it_takes_and_no_further():
    place = np.arange(100.0)
    distance = abs(place[:, None] - place[None])
    network = Network(1 + 0 * place, [-1], [0], [0], distance, distance / 2)
    days = bikejax.simulate_network(network, [50.0], 1 * (place < 98), days=3)
    assert days.rode_on[:, 0].tolist() == [2] * 3
    assert (days.lost_returns[:, 0] > 20).all()
    np.testing.assert_allclose(days.minutes[:, 0], 1.5 * (98 + 99) + 30 * days.lost_returns[:, 0])


def test_each_flow_is_drawn_at_its_own_rate_and_time():
    """Each flow ends at a station of its own. Those of the second half hour take too long to arrive."""
    rng = np.random.default_rng(0)
    trips = rng.gamma(0.4, 10, 40) * (rng.random(40) > 0.2)
    flows = np.arange(40)
    network = Network([999] + [500] * 40, 0 * flows, 1 + flows, flows % 2, 1, 1, trip_minutes=30)
    days = bikejax.simulate_network(network, trips, [999] + [0] * 40, days=500)
    arrived, riding = (np.asarray(field)[:, 1:].mean(axis=0) for field in (days.stock, days.riding))
    assert (abs(arrived + riding - trips) <= 4 * np.sqrt(trips / 500)).all()
    assert not arrived[1::2].any()
    assert not riding[::2].any()


def test_a_crowd_keeps_its_order():
    """Bikes come and go at equal rates at a station of one dock, so half of each side is turned away."""
    network = Network([1], [0, -1], [-1, 0], 0, 0, 0, minutes=[1, 1439])
    days = bikejax.simulate_network(network, [20_000.0, 20_000.0], [1], days=10)
    assert float(days.lost_rentals.mean()) == pytest.approx(10_000, rel=0.015)


def test_plans_meet_the_same_riders():
    network, trips = Network([3, 2, 4], [0, 1, 2], [1, 2, 0], [0, 1, 1], WALK, RIDE), [5.0, 4.0, 3.0]
    both = bikejax.simulate_network(network, trips, [[0, 0, 4], [3, 1, 0]], days=20, seed=3).minutes
    np.testing.assert_array_equal(
        bikejax.simulate_network(network, trips, [3, 1, 0], days=12, seed=3).minutes, both[1, :12]
    )
    assert (bikejax.simulate_network(network, trips, [3, 1, 0], days=20).minutes != both[1]).any()
    assert not bikejax.simulate_network(network, [0, 0, 0], [0, 0, 0], days=2).minutes.any()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"origin": [3]}, r"origin\[0\] is 3"),
        ({"destination": [0, 1]}, "destination has shape"),
        ({"capacity": []}, "no stations"),
        ({"walk_minutes": -WALK}, r"walk_minutes\[0, 1\] is -4"),
        ({"ride_minutes": RIDE * np.nan}, "is nan"),
        ({"interval": [2], "minutes": [30, 30]}, r"interval\[0\] is 2"),
        ({"minutes": 7.5}, "whole minutes"),
        ({"lost_minutes": np.inf}, "lost_minutes is inf"),
        ({"trips": [-1]}, r"trips\[0\] is -1"),
        ({"stock": [3, 0, 0]}, r"stock\[0\] is 3"),
        ({"stock": [0, 0]}, "one for each of the 3"),
    ],
)
def test_bad_input(change, message):
    given = {"capacity": [2] * 3, "origin": [0], "destination": [1], "interval": [0], "trips": [1], "stock": [1] * 3}
    given |= {"walk_minutes": WALK, "ride_minutes": RIDE} | change
    trips, stock = given.pop("trips"), given.pop("stock")
    with pytest.raises(InputError, match=message):
        bikejax.simulate_network(Network(**given), trips, stock)
