"""The rule for two types of bike, judged by the exact chain: `python -m benchmarks.ebikes [DATA]`.

`DATA` is the folder of the operators' files, which adds Hoboken. The other cities are synthetic.
"""

import sys
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
import polars as pl

import bikejax
from tests.ebikes.two_stocks import exact_losses, judged

CITIES = {
    "Commuters": {"trips": 40, "imbalance": 0.03},
    "Busy commuters": {"trips": 90, "imbalance": 0.03},
    "One type drains away": {"trips": 40, "imbalance": 0.2},
}


class Score(NamedTuple):
    """The share of the exact gain from half full to the optimum, and the predicted losses over the exact ones."""

    gain: float
    predicted: float


def commuters(stations=100, trips=40, imbalance=0.03):
    """`imbalance` is the deviation between the e-bikes' shares of a station's rentals and of its returns."""
    rng = np.random.default_rng(7)
    hours = np.arange(24)
    morning, evening = (np.exp(-0.5 * ((hours - peak) / 1.5) ** 2) for peak in (8, 17))
    homes = rng.beta(2, 2, (stations, 1))
    volume = trips * rng.lognormal(0, 0.7, (stations, 1))
    share = rng.beta(6, 6, (stations, 1))
    difference = rng.normal(0, imbalance, (stations, 1))

    def rates(in_the_morning, electric):
        shape = in_the_morning * morning + (1 - in_the_morning) * evening + 0.1
        both = volume * shape / shape.sum(axis=1, keepdims=True)
        electric = electric.clip(0, 1)
        return np.stack([(1 - electric) * both, electric * both], axis=1)

    rentals = rates(homes, share + difference / 2)
    returns = rates(1 - homes, share - difference / 2)
    return rentals, returns, rng.integers(8, 30, stations)


def by_type(demand, column):
    electric = demand[f"{column}_electric"].to_numpy()
    classic = (demand[column].to_numpy() - electric).clip(0)
    stations = demand["station_id"].n_unique()
    return np.stack([classic.reshape(stations, -1), electric.reshape(stations, -1)], axis=1)


def hoboken(data):
    """Its demand on weekdays, and its stations in the same order."""
    stations = pl.read_csv(data / "hoboken" / "stations.csv")
    trips = data / "hoboken_types" / "trips.csv.gz"
    demand = bikejax.estimate_demand(trips, stations, days="weekdays", censoring="off")["demand"]
    ids = demand.select("station_id").unique(maintain_order=True)
    return demand, ids.join(stations, "station_id", maintain_order="left")


def score(rentals, returns, capacity, switch):
    """With all the docks for each type, and with the docks split."""
    exact = exact_losses(rentals, returns, capacity, switch)
    scores = []
    for split_docks in (False, True):
        penalty = np.asarray(
            bikejax.mixed_curves(rentals, returns, capacity, switch=switch, split_docks=split_docks).penalty
        )
        best = penalty.reshape(len(capacity), -1).argmin(axis=1)
        lost, gain = judged(exact, capacity, *np.unravel_index(best, penalty.shape[1:]))
        scores.append(Score(gain, penalty.min(axis=(1, 2)).sum() / lost))
    return scores


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    cities = {name: commuters(**options) for name, options in CITIES.items()}
    for folder in sys.argv[1:]:
        demand, stations = hoboken(Path(folder))
        cities["Hoboken"] = by_type(demand, "rentals"), by_type(demand, "returns"), stations["capacity"].to_numpy()
    for name, city in cities.items():
        for switch in (0.2, 0.4, 0.8):
            whole, split = score(*city, switch)
            shares = (split.gain, split.predicted, whole.gain, whole.predicted)
            print(f"| {name} | {switch} |", " | ".join(f"{share:.1%}" for share in shares), "|")
