"""Routes on the clock against routes for a still night: `python -m benchmarks.clock DATA_FOLDER`."""

import sys
from pathlib import Path

import polars as pl

import bikejax
from benchmarks.censoring import published
from tests.routing.driver import trips_saved

# By the time of leaving: its minute, and that at which the planned day ends.
SHIFTS = {"05:00": (300, 1440), "16:00": (960, 1440), "22:00": (1320, 2880)}


def compared(data, city, leave, days=1000, **budget):
    """The stated trips saved, those in a simulation of the sheets, and the same for the still night's sheets."""
    routes = data / "routes" / city
    files = data / city / "demand.csv", data / city / "stations.csv", routes / "status.csv"
    options = {"trucks": 2, "travel_times": routes / "travel_seconds.csv", **budget}
    timed = bikejax.route(*files, leave=leave, **options)
    still = bikejax.route(*files, **options)
    (rentals, returns), capacity = published(data / city)
    stock = pl.read_csv(files[-1])["bikes"].to_numpy()
    travel = pl.read_csv(options["travel_times"], schema_overrides={"from": pl.String})
    city_arrays = rentals, returns, capacity, stock, travel
    results = timed.run["results"]
    simulated = (trips_saved(result["routes"], *city_arrays, *SHIFTS[leave], days) for result in (timed, still))
    return results["lost_before"] - results["lost_after"], *simulated


if __name__ == "__main__":
    print("| City | Leaving | Stated | Simulated | The still night's routes |\n" + "| --- " * 5 + "|")
    for name in ("boston", "washington"):
        for time in SHIFTS:
            figures = " | ".join(f"{figure:.1f}" for figure in compared(Path(sys.argv[1]), name, time, seconds=10))
            print(f"| {name.title()} | {time} | {figures} |", flush=True)
