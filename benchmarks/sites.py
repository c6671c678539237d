"""How well `sites` sizes a station that it has not seen: stations hidden in turn, and stations that really opened.

python -m benchmarks.sites DATA

DATA has the folders `washington`, `boston`, `bay_area` and `oslo`.
"""

import datetime
import sys
from pathlib import Path

import jax
import numpy as np
import polars as pl

import bikejax

SIZES = np.arange(7, 56, 4)
DOCK_COST = 0.15
# The rule to beat takes the mean of the other stations, with weights that fall by e in so many minutes on foot.
PLAIN_MINUTES = 3
# A station that really opened needs so many days of trips before it, and is judged on at most so many after.
DAYS_BEFORE = 14
DAYS_AFTER = 56
FEWEST_DAYS_AFTER = 10


def rates_of(demand):
    stations = demand["station_id"].n_unique()
    return np.stack([demand[side].to_numpy().reshape(stations, -1) for side in ("rentals", "returns")])


def totals(rates):
    """The penalty plus the cost of the docks, by station, size and stock."""
    curves = bikejax.penalty_curves(rates[0][:, None], rates[1][:, None], SIZES)
    return np.asarray(curves.penalty) + DOCK_COST * SIZES[:, None]


def plain_rule(rates, walk, volume=None):
    """The size and the stock for each row of `walk`."""
    weight = np.exp(-(walk - walk.min(axis=1, keepdims=True)) / PLAIN_MINUTES)
    guess = np.einsum("ja,sat->sjt", weight / weight.sum(axis=1, keepdims=True), rates)
    if volume is not None:
        guess *= (volume / guess[0].sum(axis=-1))[:, None]
    total = totals(guess)
    size = total.min(axis=-1).argmin(axis=-1)
    return size, total[np.arange(len(size)), size].argmin(axis=-1)


def on_the_grid(sites):
    """The nearest of the sizes, and the stock that fills it as far."""
    size = abs(sites["capacity"].to_numpy()[:, None] - SIZES - 0.1).argmin(axis=1)
    return size, np.round((sites["target"] / sites["capacity"]).to_numpy() * SIZES[size]).astype(int)


