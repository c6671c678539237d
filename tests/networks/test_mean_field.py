"""Nearly every network here has the same shapes, so that they share their compilations."""

import itertools

import jax
import numpy as np
import pytest

import bikejax
from bikejax import InputError, Network
from bikejax.chain.compiled.call import Stencil
from bikejax.networks import layout, targets
from tests import oracle

CAPACITY, STOCK = np.array([6, 4, 9, 5]), np.array([2.0, 3.0, 4.0, 1.0])
WALK = np.array([[0, 4, 9, 25], [5, 0, 12, 8], [14, 7, 0, 20], [22, 6, 18, 0.0]])
RIDE = WALK / 2 + 13 * np.eye(4)
MINUTES = [30, 60, 30]
ORIGIN, DESTINATION, INTERVAL = np.array(list(itertools.product(range(-1, 4), range(-1, 4), range(3)))).T
INSIDE = (ORIGIN >= 0) & (DESTINATION >= 0)
TRIPS = np.random.default_rng(0).gamma(0.5, 2, len(ORIGIN))


def town(capacity=CAPACITY, walk_minutes=WALK, **rules):
    return Network(capacity, ORIGIN, DESTINATION, INTERVAL, walk_minutes, RIDE, minutes=MINUTES, **rules)


def minutes(trips, stock):
    return bikejax.network_losses(town(), trips, stock).minutes.sum()


slopes = jax.jit(jax.value_and_grad(minutes, (0, 1)))


def test_with_no_walking_a_station_with_no_returns_loses_what_it_does_alone():
    trips = TRIPS * (DESTINATION != 0)
    losses = bikejax.network_losses(town(walk=0), trips, STOCK)
    rentals = np.bincount(INTERVAL, trips * (ORIGIN == 0))
    # A returner can ride on to it, unless there is no way.
    apart = np.where(np.arange(4)[None] == 0, np.inf, WALK)
    cut_off = bikejax.network_losses(town(walk_minutes=apart, walk=0), trips, STOCK)
    alone = bikejax.penalty_curves(rentals, 0 * rentals, 6).lost_rentals[2]
    assert cut_off.lost_rentals[0] == pytest.approx(float(alone), abs=1e-9)
    assert losses.lost_rentals[0] < alone
    assert not losses.walked.any()


def test_stations_that_nothing_joins_are_the_chain_itself():
    trips = TRIPS * ~INSIDE * 8
    losses = bikejax.network_losses(town(walk_minutes=np.inf), trips, STOCK)
    for i, (capacity, stock) in enumerate(zip(CAPACITY, STOCK.astype(int), strict=True)):
        rates = (np.bincount(INTERVAL, trips * (end == i)) for end in (ORIGIN, DESTINATION))
        assert losses.minutes[i] == pytest.approx(30 * oracle.penalty(*rates, capacity)[stock], abs=1e-7)


@pytest.mark.parametrize("scale", [0, 1e-7, 1, 40])
def test_bikes_are_conserved(scale):
    losses = bikejax.network_losses(town(), scale * TRIPS * INSIDE, STOCK)
    assert (losses.stock + losses.riding).sum() == pytest.approx(STOCK.sum(), abs=1e-9)
    assert min(field.min() for field in (losses.minutes, losses.walked, losses.rode_on, losses.stock)) >= 0


def test_more_bikes_than_docks_come_from_outside():
    losses = bikejax.network_losses(town(), 1000.0 * (ORIGIN < 0) * (DESTINATION >= 0), STOCK)
    np.testing.assert_allclose(losses.stock, CAPACITY)
    assert (losses.stock + losses.riding).sum() == pytest.approx(STOCK.sum() + 12_000)


def test_rounding_in_a_crowd_makes_no_rate_negative():
    network, rng = (
        Network([4, 6, 8], [0, 1, 2], [2, 0, 1], [0, 1, 2], WALK[:3, :3], RIDE[:3, :3]),
        np.random.default_rng(0),
    )
    for trips in rng.uniform(1e4, 1e5, (12, 3)).astype(np.float32):
        losses = bikejax.network_losses(network, trips, np.float32([4, 6, 0]))
        assert (losses.lost_rentals + losses.walked).sum() == pytest.approx(trips.sum(), rel=0.01)
        assert losses.stock.min() >= 0


def test_gradients_match_finite_differences():
    trips, stock = np.where(np.arange(len(TRIPS)) % 7, TRIPS + 0.01, 0), np.array([2.3, 4, 0, 1])
    value, (by_trips, by_stock) = slopes(trips, stock)
    assert value == pytest.approx(float(minutes(trips, stock)))
    # One-sided and of second order, since a flow of 0 and a full station have only one side.
    for step in 1e-4 * np.eye(len(trips))[::2]:
        change = 2 * minutes(trips + step, stock) - minutes(trips + 2 * step, stock) / 2 - 1.5 * value
        assert by_trips @ step == pytest.approx(float(change), abs=2e-9)
    for step in 1e-4 * np.diag([1, -1, 1, 1]):
        change = 2 * minutes(trips, stock + step) - minutes(trips, stock + 2 * step) / 2 - 1.5 * value
        assert by_stock @ step == pytest.approx(float(change), abs=2e-9)


