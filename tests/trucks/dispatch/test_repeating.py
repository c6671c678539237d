"""The policy for a day that repeats, and for bikes that are counted. All data is synthetic."""

import dataclasses
import functools
import pickle

import numpy as np
import pytest

import bikejax
from bikejax.compiled import native
from bikejax.station.arguments import check_stations
from bikejax.trucks.dispatch.choosing import Chooser
from bikejax.trucks.dispatch.city_state import CityState, ExpectedStocks, TruckState
from bikejax.trucks.dispatch.day import in_steps
from bikejax.trucks.dispatch.links import Circulation, KnownRides, Links
from bikejax.trucks.dispatch.market import market_for
from bikejax.trucks.dispatch.offers import Conduct
from bikejax.trucks.dispatch.values import ValueTable
from bikejax.trucks.dispatch.visits import visits
from bikejax.trucks.fleet import Break, Handling, Shift, Timetable, Truck
from tests import oracle
from tests.samples import skip_for_lack
from tests.simulation import plain
from tests.simulation.town import HALF_FULL, STATIONS, TOWN
from tests.trucks.dispatch import simulator

RENTALS, RETURNS = TOWN.rates()
BETWEEN = TOWN.travel[1:, 1:] / 60
BY_DAY = Timetable((Shift(360, 1320),))
BIKES = int(HALF_FULL.sum())


def policy(trucks=1, rates=(RENTALS, RETURNS), **options):
    return bikejax.dispatch_policy(*rates, TOWN.capacity, TOWN.travel, trucks, **options)


def stepped(**options):
    stations = check_stations(RENTALS, RETURNS, TOWN.capacity, minutes=30, **options)
    return in_steps(stations, np.full(48, 30), repeats=True)


@functools.cache
def market(bikes):
    return market_for(stepped(), [BY_DAY], Handling(), Circulation(bikes, BETWEEN))


def test_with_no_trucks_the_values_are_those_of_many_days_in_a_row():
    values = np.asarray(policy(trucks=0, cyclic=True).values)
    np.testing.assert_array_equal(values[:, 0], values[:, -1])
    for station in (0, 5):
        docks = TOWN.capacity[station]
        from_noon_on = (np.tile(rates[station], 6)[24:] for rates in (RENTALS, RETURNS))
        long_run = oracle.penalty(*from_noon_on, docks)
        np.testing.assert_allclose(values[station, 72, : docks + 1], long_run - long_run.min(), atol=1e-6)


def test_the_evening_prepares_the_morning():
    """The first station is emptied each morning, and nobody rides after that."""
    rentals, returns = np.zeros((2, STATIONS, 48))
    rentals[0, 14:16] = returns[1, 15:17] = 4
    stock = np.where(np.arange(STATIONS) == 0, 0, HALF_FULL)

    def at_night(minute, **options):
        return policy(rates=(rentals, returns), shift=(1200, 1560), **options).next_stop(minute, stock, 0, load=10)

    assert at_night(1400).station == -1
    stop = at_night(110, cyclic=True)
    assert (stop.station, stop.leave >= 7) == (0, True)
    assert at_night(110 + 3 * 1440, cyclic=True) == pytest.approx(stop)
    assert at_night(130, cyclic=True).station == -1


