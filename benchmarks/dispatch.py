"""Trucks by day in Boston and Washington, and a bound on what any policy could do.

Run it as `python -m benchmarks.dispatch DATA_FOLDER`.
"""

import sys
from pathlib import Path

import jax
import numpy as np
import polars as pl
import scipy.optimize

import bikejax
from benchmarks.censoring import published
from tests import oracle
from tests.trucks.dispatch import simulator

TRUCKS = {"washington": 3, "boston": 2}
DAYS = 200
SHIFT = (360, 1320)
TRUCK_CAPACITY = 25


def travel_of(data, city):
    return pl.read_csv(data / "routes" / city / "travel_seconds.csv").drop("from").to_numpy().astype(float)


def by_the_command(data, city, days=DAYS):
    files = data / city / "demand.csv", data / city / "stations.csv"
    times = data / "routes" / city / "travel_seconds.csv"
    return bikejax.dispatch(*files, trucks=TRUCKS[city], travel_times=times, simulate=days)["simulation"]


def by_another_simulator(data, city, days=DAYS):
    """Each day's lost trips under the policy."""
    (rentals, returns), capacity = published(data / city)
    travel = travel_of(data, city)
    policy = bikejax.dispatch_policy(rentals, returns, capacity, travel, TRUCKS[city])
    start = bikejax.penalty_curves(rentals, returns, capacity).target
    rng = np.random.default_rng(1)
    riders = (simulator.riders(rentals, returns, 30, rng) for _ in range(days))
    return np.array(
        [simulator.lost_in_a_day(day, start, capacity, travel, TRUCKS[city], policy.next_stop) for day in riders]
    )


def bound(data, city, drives):
    """A relaxation: at each minute of the shift, any station may hire a truck that has the bikes and the room for it.

    The minutes hired need only add up to the fleet's on average. A stop costs its own minutes, and with `drives` those
    from the nearest other station. Every price of a minute gives a bound, and this finds the best.
    """
    (rentals, returns), capacity = published(data / city)
    between = travel_of(data, city)[1:, 1:] / 60
    # The depot is at a station.
    nearest = (between + np.diag(np.full(len(capacity), np.inf))).min(axis=0)
    coming = 2 + drives * nearest[:, None]
    start = np.asarray(bikejax.penalty_curves(rentals, returns, capacity).target)
    stock = np.arange(capacity.max() + 1)
    moves = np.zeros((48, len(capacity), len(stock), len(stock)))
    losses = np.zeros(moves.shape[:-1])
    for interval, station in np.ndindex(48, len(capacity)):
        minute = [rentals[station, interval] / 30], [returns[station, interval] / 30], capacity[station]
        size = capacity[station] + 1
        moves[interval, station, :size, :size] = oracle.transition(*minute)
        losses[interval, station, :size] = oracle.penalty(*minute)
    # A truck's last stop may run past the shift, and its first needs no drive.
    supply = TRUCKS[city] * (SHIFT[1] - SHIFT[0] + 2 + TRUCK_CAPACITY + drives * nearest.max())

    def at_price(price):
        value = np.zeros(losses.shape[1:])
        for minute in reversed(range(1440)):
            value = losses[minute // 30] + np.matvec(moves[minute // 30], value)
            if SHIFT[0] <= minute <= SHIFT[1]:
                real = np.where(stock <= capacity[:, None], value, np.inf)
                by_taking = np.minimum.accumulate(real - price * stock, axis=1) + price * stock
                by_adding = np.minimum.accumulate((real + price * stock)[:, ::-1], axis=1)[:, ::-1] - price * stock
                value = np.minimum(value, price * coming + np.minimum(by_taking, by_adding))
        return value[np.arange(len(start)), start].sum() - price * supply

    return -scipy.optimize.minimize_scalar(lambda price: -at_price(price), bounds=(0, 1), options={"xatol": 0.005}).fun


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    folder = Path(sys.argv[1])
    for name in TRUCKS:
        print(name, by_the_command(folder, name))
        lost = by_another_simulator(folder, name)
        print(f"By another simulator: {lost.mean():.1f} ± {1.96 * lost.std(ddof=1) / np.sqrt(DAYS):.1f}")
        print(
            f"Bounds: {bound(folder, name, False):.1f}, or {bound(folder, name, True):.1f} if each stop needs a drive"
        )