def test_a_bad_traced_number_spoils_everything():
    for trips, stock in (TRIPS - (TRIPS.max() == TRIPS) * 99, STOCK), (TRIPS, STOCK + 2):
        assert all(np.isnan(leaf).all() for leaf in jax.tree.leaves(slopes(trips, stock)))
        with pytest.raises(InputError, match="from 0 to"):
            minutes(trips, stock)


def test_chances_of_stocks_batches_and_cuda():
    chances = np.eye(10)[STOCK.astype(int)]
    assert minutes(TRIPS, chances) == minutes(TRIPS, STOCK)
    with pytest.raises(InputError, match="must sum to 1"):
        minutes(TRIPS, chances / 2)
    both = jax.vmap(minutes, (0, None))(np.stack([TRIPS, 2 * TRIPS]), STOCK)
    np.testing.assert_allclose(both, [minutes(TRIPS, STOCK), minutes(2 * TRIPS, STOCK)], 1e-9)
    program = slopes.trace(TRIPS, STOCK).lower(lowering_platforms=("cuda",)).as_text()
    assert "stablehlo.while" in program
    assert "xla_cpu" not in program


@pytest.mark.parametrize("scale", [0.2, 1, 60])
def test_the_compiled_curves_of_the_search_equal_jaxs(instruction_set, scale):
    """One station has no riders of its own, which is where the compiled gradient is roughest."""
    laid_out = layout.layout_of(town(), np.dtype(np.float32))
    trips = laid_out.by_slot((scale * TRIPS * (ORIGIN != 3)).astype(np.float32))
    arguments = laid_out, trips, np.eye(10, dtype=np.float32)[STOCK.astype(int)], np.ones(4, np.float32)
    minutes, _, curves = targets._curves(*arguments, Stencil(instruction_set, levels=10))
    expected_minutes, _, expected_curves = targets._curves(*arguments, None)
    assert float(minutes) == pytest.approx(float(expected_minutes), rel=1e-4)
    has_room = np.arange(1, 10) <= CAPACITY[:, None]
    slopes, expected = (np.diff(np.asarray(values))[has_room] for values in (curves, expected_curves))
    np.testing.assert_allclose(slopes, expected, atol=0.01 * abs(expected).max())


def test_bands_change_nothing(monkeypatch):
    whole = bikejax.network_losses(town(), TRIPS, STOCK)
    monkeypatch.setattr(layout, "_BAND_STATES", 5)
    assert len(layout.layout_of(town(), np.dtype(float)).bands) == 2
    np.testing.assert_allclose(
        jax.tree.leaves(bikejax.network_losses(town(), TRIPS, STOCK)), jax.tree.leaves(whole), atol=1e-9
    )


def test_it_is_near_the_simulation_where_few_are_turned_away_twice():
    network, trips, stock = town([9, 9, 2, 9]), TRIPS * (1 + 3 * (ORIGIN == 2)) / 5, [5, 5, 1, 5]
    days, expected = (
        bikejax.simulate_network(network, trips, stock, days=1000),
        bikejax.network_losses(network, trips, stock),
    )
    assert expected.minutes.sum() == pytest.approx(float(days.minutes.sum()) / 1000, rel=0.15)
    np.testing.assert_allclose(expected.stock + expected.riding, (days.stock + days.riding).mean(axis=0), atol=0.3)


def test_rates_alone_spread_returns_over_the_intervals_that_they_reach():
    network = Network([1, 1], [0, -1], [1, 0], [0, 1], 1, 45, minutes=[60, 10, 20])
    np.testing.assert_allclose(
        targets.rates_alone(network, np.array([6.0, 2])), [[[6, 0, 0], [0, 0, 0]], [[0, 2, 0], [1.5, 1, 2]]]
    )


@pytest.mark.parametrize("bikes", [None, 7])
def test_targets_are_nearly_the_best_of_their_neighbourhood(bikes):
    target = np.asarray(bikejax.network_targets(town(), TRIPS, bikes=bikes))
    assert bikes in (None, target.sum())
    others = [target + move for move in itertools.product([-1, 0, 1], repeat=4) if bikes is None or not sum(move)]
    best = min(minutes(TRIPS, 1.0 * stock) for stock in others if (stock == stock.clip(0, CAPACITY)).all())
    assert minutes(TRIPS, 1.0 * target) <= 1.005 * best
