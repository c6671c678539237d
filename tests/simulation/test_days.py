"""The simulated city on arrays. All data is synthetic."""

import functools

import numpy as np
import pytest

import bikejax
from bikejax.compiled import native
from bikejax.networks.network import OUTSIDE
from bikejax.simulation.choices import choices_of
from bikejax.simulation.days import LiveCity, SimulatedWorld
from bikejax.simulation.drivers import Territory
from bikejax.simulation.policies import ByRule, BySheets
from bikejax.simulation.riders import NOBODY, Destinations, Habits, Journeys, Population, drawing
from bikejax.simulation.streets import of_one_type
from bikejax.simulation.tally import DayTerms, Outages
from bikejax.trucks.dispatch.city_state import StopChoice
from bikejax.trucks.dispatch.thresholds import nearest_past_threshold
from bikejax.trucks.fleet import Break, Handling, Shift, Timetable, Truck
from bikejax.trucks.roads import Roads
from tests.simulation.town import HALF_FULL, STATIONS, TOWN

ROADS = Roads(TOWN.travel[1:, 1:], TOWN.travel[:1, 1:], TOWN.travel[1:, :1].T, np.zeros((1, 1)))
THRESHOLDS = functools.partial(nearest_past_threshold, Handling())
BY_DAY = Truck(10, Timetable((Shift(360, 1320),), (Break(720, 840),)), end=None, load=3, ebikes=1)
BY_NIGHT = Truck(6, Timetable((Shift(-120, 240), Shift(1320, 1680))), handling=Handling(30, 20, 10))


def network(walk=0):
    return bikejax.Network(*TOWN[:4], TOWN.walk, TOWN.ride, walk=walk)


def world(walk=0, **territory):
    everywhere = np.ones(STATIONS, bool)
    served = Territory(ROADS, Handling(), TOWN.capacity, everywhere, **territory)
    return SimulatedWorld(TOWN.capacity, choices_of(network(walk)), served, 1440)


def journeys(day):
    habits = Habits(np.full((STATIONS, 48), 0.4), switch=0.5, breakdowns=0.02)
    source = drawing(network(), TOWN.trips)
    return Population(source, Destinations(network(), TOWN.trips), habits, 30.0 * np.arange(49)).on_day(day, (0,))


