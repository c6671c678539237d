"""Routes on the clock against routes for a still night: `python -m benchmarks.clock DATA_FOLDER`."""

import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

import bikejax
from benchmarks.censoring import published
from tests.trucks.routing.driver import trips_saved

# By the time of leaving: its minute, and that at which the planned day ends.
SHIFTS = {"05:00": (300, 1440), "16:00": (960, 1440), "22:00": (1320, 2880)}
# In a still night it does not matter which stop comes first. So routes that are equally good there differ by a tenth
# on the clock, and one of them alone is no fair rival.
STILL_NIGHT_SEEDS = range(6)


class Saved(NamedTuple):
    """Trips saved, as stated and in a simulation of the sheets."""

    stated: float
    simulated: float
    # Simulated too, for each seed.
    still_nights: list[float]


def compared(data, city, leaving, days=1000, **budget):
    """`Saved` for each time of leaving."""
    routes = data / "routes" / city
    files = data / city / "demand.csv", data / city / "stations.csv", routes / "status.csv"
    options = {"trucks": 2, "travel_times": routes / "travel_seconds.csv", **budget}
    (rentals, returns), capacity = published(data / city)
    stock = pl.read_csv(files[-1])["bikes"].to_numpy()
    travel = pl.read_csv(options["travel_times"], schema_overrides={"from": pl.String})
    still_nights = [bikejax.route(*files, seed=seed, **options) for seed in STILL_NIGHT_SEEDS]

    def simulated(result, leave):
        return trips_saved(result["routes"], rentals, returns, capacity, stock, travel, *SHIFTS[leave], days)

    saved = {}
    for leave in leaving:
        timed = bikejax.route(*files, leave=leave, **options)
        stated = timed.run["results"]["lost_before"] - timed.run["results"]["lost_after"]
        saved[leave] = Saved(stated, simulated(timed, leave), [simulated(still, leave) for still in still_nights])
    return saved


if __name__ == "__main__":
    print("| City | Leaving | Stated | Simulated | The still night's routes |\n" + "| --- " * 5 + "|")
    for name in ("boston", "washington"):
        for time, (stated, simulated, still) in compared(Path(sys.argv[1]), name, SHIFTS, seconds=10).items():
            rivals = f"{np.mean(still):.0f} ({min(still):.0f} to {max(still):.0f})"
            print(f"| {name.title()} | {time} | {stated:.0f} | {simulated:.0f} | {rivals} |", flush=True)