def test_the_prices_clear_the_market():
    scarce, plenty = market(BIKES // 2), market(3 * BIKES // 2)
    assert scarce.rent > 0 > plenty.rent
    for settled in (scarce, plenty):
        conduct, _ = visits().once_round(settled.day, settled.offers, settled.midnight)
        assert conduct.picks.sum() == pytest.approx(conduct.drops.sum(), rel=0.1)
        minutes = 8 * conduct.visits + conduct.picks + conduct.drops
        assert minutes.sum() <= 1.1 * 960
    assert (scarce.midnight.chance @ np.arange(17)).sum() == pytest.approx(BIKES // 2)


@pytest.mark.usefixtures("either_path")
def test_a_failure_changes_the_returns_elsewhere():
    """Riders go from 0, which is empty half of the time, to 1, which is full a fifth of it. Its neighbour is 2."""
    rentals, returns = np.array([[[10.0], [0], [0]], [[0], [10], [0]]])
    day = in_steps(check_stations(rentals, returns, 5), np.array([10]), repeats=True)
    rides = KnownRides(*np.array([[0], [1], [0], [5], [10]]))
    distance = np.array([[0, 9, 9], [9, 0, 1], [9, 1, 0]])
    nothing = np.zeros((3, 1))
    empty, full, one_more = np.array([[0.5, 0, 0], [0, 0.2, 0], [0, 0.3, -0.4]])[..., None]
    effects = Links(day, Circulation(7, distance, rides)).knock_on(Conduct(*[nothing] * 3, empty, full, one_more))
    np.testing.assert_allclose(effects.returns[:, 0], [0, 5, 1])
    assert effects.of_lost_return[1, 0] == pytest.approx(-0.4)
    assert effects.of_lost_rental[0, 0] == pytest.approx(-(0.3 + 0.2 * (1 - 0.4)))


def test_a_truck_within_the_grace_still_averts_the_fines():
    day = stepped(penalties=bikejax.Penalties(empty=np.repeat([0.1, 0], 24)))
    pending = day.pending_fines(np.array([[45], [45]]).repeat(STATIONS, axis=1))
    np.testing.assert_allclose(pending[0, 0, [0, 2, 60, 74, 80]], [0, 2, 4.5, 2.5, 0])
    assert not pending[1].any()


def test_it_beats_the_policy_for_one_day_where_days_follow_one_another():
    """The truck works in the evening, when most is gained by preparing the morning."""
    quiet = TOWN._replace(trips=0.3 * TOWN.trips)
    evening = {"shift": (900, 1200)}
    rules = (
        policy(rates=quiet.rates(), cyclic=True, bikes=BIKES, **evening).next_stop,
        policy(rates=quiet.rates(), **evening).next_stop,
        simulator.by_thresholds(TOWN.capacity, TOWN.travel),
    )
    ours, *others = (plain.failed_by_day(quiet, HALF_FULL, 1, rule, days=40, **evening).mean() for rule in rules)
    assert ours < 0.9 * min(others)


def test_a_spare_truck_waits_until_a_stop_is_worth_the_drive():
    """Four riders an hour go from one station to the other."""
    travel = 300 * (1 - np.eye(3))
    flows = np.zeros(48, int), np.ones(48, int), np.arange(48), np.full(48, 2.0)
    town = plain.Town(np.array([20, 20]), *flows, travel[1:, 1:], np.full((2, 2), 10), travel)
    shuttle = bikejax.dispatch_policy(*town.rates(), 20, travel, 1, shift=(0, 1440), cyclic=True, bikes=20)
    moves = []

    def noting(minute, stock, *truck):
        stop = shuttle.next_stop(minute, stock, *truck)
        if stop.station >= 0:
            moves.append(abs(stop.leave - stock[stop.station]))
        return stop

    assert plain.failed_by_day(town, [10, 10], 1, noting, days=10, shift=(0, 1440)).mean() < 1
    assert np.mean(moves) > 7


@pytest.mark.parametrize("counts_bikes", [True, False])
def test_the_compiled_choice_is_that_of_its_definition(counts_bikes, monkeypatch):
    if not native.status().instruction_set:
        skip_for_lack(native.status().reason)
    one_day = stepped()._replace(repeats=False)
    table = ValueTable(market(BIKES) if counts_bikes else market_for(one_day, [BY_DAY], Handling()))
    compiled, defined = Chooser(table, BETWEEN), Chooser(table, BETWEEN)
    defined._compiled = None
    rng = np.random.default_rng(0)
    stops = 0
    for case in range(300):
        capacity = TOWN.capacity - rng.integers(0, 4, STATIONS) * (case % 2)
        stock = rng.integers(0, capacity + 1)
        state = CityState(rng.uniform(360, 1310), stock, capacity, capacity - case % 3, rng.random(STATIONS) < 0.9)
        if case % 5 == 0:
            opens = rng.uniform(300, 900, STATIONS)
            state = state._replace(hours=opens[:, None, None] + [[0, 400], [1440, 1840]])
            state = state._replace(expected=ExpectedStocks(10, rng.uniform(0, capacity[:, None], (STATIONS, 4))))
        truck = Truck(int(rng.integers(1, 26)), BY_DAY, handling=Handling(*rng.uniform(0, 120, 3)))
        if case % 7 == 0:
            truck = dataclasses.replace(truck, timetable=BY_DAY._replace(breaks=(Break(700, 760),)))
        drive = np.where(rng.random(STATIONS) < 0.9, BETWEEN[case % STATIONS], np.inf)
        load = int(rng.integers(0, truck.capacity + 1))
        now = TruckState(truck, load, state.minute, drive, BETWEEN[0] if case % 4 else None, others=[3, 4][: case % 3])
        choice = defined(state, now)
        assert compiled(state, now) == (choice and pytest.approx(choice))
        stops += choice is not None
    assert compiled._compiled is not None
    assert stops > 200


def test_a_policy_that_has_been_used_survives_pickling():
    used = policy(cyclic=True, bikes=BIKES)
    stop = used.next_stop(400, HALF_FULL, -1, 5)
    assert stop.station >= 0
    assert pickle.loads(pickle.dumps(used)).next_stop(400, HALF_FULL, -1, 5) == stop


@pytest.mark.parametrize(
    "options", [{"bikes": 0}, {"bikes": int(TOWN.capacity.sum())}, {"trucks": 0}, {"cyclic": False}]
)
def test_the_values_are_finite_at_the_extremes(options):
    values = np.asarray(policy(**{"cyclic": True, "bikes": BIKES} | options).values)
    assert np.isfinite(values[..., : TOWN.capacity.min() + 1]).all()


def test_more_bikes_than_docks():
    with pytest.raises(bikejax.InputError, match=r"bikes is 999, and the stations have only \d+ docks"):
        policy(cyclic=True, bikes=999)