def shares_of_the_way(true, size, stock):
    """From one size for all to the best for each: with the stock that was chosen, and with the best stock."""
    each = np.arange(len(true))
    best = true.min(axis=(1, 2)).sum()
    half_full = true[:, np.arange(len(SIZES)), SIZES // 2].sum(axis=0).min()
    well_stocked = true.min(axis=-1).sum(axis=0).min()
    as_chosen = (half_full - true[each, size, stock].sum()) / (half_full - best)
    return as_chosen, (well_stocked - true[each, size].min(axis=-1).sum()) / (well_stocked - best)


def site(demand, stations, candidate, **options):
    limits = {"min_capacity": SIZES[0], "max_capacity": SIZES[-1], "dock_cost": DOCK_COST}
    return bikejax.plan_sites(demand, stations, open=candidate, **limits, **options)["sites"]


def hidden_in_turn(folder, with_volumes, every=1):
    """The shares of the way of `sites` and of the plain rule, and how often the ranges hold the truth."""
    demand = pl.read_csv(folder / "demand.csv")
    stations = pl.read_csv(folder / "stations.csv")
    seconds = pl.read_csv(folder / "walk_seconds.csv")
    rates = rates_of(demand)
    hidden = np.arange(len(stations))[::every]
    volume = rates[0, hidden].sum(axis=-1)

    found = []
    for station, trips in zip(stations["station_id"][hidden], volume, strict=True):
        others = pl.col("station_id") != station
        candidate = pl.DataFrame({"station_id": [station], "trips": [trips if with_volumes else None]})
        found.append(site(demand.filter(others), stations.filter(others), candidate, walk_times=seconds))
    found = pl.concat(found)

    walk = np.where(np.eye(len(stations)), np.inf, seconds.to_numpy()[:, 1:] / 60)[hidden]
    true = totals(rates[:, hidden])
    best_size = SIZES[true.min(axis=-1).argmin(axis=-1)]
    # The true best is known only to within half a step.
    holds_size = (found["capacity_low"].to_numpy() - 2 <= best_size) & (
        best_size <= found["capacity_high"].to_numpy() + 2
    )
    return {
        "sites": shares_of_the_way(true, *on_the_grid(found)),
        "plain": shares_of_the_way(true, *plain_rule(rates, walk, volume if with_volumes else None)),
        "range holds the size": holds_size.mean(),
    }


def with_no_history(folder):
    rates = rates_of(pl.read_csv(folder / "demand.csv"))
    candidates = pl.DataFrame({"trips": rates[0].sum(axis=-1)}).with_row_index("station_id")
    return shares_of_the_way(totals(rates), *on_the_grid(site(None, None, candidates)))


def real_openings(trips, stations, first_trips, **options):
    """Each is planned from the trips before it. The truth is of the weeks after, less the whole city's growth."""
    start, end = first_trips["first"].min(), first_trips["last"].max()
    opened = first_trips.filter(
        pl.col("first") >= start + datetime.timedelta(DAYS_BEFORE),
        pl.col("first") <= end - datetime.timedelta(FEWEST_DAYS_AFTER),
    )
    for station, first in opened.sort("first")["station_id", "first"].rows():
        is_new = pl.col("station_id") == station
        if stations.filter(is_new).is_empty():
            continue
        earlier = {"from_date": first - datetime.timedelta(DAYS_AFTER), "to_date": first - datetime.timedelta(1)}
        later = {"from_date": first, "to_date": first + datetime.timedelta(DAYS_AFTER)}
        before, after = (
            bikejax.estimate_demand(trips, stations, **days, **options)["demand"] for days in (earlier, later)
        )
        growth = after.filter(~is_new)["rentals"].sum() / before["rentals"].sum()
        truth = rates_of(after.filter(is_new)) / growth
        found = site(before, stations.filter(~is_new), stations.filter(is_new)["station_id", "lat", "lon"]).row(
            0, named=True
        )
        best = SIZES[totals(truth).min(axis=-1).argmin()]
        print(
            f"{station} on {first}: {truth[0].sum():.1f} rentals a day and best with {best} docks; predicted "
            f"{found['rentals']:.1f} ({found['rentals_low']:.1f} to {found['rentals_high']:.1f}) and "
            f"{found['capacity']} ({found['capacity_low']} to {found['capacity_high']})"
        )


def first_and_last(station, date):
    rows = pl.DataFrame({"station_id": station.cast(pl.String), "date": date})
    return rows.group_by("station_id").agg(first=pl.col("date").min(), last=pl.col("date").max())


def bay_area(folder):
    trips = pl.read_csv(folder / "trips_2014.csv.gz", infer_schema=False)
    stations = pl.read_csv(folder / "stations.csv", schema_overrides={"station_id": pl.String})
    dates = trips["start_date"].str.slice(0, 10).str.to_date()
    real_openings(trips, stations.rename({"long": "lon"}), first_and_last(trips["start_terminal"], dates))


def oslo(folder):
    trips = pl.concat(pl.read_csv(path, infer_schema=False) for path in sorted(folder.glob("trips_*.csv")))
    places = {"station_id": "start_station_id", "lat": "start_station_latitude", "lon": "start_station_longitude"}
    stations = trips.select(**places, capacity=pl.lit(30)).unique("station_id", maintain_order=True)
    dates = trips["started_at"].str.slice(0, 10).str.to_date()
    options = {"timezone": "Europe/Oslo", "censoring": "off"}
    real_openings(trips, stations, first_and_last(trips["start_station_id"], dates), **options)


def main(data):
    jax.config.update("jax_enable_x64", True)
    for city in ("washington", "boston"):
        for with_volumes in (False, True):
            scores = {
                name: np.round(score, 3).tolist() for name, score in hidden_in_turn(data / city, with_volumes).items()
            }
            print(city, "with volumes" if with_volumes else "without", scores)
        print(city, "with no history", np.round(with_no_history(data / city), 3))
    bay_area(data / "bay_area")
    oslo(data / "oslo")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
