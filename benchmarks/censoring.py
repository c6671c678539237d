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
    line = "Hoboken: gain {:.0%} and {:.0%}; empty, r = {:.3f} and ratio {:.2f}; full, r = {:.3f} and ratio {:.2f}"
    print(line.format(*in_hoboken(data / "hoboken")))
