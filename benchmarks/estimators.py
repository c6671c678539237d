"""Backtests of the two estimators on operators' data: `python benchmarks/estimators.py DATA_FOLDER`."""

import datetime
import sys
from pathlib import Path

import bikejax

# Trips, stations, and each test as (first day, weeks to learn from, days to replay).
CITIES = {
    "Bay Area, 2014": (
        "bay_area/trips_2014.csv.gz",
        "bay_area/stations.csv",
        [(f"2014-{day}", weeks, 28) for day in ("03-03", "03-31", "04-28", "05-26", "06-23") for weeks in (1, 2, 4, 8)],
    ),
    "Jersey City, 2021": (
        "jersey_city/*.csv",
        "jersey_city",
        [("2021-03-01", 4, 30), ("2021-03-15", 2, 16), ("2021-03-15", 6, 16)],
    ),
    "Oslo, 2023": ("oslo/trips*", "oslo", [("2023-01-02", 4, 28), ("2023-01-16", 2, 14), ("2023-01-16", 6, 14)]),
    "Pittsburgh, 2016": (
        "pittsburgh/healthyride-rentals-2016-q3.csv",
        "pittsburgh/healthyridestations2016Q3.csv",
        [("2016-08-01", 4, 28), ("2016-08-29", 8, 28), ("2016-08-29", 2, 28)],
    ),
    "Pittsburgh, 2023": (
        "pittsburgh/september-2023.xlsx",
        "pittsburgh/pogoh-station-locations-february-2023.xlsx",
        [("2023-09-18", 2, 12), ("2023-09-11", 1, 19)],
    ),
}


def lost(folder, city, estimator):
    trips, stations, tests = CITIES[city]
    total = 0
    for first, weeks, days in tests:
        split = datetime.date.fromisoformat(first)
        period = {"from_date": split - datetime.timedelta(weeks=weeks), "to_date": split + datetime.timedelta(days - 1)}
        zone = "Europe/Oslo" if "Oslo" in city else None
        result = bikejax.backtest(
            folder / trips, folder / stations, split, **period, days="weekdays", estimator=estimator, timezone=zone
        )
        total += result["backtest"]["lost"].to_numpy()[:2]
    return total


if __name__ == "__main__":
    print("| City | Tests | Half full | `mean` | `adaptive` |\n| --- | --- | --- | --- | --- |")
    for name, (_, _, windows) in CITIES.items():
        (mean, half_full), (adaptive, _) = (lost(Path(sys.argv[1]), name, e) for e in ("mean", "adaptive"))
        print(f"| {name} | {len(windows)} | {half_full:,} | {mean:,} | {adaptive:,} ({adaptive / mean - 1:+.1%}) |")
