"""How often a plan's 90% ranges hold the true penalty, in synthetic cities whose demand is known.

Run `python -m benchmarks.ranges`. It prints the table in docs/planner/noise.md.
"""

from typing import NamedTuple

import jax
import numpy as np
import polars as pl

import bikejax

_MONDAY = np.datetime64("2025-03-03", "ms")
_HOURS = np.arange(24) + 0.5
_MILLISECONDS_A_MINUTE = 60_000
_RIDE_MINUTES = 10
_CITIES = 200


class KnownCity(NamedTuple):
    trips: pl.DataFrame
    stations: pl.DataFrame
    rentals: np.ndarray
    returns: np.ndarray


def known_city(random, days, weather, stations=20):
    """Every rider is served. `weather` is the standard deviation of a factor on each day's riders."""

    def peak(hour, width):
        bump = np.exp(-0.5 * ((_HOURS - hour) / width) ** 2) * (_HOURS > 5) * (_HOURS < 23)
        return bump / bump.sum()

    size = random.lognormal(np.log(50), 0.6, stations)
    homes = random.beta(2, 2, stations)
    commute = np.outer(size * homes, size * (1 - homes))[..., None]
    leisure = np.outer(size, size)[..., None] / 2
    flows = (commute * peak(8, 1.2) + commute.swapaxes(0, 1) * peak(17.5, 1.5) + leisure * peak(14, 4)) / size.sum()
    factor = random.gamma(weather**-2, weather**2, days) if weather else np.ones(days)
    counts = random.poisson(factor[:, None, None, None] * flows)

    day, origin, destination, hour = (index.repeat(counts.ravel()) for index in np.indices(counts.shape).reshape(4, -1))
    minute = 60 * (24 * day + hour) + random.uniform(0, 60, len(day))
    start = _MONDAY + (minute * _MILLISECONDS_A_MINUTE).astype(int)
    end = start + _RIDE_MINUTES * _MILLISECONDS_A_MINUTE
    trips = pl.DataFrame({"start_time": start, "end_time": end, "from": origin, "to": destination})
    listed = pl.DataFrame({"station_id": np.arange(stations), "capacity": random.integers(10, 25, stations)})
    # By ten minutes, which is how much later each bike is returned.
    rentals, returns = (flows.sum(axis=axis).repeat(6, axis=-1) / 6 for axis in (1, 0))
    return KnownCity(trips, listed, rentals, np.roll(returns, 1, axis=-1))


def held(city, **options):
    """Whether each station's range holds its true penalty, and whether the city's does."""
    result = bikejax.plan(city.trips, city.stations, bootstrap=200, censoring="off", **options)
    plan = result["plan"]
    with jax.enable_x64(True):
        curves = bikejax.penalty_curves(city.rentals, city.returns, plan["capacity"].to_numpy())
        true = np.asarray(curves.at(plan["target"].to_numpy()).penalty)
    by_station = (plan["penalty_low"].to_numpy() <= true) & (true <= plan["penalty_high"].to_numpy())
    totals = result.run["results"]
    return by_station, totals["penalty_low"][0] <= true.sum() <= totals["penalty_high"][0]


def main():
    print("| Days | Weather | Estimator | Stations | Cities |\n| --- | --- | --- | --- | --- |")
    for days in (10, 60):
        for weather in (0, 0.2):
            for estimator in ("mean", "adaptive"):
                random = np.random.default_rng(days)
                trials = [held(known_city(random, days, weather), estimator=estimator) for _ in range(_CITIES)]
                stations, cities = (np.mean(part) for part in zip(*trials, strict=True))
                print(f"| {days} | {weather:.0%} | `{estimator}` | {stations:.0%} | {cities:.0%} |", flush=True)


if __name__ == "__main__":
    main()
