"""Rentals and returns from a status history alone. Those that cancel between two polls are not seen."""

from __future__ import annotations

import numpy as np
import polars as pl

from bikejax.demand.censoring import History, feed_clock
from bikejax.demand.events import BINS, DAY_SECONDS, Events, Trips

# A truck moves at least this many bikes more than riders could be expected to.
_TRUCKLOAD = 5
# Polls this close show the pace of the minutes around. Otherwise that hour on other days stands in, but not at night.
_CLOSE_SECONDS, _NIGHT_ENDS = 1200, 5


def stock_changes(history: History, ids: list[str]) -> tuple[Trips, int]:
    """Also the number of jumps that were taken for trucks. A change is spread evenly between its two polls."""
    ticks, held = feed_clock(history)
    span, size, hour = pl.col("span"), pl.col("change").abs(), pl.col("seconds") % DAY_SECONDS // 3600
    around = sum(size.shift(k).over("station").fill_null(0) for k in (-2, -1, 1, 2)) / 4
    on_other_days = pl.when(hour < _NIGHT_ENDS).then(0).otherwise(size.median().over("station", hour))
    expected = pl.when(span <= _CLOSE_SECONDS).then(around).otherwise(on_other_days)
    watched = np.cumulative_sum(held, include_initial=True)[np.searchsorted(ticks, history.seconds)]
    polls = {"station": history.station, "seconds": history.seconds, "bikes": history.bikes, "watched": watched}
    steps = {"span": "seconds", "change": "bikes", "watched": "watched"}
    spans = (
        pl.DataFrame(polls, nan_to_null=True)
        .drop_nulls()
        .with_columns(
            **{name: -pl.col(column).diff(-1).over("station").cast(pl.Int64) for name, column in steps.items()}
        )
        .filter(span > 0, span == pl.col("watched"))
        .with_columns(truck=size >= _TRUCKLOAD + expected + 3 * expected.sqrt())
    )
    riders = spans.filter(~pl.col("truck"), size > 0).with_columns(nth=pl.int_ranges(size)).explode("nth")
    riders = riders.with_columns(pl.col("seconds") + (span * (pl.col("nth") + 0.5) / size).cast(pl.Int64))
    sides = (riders.filter(pl.col("change") * sign > 0) for sign in (-1, 1))
    rentals, returns = (Events(side["station"].to_numpy(), side["seconds"].to_numpy()) for side in sides)

    days = np.unique(ticks // DAY_SECONDS)
    middles = days[:, None] * DAY_SECONDS + (np.arange(BINS) + 0.5) * (DAY_SECONDS // BINS)
    latest = np.searchsorted(ticks, middles, side="right") - 1
    recorded = (latest >= 0) & (middles - ticks[latest] < held[latest])
    days, recorded = days[recorded.any(axis=1)], recorded[recorded.any(axis=1)]
    return Trips(ids, rentals, returns, days, recorded.astype(int), rounded=True, polled=True), int(
        spans["truck"].sum()
    )
