"""Who rides from where to where, and when."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Float, Int

from bikejax.coupled.network import OUTSIDE
from bikejax.demand.events import DAY_SECONDS, Rides
from bikejax.demand.rates import Demand

KEYS = "day", "interval", "origin", "destination"
# Destinations come from an even sample of at most this many trips, since the rates already rest on all of them.
_SAMPLE = 2_000_000
_ROUNDS = 8


class Flows(NamedTuple):
    # `KEYS` as indices, with -1 for no station, then `trips`, and `ride_minutes` or null.
    rows: pl.DataFrame
    # The kinds of day and the intervals. Its rates mean nothing.
    grid: Demand

    def cut(self, horizon: Callable[[Demand], Demand]) -> Flows:
        """The flows under any cut of the hours and kinds of day that a demand can take."""
        _, days, _, intervals = self.grid.rates.shape
        # A cut splits and scales intervals. So a rate of 1 becomes the share kept, and a rate of the interval's
        # own number says where that share came from.
        cells = np.arange(days * intervals).reshape(days, 1, intervals)
        grid = horizon(dataclasses.replace(self.grid, rates=np.stack([np.ones(cells.shape), cells])))
        day, interval = np.nonzero(grid.rates[0, :, 0])
        share, source = grid.rates[:, day, 0, interval]
        parts = pl.DataFrame(
            {"cell": np.round(source / share).astype(int), "day": day, "interval": interval, "share": share}
        )
        rows = self.rows.with_columns(cell=pl.col("day").cast(int) * intervals + pl.col("interval"))
        rows = rows.drop("day", "interval").join(parts, "cell", maintain_order="left_right")
        return Flows(rows.select(*KEYS, pl.col("trips") * pl.col("share"), "ride_minutes"), grid)

    def among(self, members: Int[np.ndarray, " member"], stations: int) -> Flows:
        """Numbered as the members, with the other stations counting as none."""
        number = np.full(stations + 1, OUTSIDE)
        number[members] = np.arange(len(members))
        rows = self.rows.with_columns(**{end: number[self.rows[end].to_numpy()] for end in KEYS[2:]})
        return self._replace(rows=rows.filter(pl.max_horizontal(KEYS[2:]) != OUTSIDE, pl.col("trips") > 0))


def _chosen(rides: Rides, dates: Int[np.ndarray, " date"]) -> pl.DataFrame:
    """The rides of those days, by origin and then by time of day. One from no station counts as it arrives."""
    time = np.where(rides.origin == OUTSIDE, rides.end, rides.start)
    rows = np.flatnonzero(np.isin(time // DAY_SECONDS, dates) & (np.maximum(rides.origin, rides.destination) >= 0))
    if len(rows) > _SAMPLE:
        rows = rows[np.linspace(0, len(rows) - 1, _SAMPLE).astype(int)]
    origin, destination, _, end, time = (field[rows].astype(np.int64) for field in (*rides, time))
    seconds = np.where(destination == OUTSIDE, 0, end - time).clip(0)
    chosen = pl.DataFrame(
        {"origin": origin, "destination": destination, "time": time % DAY_SECONDS, "seconds": seconds}
    )
    usual = pl.col("seconds").median().over("origin", "destination") / 60
    return chosen.with_columns(ride_minutes=usual).sort("origin", "time", "destination", "seconds")


def _examples(rides: pl.DataFrame, rentals: Float[np.ndarray, "station interval"], fewest: int) -> pl.DataFrame:
    """For each station and interval with rentals, its own rides, made up to `fewest` with those nearest in time."""
    length, (station, interval) = DAY_SECONDS // rentals.shape[1], np.nonzero(rentals)
    order = (rides["origin"] * DAY_SECONDS + rides["time"]).to_numpy()
    times = np.stack([0 * interval, interval * length, (interval + 1) * length, 0 * interval + DAY_SECONDS])
    opening, first, stop, closing = np.searchsorted(order, station * DAY_SECONDS + times)
    count = (stop - first).clip(fewest, closing - opening)
    first = ((first + stop - count) // 2).clip(opening, closing - count)
    rows = np.arange(count.sum()) + np.repeat(first - (count.cumsum() - count), count)
    examples = rides[rows].with_columns(time=pl.col("time") % length + np.repeat(interval, count) * length)
    # A station with no ride in the sample sends its bikes nowhere.
    unknown = pl.DataFrame({"origin": station, "time": interval * length}).filter(count == 0)
    unknown = unknown.with_columns(destination=pl.lit(OUTSIDE, pl.Int64), seconds=pl.lit(0, pl.Int64))
    return pl.concat([examples, unknown, rides.filter(origin=OUTSIDE)], how="diagonal")


def _weights(rides: pl.DataFrame, rates: Float[np.ndarray, "2 station interval"]) -> Float[np.ndarray, " ride"]:
    """Iterative proportional fitting: exactly to the rentals, and as nearly as may be to the shares of the returns."""
    _, stations, intervals = rates.shape
    origin, destination, time, seconds = rides.select("origin", "destination", "time", "seconds").to_numpy().T
    # The row past the last station takes the ends that are at none, and is never fitted.
    starts, ends = (
        place % (stations + 1) * intervals + when // (DAY_SECONDS // intervals) % intervals
        for place, when in ((origin, time), (destination, time + seconds))
    )

    def totals(cells: np.ndarray, weight: np.ndarray) -> Float[np.ndarray, "station interval"]:
        return np.bincount(cells, weight, (stations + 1) * intervals).reshape(-1, intervals)[:-1]

    def factors(cells: np.ndarray, wanted: np.ndarray, found: np.ndarray) -> Float[np.ndarray, " ride"]:
        ratio = np.divide(wanted, found, out=np.ones(np.shape(found)), where=found > 0)
        return np.append(np.broadcast_to(ratio, (stations, intervals)), np.ones(intervals))[cells]

    def toward_returns(weight: np.ndarray, found: np.ndarray, returns: np.ndarray) -> np.ndarray:
        wanted = returns * (found > 0)
        wanted = wanted * found.sum(axis=0) / wanted.sum(axis=0).clip(1e-300)
        return weight * factors(ends, wanted.clip(found / 2, found * 2), found)

    rentals, returns = rates
    daily = returns.sum(axis=1, keepdims=True)
    arrivals = np.bincount(destination[destination >= 0], minlength=stations)[:, None]
    weight = np.where(origin == OUTSIDE, factors(ends, daily, arrivals), 1)
    for _ in range(_ROUNDS):
        weight *= factors(starts, rentals, totals(starts, weight))
        weight = toward_returns(weight, totals(ends, weight), returns)
        weight = toward_returns(weight, totals(ends, weight).sum(axis=1, keepdims=True), daily)
    return weight * factors(starts, rentals, totals(starts, weight))


def flows_of(rides: Rides, demand: Demand, dates: Sequence[Int[np.ndarray, " date"]], fewest: int) -> Flows:
    """A demand for whole days, with the destinations and the median times of the rides on each kind's `dates`."""
    kinds = []
    for day, own in enumerate(dates):
        rates = demand.rates[:, day]
        examples = _examples(_chosen(rides, own), rates[0], fewest)
        weighted = examples.with_columns(
            day=day, interval=pl.col("time") // (DAY_SECONDS // rates.shape[-1]), trips=_weights(examples, rates)
        )
        kinds.append(weighted.group_by(KEYS).agg(pl.col("trips").sum(), pl.col("ride_minutes").first()).sort(KEYS))
    return Flows(pl.concat(kinds), demand.at_stations(np.array([0])))