def mixed_stock():
    stock = of_one_type(HALF_FULL // 2)
    stock[1] = HALF_FULL - HALF_FULL // 2
    stock[2, 0] = 2
    return stock


def busy_city(rule=THRESHOLDS):
    return LiveCity(world(walk=8, collects_broken=True), mixed_stock(), [BY_DAY, BY_NIGHT], ByRule(rule))


def by_type(stock):
    return (stock[:2] + stock[2:]).sum(axis=-1)


def test_no_bike_is_made_or_lost_at_any_step(either_path):
    """The record's changes are played again one by one. A bike is in a dock, on a truck, or with a rider."""
    city = busy_city()
    stock = mixed_stock()
    everything = by_type(stock) + np.array([2, 1])
    collected = 0
    for day in range(4):
        record, legs = city.live(journeys(day))
        np.testing.assert_array_equal(record.morning, stock)
        # At one stop, a driver makes all of the changes at once.
        for minute in np.unique(record.changes.minute):
            _, station, kind, amount = (field[record.changes.minute == minute] for field in record.changes)
            np.add.at(stock, (kind, station), amount)
            assert stock.min() >= 0
            assert (stock.sum(axis=0) <= TOWN.capacity).all()
            assert (by_type(stock) <= everything).all()
        np.testing.assert_array_equal(record.evening, stock)
        on_trucks = np.transpose([driver.load for driver in city.drivers])
        assert stock.sum() + on_trucks.sum() + len(record.riding) == everything.sum()
        assert all(0 <= leg.load <= (10, 6)[leg.truck] for leg in legs)
        collected += on_trucks[2:].sum()
    assert collected > 0
    assert len(record.switched) > 0

    # Once everybody has arrived, each type is whole too.
    city.live(NOBODY)
    on_trucks = np.transpose([driver.load for driver in city.drivers])
    np.testing.assert_array_equal(by_type(city.streets.stock) + by_type(on_trucks), everything)


def test_the_bikes_add_up_whenever_a_truck_looks():
    """These rides take no time, so no bike is ever on the road."""
    totals = []

    def counting(state, truck):
        totals.append(city.streets.stock.sum() + sum(sum(driver.load) for driver in city.drivers))
        return THRESHOLDS(state, truck)

    city = busy_city(counting)
    for day in range(3):
        riders = journeys(day)
        city.live(riders._replace(arrives=riders.leaves))
    assert len(totals) > 200
    assert set(totals) == {mixed_stock().sum() + 3}


def test_the_compiled_riders_do_just_what_their_definition_does(monkeypatch):
    def lived(choice):
        monkeypatch.setenv(native.VARIABLE, choice)
        city = busy_city()
        return [city.live(journeys(day)) for day in range(2)]

    np.testing.assert_equal(lived("on"), lived("off"))


def test_trucks_keep_to_their_shifts_breaks_and_own_times():
    city = busy_city()
    city.live(journeys(0))
    _, legs = city.live(journeys(1))
    by_day, by_night = ([leg for leg in legs if leg.truck == number] for number in (0, 1))
    assert by_day[0].origin == -1
    assert all(360 <= leg.leaves <= leg.arrives <= 1320 and not 720 < leg.arrives < 840 for leg in by_day)
    assert all(leg.arrives <= 241 or leg.leaves >= 1320 for leg in by_night)
    assert [leg.destination for leg in by_night].count(-1) == 1

    sheet = BySheets(lambda *_: {0: [StopChoice(1, 0, 0), StopChoice(2, 16, 0)]}, first=0)
    truck = Truck(3, Timetable((Shift(0, 60),)), end=None, handling=Handling(30, 20, 10))
    record, (first, second) = LiveCity(world(), of_one_type(HALF_FULL), [truck], sheet).live(NOBODY)
    assert (first.move, second.move) == (-3, 3)
    assert second.leaves == pytest.approx(TOWN.travel[0, 2] / 60 + (30 + 3 * 20) / 60)
    assert (record.evening - record.morning)[0, :3].tolist() == [0, -3, 3]


def test_a_renter_takes_the_other_type_or_walks_or_gives_up(either_path):
    """Three want an e-bike at the first station, which has two classic ones. A neighbour has one e-bike."""
    stock = of_one_type(2 * (np.arange(STATIONS) == 0))
    neighbour = TOWN.walk[0].argsort()[1]
    stock[1, neighbour] = 1
    riders = Journeys.plain(np.zeros(3, int), np.full(3, 5), np.array([1430.0, 1431, 1432]), np.full(3, 1450.0))
    riders = riders._replace(electric=np.ones(3, bool), switches=np.array([True, False, False]))
    city = LiveCity(world(walk=TOWN.walk[0, neighbour]), stock, [], ByRule(THRESHOLDS))

    record, _ = city.live(riders)
    assert record.switched.tolist() == [0]
    assert record.turned_away.used.tolist() == [neighbour, -1]
    assert record.riding.tolist() == [5, 5]
    next_day, _ = city.live(NOBODY)
    assert next_day.changes.minute.tolist() == [10, 10]
    assert next_day.evening[:, 5].tolist() == [1, 1, 0, 0]


def test_minutes_and_fines_equal_a_count_by_the_second():
    terms = DayTerms(np.array([0, 420, 1200, 1440]), *np.ones((2, 2, STATIONS, 3)))
    terms = terms._replace(fine=terms.fine * [0.5, 2, 0], grace=terms.grace * [300, 20, 0])
    city = busy_city()
    outages = Outages(TOWN.capacity)
    minute = (np.arange(86_400) + 0.5) / 60
    part = np.searchsorted(terms.edges, minute) - 1
    out_for = np.zeros((2, STATIONS))
    for day in range(3):
        record, _ = city.live(journeys(day))
        minutes, fines = outages.minutes_and_fines(record, terms)
        changes = np.zeros((4, STATIONS, len(minute) + 1), np.int8)
        when, station, kind, amount = record.changes
        np.add.at(changes, (kind, station, np.searchsorted(minute, when)), amount)
        stock = record.morning[..., None] + changes.cumsum(axis=-1, dtype=np.int8)[..., :-1]
        is_out = np.stack([stock[:2].sum(axis=0) == 0, stock.sum(axis=0) == TOWN.capacity[:, None]])
        since = np.maximum.accumulate(np.where(is_out, -out_for[..., None], minute), axis=-1)
        is_fined = is_out & (minute - since > terms.grace[0, 0, part])
        out_for = 1440 - since[..., -1]
        np.testing.assert_allclose(minutes, is_out.sum(axis=-1) / 60, atol=0.2)
        np.testing.assert_allclose(fines, is_fined @ terms.fine[0, 0, part] / 60, atol=0.3)
        assert fines.sum() > 100


def test_independent_stations_lose_what_their_chains_do(either_path):
    rentals, returns = TOWN.rates()
    station, interval = np.tile(np.indices(rentals.shape).reshape(2, -1), 2)
    is_rental = np.arange(len(station)) < rentals.size
    ends = np.where(is_rental, station, OUTSIDE), np.where(is_rental, OUTSIDE, station)
    apart = bikejax.Network(TOWN.capacity, *ends, interval, np.inf, 0)
    draw = drawing(apart, np.append(rentals, returns))
    alone = world()._replace(choices=choices_of(apart))

    measured = []
    for day in range(400):
        city = LiveCity(alone, of_one_type(HALF_FULL), [], ByRule(THRESHOLDS))
        record, _ = city.live(draw(day, np.random.default_rng(day)))
        minutes, _ = Outages(TOWN.capacity).minutes_and_fines(record, None)
        measured.append([*np.bincount(record.turned_away.side), *minutes.sum(axis=-1)])
    day = bikejax.timeline(rentals, returns, TOWN.capacity, HALF_FULL)
    exact = [day.lost_rentals.sum(), day.lost_returns.sum(), 30 * day.share_empty.sum(), 30 * day.share_full.sum()]
    assert (abs(np.mean(measured, axis=0) - np.array(exact)) < 4 * np.std(measured, axis=0) / 20).all()


def test_rides_with_no_end_go_where_the_returns_are():
    """One station lends all day. Another takes returns in the morning, and a third twice as many in the evening."""
    lending = bikejax.Network([9] * 3, [0, 0, -1, -1], [-1, -1, 1, 2], [0, 1, 0, 1], 5, 5, minutes=720)
    trips = np.array([3000.0, 6000, 1000, 2000])
    rng = np.random.default_rng(0)
    riders = Destinations(lending, trips).given_to(drawing(lending, trips)(0, rng), rng)
    assert set(riders.origin) == {0}
    np.testing.assert_array_equal(riders.destination, 1 + (riders.arrives % 1440 >= 720))
    np.testing.assert_allclose(riders.arrives - riders.leaves, 15)
