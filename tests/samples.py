"""Small synthetic inputs, and ways to look at results."""

import datetime
import os

import polars as pl
import pytest

import bikejax

HEADER = "started_at,ended_at,start_station_id,end_station_id"
ROWS = [
    (datetime.datetime(2024, 3, 4, 8, 5), datetime.datetime(2024, 3, 4, 8, 40), "1", "2"),
    (datetime.datetime(2024, 3, 4, 8, 5), datetime.datetime(2024, 3, 4, 8, 40), "1", "2"),
    (datetime.datetime(2024, 3, 14, 17, 45), datetime.datetime(2024, 3, 14, 18, 0), "2", "3"),
    (datetime.datetime(2024, 3, 14, 0, 0), datetime.datetime(2024, 3, 14, 0, 20), "3", "1"),
]
# The mean of those rows over their two days, by (station, start).
EXPECTED = {
    ("1", "00:00"): (0, 0.5),
    ("1", "08:00"): (1, 0),
    ("2", "08:30"): (0, 1),
    ("2", "17:30"): (0.5, 0),
    ("3", "00:00"): (0.5, 0),
    ("3", "18:00"): (0, 0.5),
}
STATIONS = pl.DataFrame({"station_id": ["1", "2", "3"], "name": ["Åsen", "Café, Nord", "Mühle"], "capacity": [4, 6, 8]})


def skip_for_lack(reason, *, even_in_ci=False):
    """CI installs what the tests need, so a skip there would hide a check that was lost."""
    assert even_in_ci or not os.environ.get("CI"), reason
    pytest.skip(reason)


def trips_text(spell=str, header=HEADER, separator=",", rows=ROWS):
    lines = [header.split(","), *([spell(start), spell(end), *places] for start, end, *places in rows)]
    return "".join(separator.join(line) + "\n" for line in lines)


def demand_of(trips, stations=None, **options):
    table = bikejax.estimate_demand(trips, stations, **{"estimator": "mean"} | options)["demand"]
    return {row[:2]: row[2:4] for row in table.rows() if row[2] or row[3]}


def left_out(result):
    return {(entry["what"], entry["reason"]): entry["count"] for entry in result.run["left_out"]}


def steady_demand(ids, rentals=2.0, returns=1.0):
    return pl.DataFrame({"station_id": ids, "start": "08:00", "rentals": rentals, "returns": returns, "minutes": 60})


def rides(days, clock, count, origin="1", destination="2", minutes=10, **columns):
    """`count` trips five minutes apart from `clock`, on each of those days of March 2025. The 3rd is a Monday."""
    hour, minute = map(int, clock.split(":"))
    first = datetime.datetime(2025, 3, 1, hour, minute)
    starts = [first + datetime.timedelta(day - 1, minutes=5 * i) for day in days for i in range(count)]
    ends = [start + datetime.timedelta(minutes=minutes) for start in starts]
    places = {"start_station_id": origin, "end_station_id": destination}
    return pl.DataFrame({"started_at": starts, "ended_at": ends, **places, **columns})


def daily(trips, stations=None, **options):
    """Each station's rentals and returns a day, by the plain mean unless another estimator is asked for."""
    result = bikejax.estimate_demand(trips, stations, **{"estimator": "mean"} | options)
    totals = result["demand"].group_by("station_id").agg(pl.col("rentals", "returns").sum().round(6))
    return {station: (rentals, returns) for station, rentals, returns in totals.rows()}


# The days between those of `ROWS`, as they are listed.
DAYS_BETWEEN = {("days", "no trips in the files, where many were due"): 9}
