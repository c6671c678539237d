"""The network's targets, against a local search on simulated days."""

import numpy as np
import polars as pl

import bikejax
from benchmarks import network_peer, results
from bikejax.networks.targets import rates_alone


def published(folder):
    """A network and its trips, from files whose ids count from 1."""
    flows = pl.read_csv(folder / "flows.csv.gz", try_parse_dates=True)
    walk, ride = (pl.read_csv(folder / f"{way}_seconds.csv").drop("from").to_numpy() / 60 for way in ("walk", "ride"))
    start = pl.col("start").dt
    ends = flows.select(pl.col("origin", "destination") - 1, 2 * start.hour() + start.minute() // 30).to_numpy().T
    capacity = pl.read_csv(folder / "stations.csv")["capacity"].to_numpy()
    return bikejax.Network(capacity, *ends, walk, ride), flows["trips"].to_numpy()


def own_targets(network, trips):
    return np.asarray(bikejax.penalty_curves(*rates_alone(network, trips), network.capacity).target)


def test_a_sweep_on_the_librarys_simulator(race, real_data):
    """All of a sweep's trials in one call, which is the quickest way that this simulator has."""
    network, trips = published(real_data / "boston")
    own, step = own_targets(network, trips), np.eye(len(network.capacity), dtype=int)
    trials = np.unique(np.concatenate([own + step, own - step]).clip(0, network.capacity), axis=0)
    answers = race(
        1,
        network_again=lambda: bikejax.network_targets(network, trips),
        network_own_sweep=lambda: bikejax.simulate_network(network, trips, trials, days=100).minutes,
    )
    ours = bikejax.simulate_network(network, trips, answers["network_again"], days=100).minutes.sum()
    assert ours < answers["network_own_sweep"].sum(axis=(1, 2)).min()


def test_bostons_targets(race, real_data):
    network, trips = published(real_data / "boston")
    own = own_targets(network, trips)
    compiled = network_peer.simulator(network, trips, 100)
    answers = race(
        3,
        network=lambda: bikejax.network_targets(network, trips),
        network_sweep=lambda: network_peer.sweep(compiled, own, network.capacity),
    )
    fresh = network_peer.simulator(network, trips, 2000, seed=1)
    alone, ours, swept = (fresh(stock).mean() for stock in (own, answers["network"], answers["network_sweep"]))
    print(f"Minutes a day: alone {alone:,.0f}, the mean field's targets {ours:,.0f}, after one sweep {swept:,.0f}")
    assert ours < min(alone, swept)


def test_simulated_days(race, real_data, both_paths):
    network, trips = published(real_data / "boston")
    own = own_targets(network, trips)
    on_drawn_days = network_peer.simulator(network, trips, 100)
    contenders = {
        "network_days": lambda: bikejax.simulate_network(network, trips, own, days=100).minutes.sum(axis=-1),
        "network_drawn_numba": lambda: network_peer.drawn_and_followed(network, trips, own, 100),
        "network_days_numba": lambda: on_drawn_days(own),
    }
    if not results.is_jax_alone():
        plans = np.tile(own, (20, 1))
        contenders["network_plans"] = lambda: bikejax.simulate_network(network, trips, plans, days=100).minutes
    answers = race(1 if results.is_jax_alone() else 8, **contenders)
    ours = np.asarray(answers["network_days"])
    for peer in ("network_drawn_numba", "network_days_numba"):
        assert abs(ours.mean() - answers[peer].mean()) < 4 * np.sqrt(2 * ours.var() / len(ours))
