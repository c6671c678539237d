"""What the inference of hidden demand recovers: `python benchmarks/censoring.py DATA_FOLDER`.

The worlds are simulated from the published rates of two cities. Hoboken is real, and its status history only judges.
"""

import sys
from pathlib import Path

import numpy as np
import polars as pl

import bikejax
from bikejax.examples.censored import WORLDS, censored_trips


def published(folder):
    """A city's rates, shape (2, station, half hour), and capacities."""
    stations = pl.read_csv(folder / "stations.csv")
    rows = stations.join(pl.read_csv(folder / "demand.csv"), "station_id", maintain_order="left").sort(
        "start", maintain_order=True
    )
    rates = rows["rentals", "returns"].to_numpy().reshape(-1, len(stations), 2).transpose(2, 1, 0)
    return rates, stations["capacity"].to_numpy()


def judged(plan, true_penalty):
    """The share of the way from half full to the true optimum, and the predicted over the true losses."""
    row, capacity = np.arange(len(plan)), plan["capacity"].to_numpy()
    # A station that gets no target stays half full.
    target = plan["target"].fill_null(plan["capacity"] // 2).to_numpy()
    half, ours = (true_penalty[row, stock].sum() for stock in (capacity // 2, target))
    return (half - ours) / (half - true_penalty.min(axis=1).sum()), plan["penalty"].sum() / ours


def in_world(rates, capacity, world, seed=0, **options):
    """Gain, size, and the estimated over the true demand, from 28 days."""
    stations = pl.DataFrame({"station_id": range(len(capacity)), "capacity": capacity})
    result = bikejax.plan(censored_trips(rates, capacity, world, 28, seed), stations, **options)
    demand = result["censoring"]["rentals", "returns"].to_numpy().sum() if "censoring" in result.tables else np.nan
    return *judged(result["plan"], np.asarray(bikejax.penalty_curves(*rates, capacity).penalty)), demand / rates.sum()


# For stations that never turn anyone away: the sizes of groups, and the most that a station's day is over its quietest.
BURSTS = {"groups of 3 to 6": ((3, 6), 1), "days that vary threefold": ((1, 1), 3), "both, and ninefold": ((3, 6), 9)}


def bursty_trips(rates, sizes, swing, days=28, seed=0):
    """Every rider is served, as if trucks came in time. Each row has one end, and a group comes within a minute."""
    rng = np.random.default_rng(seed)
    _, stations, intervals = rates.shape
    volume = swing ** rng.random((days, 1, stations, 1))
    groups = rng.poisson(rates * volume / volume.mean() / np.mean(sizes))
    cell = np.repeat(np.arange(groups.size), groups.ravel())
    day, side, station, interval = np.unravel_index(cell, groups.shape)
    seconds = 86_400 * (day + (interval + rng.random(len(cell))) / intervals)

    rider = np.repeat(np.arange(len(cell)), rng.integers(sizes[0], sizes[1] + 1, len(cell)))
    seconds = seconds[rider] + 60 * rng.random(len(rider))
    time = np.datetime64("2025-06-02", "ms") + seconds.astype("timedelta64[s]")
    name = pl.Series(station[rider]).cast(pl.String)
    returns = pl.Series(side[rider] == 1)
    ends = {"start_station_id": name.set(returns, None), "end_station_id": name.set(~returns, None)}
    return pl.DataFrame({"started_at": time, "ended_at": time, **ends})


def invented(rates, capacity, sizes, swing, seed=0):
    """The inferred over the true riders, where nobody was turned away."""
    stations = pl.DataFrame({"station_id": range(len(capacity)), "capacity": capacity})
    table = bikejax.estimate_demand(bursty_trips(rates, sizes, swing, seed=seed), stations)["censoring"]
    return table["rentals", "returns"].to_numpy().sum() / table["served_rentals", "served_returns"].to_numpy().sum()


def one_way(rates):
    """Half of the stations only lend, and the others only take returns."""
    lends = np.arange(rates.shape[1]) % 2 == 0
    return rates * np.stack([lends, ~lends])[..., None]


def in_hoboken(folder):
    """The gain from plain counts and from inference, then for rentals and returns the correlation and the ratio."""
    files, days = (
        (folder / "trips.csv.gz", folder / "stations.csv"),
        {"from_date": "2024-03-13", "to_date": "2024-03-22"},
    )
    truth = bikejax.plan(*files, **days, status_history=folder / "history.csv.gz", censoring="off")
    plain, inferred = (bikejax.plan(*files, **days, censoring=mode) for mode in ("off", "auto"))
    penalty = truth["curves"].pivot("stock", index="station_id", values="penalty").drop("station_id").fill_null(np.inf)
    figures = [judged(result["plan"], penalty.to_numpy())[0] for result in (plain, inferred)]
    for side in ("rentals", "returns"):
        ours, theirs = (
            result["censoring"][side] - result["censoring"][f"served_{side}"] for result in (inferred, truth)
        )
        figures += [np.corrcoef(ours, theirs)[0, 1], ours.sum() / theirs.sum()]
    return figures


if __name__ == "__main__":
    data = Path(sys.argv[1])
    print("| Rates | World | Gain, counts | Gain, inferred | Size, counts | Size, inferred | Demand, inferred |")
    print("| --- " * 7 + "|")
    for city in ("boston", "washington"):
        for name, world in WORLDS.items():
            plain, ours = (in_world(*published(data / city), world, censoring=mode) for mode in ("off", "auto"))
            sizes = " | ".join(f"{figure:.2f}" for figure in (plain[1], *ours[1:]))
            print(f"| {city.title()} | {name} | {plain[0]:.0%} | {ours[0]:.0%} | {sizes} |")
    rates, capacity = published(data / "boston")
    for name, burst in BURSTS.items():
        ratios = [invented(each, capacity, *burst) for each in (rates, one_way(rates))]
        print("Never blocked, {}: demand {:.2f}, and {:.2f} at one-way stations".format(name, *ratios))
    line = "Hoboken: gain {:.0%} and {:.0%}; empty, r = {:.3f} and ratio {:.2f}; full, r = {:.3f} and ratio {:.2f}"
    print(line.format(*in_hoboken(data / "hoboken")))
