"""The search for truck routes against the best known: `python -m benchmarks.routes DATA_FOLDER/routes`."""

import json
import math
import resource
import sys
import time
from pathlib import Path

import jax
import numpy as np
import polars as pl

import bikejax
from benchmarks import workloads


def instance(folder):
    """Curves, stocks and travel times."""
    status = pl.read_csv(folder / "status.csv")
    wide = pl.read_csv(folder / "curves.csv").pivot("stock", index="station_id", values="penalty")
    curves = status.join(wide, "station_id", maintain_order="left").drop("station_id", "bikes").fill_null(np.inf)
    return (
        curves.to_numpy(),
        status["bikes"].to_numpy(),
        pl.read_csv(folder / "travel_seconds.csv").drop("from").to_numpy(),
    )


def published(path, **budget):
    """The distance of one of Dell'Amico's instances, whose demands become steep V-shaped curves."""
    case = json.loads(path.read_text())
    demand, travel, room = np.array(case["demands"][1:]), np.array(case["distance_matrix"]), case["vehicle_capacity"]
    np.fill_diagonal(travel, 0)
    steep, stock = 3 * travel.max(), np.arange(2 * room + 1)
    curves = steep * abs(stock - (room - demand)[:, None])
    free = {"shift_seconds": math.inf, "driving_penalty": 1, "spare_bikes": 10**6, "return_empty": False}
    routes = bikejax.route_trucks(curves, np.full(len(demand), room), travel, 8, truck_capacity=room, **free, **budget)
    return steep * abs(demand).sum() - float(routes.gain)


def greedy(curves, stock, travel, trucks, room=25, shift=18_000):
    """Each truck in turn goes to the best pair of stations, by saving a second, and carries bikes between them."""
    free, gain, bikes, rows = np.ones(len(stock), bool), 0.0, np.arange(1, room + 1), np.arange(len(stock))[:, None]
    padded = np.pad(curves, [(0, 0), (room, room)], constant_values=np.inf)
    taken, left = (
        curves[rows, stock[:, None]] - padded[rows, stock[:, None] + room + sign * bikes] for sign in (-1, 1)
    )
    for _ in range(trucks):
        here, clock = 0, 0.0
        while True:
            near = np.flatnonzero(free)
            sources, sinks = (
                near[np.argsort(-side[near].max(axis=1) / (travel[here, near + 1] + 1500))[:150]]
                for side in (taken, left)
            )
            drive = (travel[here, sources + 1][:, None] + travel[np.ix_(sources + 1, sinks + 1)])[..., None]
            seconds, saving = drive + 240 + 120 * bikes, taken[sources, None] + left[sinks] - drive / 900
            fits = (clock + seconds + travel[sinks + 1, :1] <= shift) & (sources[:, None] != sinks)[..., None]
            i, j, n = best = np.unravel_index(np.where(fits, saving / seconds, 0).argmax(), fits.shape)
            if not fits[best] or saving[best] <= 0:
                break
            here, clock, gain = sinks[j] + 1, clock + seconds[i, j, n], gain + saving[best]
            free[[sources[i], sinks[j]]] = False
        gain -= travel[here, 0] / 900
    return gain


def large_city():
    """The synthetic `city` workload, over about 12 by 12 km, with a random stock."""
    rentals, returns, capacity = workloads.city()
    rng = np.random.default_rng(0)
    places = np.vstack([[0, 0], rng.normal(0, 3000, (len(capacity), 2))])
    travel = np.linalg.norm(places[:, None] - places, axis=-1) / (15 / 3.6)
    return np.asarray(bikejax.penalty_curves(rentals, returns, capacity).penalty), rng.integers(capacity + 1), travel


def main(folder):
    print("| Instance | Trucks | Greedy | Best known | In 10 s | Bound |\n" + "| --- " * 6 + "|")
    for name, trucks, shift, _, best, _, _ in pl.read_csv(folder / "best.csv").rows():
        found = bikejax.route_trucks(*instance(folder / name), trucks, shift_seconds=shift, seconds=10)
        simple = greedy(*instance(folder / name), trucks, shift=shift)
        figures = simple, best, found.gain, found.bound
        print(f"| {name} | {trucks} | " + " | ".join(f"{figure:.2f}" for figure in figures) + " |")
    optima = pl.read_csv(folder / "dellamico/optima.csv").rows()
    gaps = np.array([published(folder / f"dellamico/{name}.json", seconds=10) / best - 1 for name, best in optima])
    print(f"Dell'Amico: {(gaps < 1e-9).sum()} of {len(gaps)} exact, and the worst {gaps.max():.2%} over")
    city, start = large_city(), time.monotonic()
    routes, seconds = bikejax.route_trucks(*city, 20), time.monotonic() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(
        f"Big: {routes.gain:.0f} of {routes.bound:.0f}, greedy {greedy(*city, 20):.0f}, {seconds:.0f} s, {peak:.0f} MB"
    )


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    main(Path(sys.argv[1]))
