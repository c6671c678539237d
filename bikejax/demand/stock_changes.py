"""Rentals and returns from a status history alone. Those that cancel between two polls are not seen."""

from __future__ import annotations

import numpy as np
import polars as pl

from bikejax.demand.events import Events, Trips
from bikejax.demand.history import FeedClock, History, feed_clock
from bikejax.time.days import BIN_SECONDS, BINS, day_of, midnight_of, second_of_day

# A truck moves at least this many bikes more than riders could: their expected change, plus so many deviations.
_TRUCKLOAD = 5
_RIDERS_DEVIATIONS = 3
# Polls at most this far apart show the pace of the minutes around, by the changes in so many polls before and after.
_CLOSE_SECONDS = 1200
_POLLS_AROUND = (-2, -1, 1, 2)
# Otherwise that hour on other days stands in. Before this hour it cannot, as trucks may come every night.
_NIGHT_ENDS = 5


def stock_changes(history: History, ids: list[str]) -> tuple[Trips, int]:
    """The trips, and the number of jumps that were taken for trucks. A change is spread evenly between its polls."""
    clock = feed_clock(history)
    # A station that is switched off or out of touch may show no bikes, however many it has.
    hides_its_bikes = (history.bikes == 0) & (history.switched_off.any(axis=0) | (history.docks == 0))
    history = history.without_counts(hides_its_bikes)
    spans = _spans(history, clock).with_columns(truck=_is_truck())

    bikes = pl.col("change").abs()
    riders = spans.filter(~pl.col("truck"), bikes > 0).with_columns(nth=pl.int_ranges(bikes)).explode("nth")
    since_poll = pl.col("span") * (pl.col("nth") + 0.5) / bikes
    riders = riders.with_columns(pl.col("seconds") + since_poll.cast(pl.Int64))

    def events(chosen: pl.Expr) -> Events:
        rows = riders.filter(chosen)
        return Events(rows["station"].to_numpy(), rows["seconds"].to_numpy())

    days = np.unique(day_of(clock.polls))
    middle_of_bin = midnight_of(days[:, None]) + (np.arange(BINS) + 0.5) * BIN_SECONDS
    recorded = clock.is_running(middle_of_bin)
    kept = recorded.any(axis=1)
    trips = Trips(
        ids,
        rentals=events(pl.col("change") < 0),
        returns=events(pl.col("change") > 0),
        days=days[kept],
        starts=recorded[kept].astype(int),
        rounded=True,
        polled=True,
    )
    return trips, int(spans["truck"].sum())


def _spans(history: History, clock: FeedClock) -> pl.DataFrame:
    """A row for each two polls of a station with no outage between: `station, seconds`, their `span` and `change`."""
    polls = pl.DataFrame(
        {
            "station": history.station,
            "seconds": history.seconds,
            "bikes": history.bikes,
            "feed_seconds": clock.at(history.seconds),
        },
        nan_to_null=True,
    )

    def until_next(column: str) -> pl.Expr:
        return -pl.col(column).diff(-1).over("station").cast(pl.Int64)

    spans = polls.drop_nulls().with_columns(
        span=until_next("seconds"), change=until_next("bikes"), watched=until_next("feed_seconds")
    )
    return spans.filter(pl.col("span") > 0, pl.col("span") == pl.col("watched"))


def _is_truck() -> pl.Expr:
    """For the rows of `_spans`: whether the change is too large for riders."""
    bikes = pl.col("change").abs()
    hour = second_of_day(pl.col("seconds")) // 3600
    neighbours = [bikes.shift(polls).over("station").fill_null(0) for polls in _POLLS_AROUND]
    in_minutes_around = sum(neighbours) / len(neighbours)
    on_other_days = pl.when(hour < _NIGHT_ENDS).then(0).otherwise(bikes.median().over("station", hour))
    expected = pl.when(pl.col("span") <= _CLOSE_SECONDS).then(in_minutes_around).otherwise(on_other_days)
    return bikes >= _TRUCKLOAD + expected + _RIDERS_DEVIATIONS * expected.sqrt()
