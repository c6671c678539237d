"""What rain, events and closures do to a demand. A day is a number, and minutes count from its midnight."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from bikejax.demand.neighbours import neighbours_by
from bikejax.demand.rates import Demand
from bikejax.time.days import midnight_of
from bikejax.time.horizon import overlap_shares

# A change may begin on the day before. A horizon ends on the next day, and a shift may end on the one after that.
_DAYS_AROUND = range(-1, 3)

_Edges = Int[np.ndarray, " boundary"]
_Rates = Float[np.ndarray, "2 station interval"]


class Change(NamedTuple):
    """One row of a table of changes.

    Attributes:
        station: With None, it is for the whole city.
        days: Those on which it begins. With None, it does so every day.
        start: The minute of the day at which it begins.
        minutes: How long it then lasts.
        scale: The factor on the usual riders.
        added: The renters and the returners who come besides, spread evenly over those minutes.
    """

    station: int | None
    days: range | None
    start: int
    minutes: int
    scale: float
    added: tuple[float, float]
    closed: bool

    def windows(self, day: int) -> Iterator[tuple[int, int]]:
        """The first and the last minute of each time that it holds around that day."""
        for later in _DAYS_AROUND:
            if self.days is None or day + later in self.days:
                begin = midnight_of(later) // 60 + self.start
                yield begin, begin + self.minutes


class Detours(NamedTuple):
    """In each of these intervals, that share of a closed station's riders go to that neighbour."""

    interval: Int[np.ndarray, " detour"]
    closed: Int[np.ndarray, " detour"]
    neighbour: Int[np.ndarray, " detour"]
    share: Float[np.ndarray, " detour"]


class Effects(NamedTuple):
    """All the changes of one day, in each interval of its horizon."""

    city_scale: Float[np.ndarray, " interval"]
    own_scale: Float[np.ndarray, "station interval"]
    added: _Rates
    closed: Bool[np.ndarray, "station interval"]
    detours: Detours
    # Each station's share of the city's usual renters and returners.
    share_of_city: Float[np.ndarray, "2 station"]

    def on(self, usual: _Rates, share_of_added: _Rates | float = 1) -> _Rates:
        wanted = usual * self.city_scale * self.own_scale + share_of_added * self.added
        rates = np.where(self.closed, 0, wanted)
        interval, closed, neighbour, share = self.detours
        for of_side, wanted_by_side in zip(rates, wanted, strict=True):
            np.add.at(of_side, (neighbour, interval), share * wanted_by_side[closed, interval])
        return rates


class Changes(NamedTuple):
    """A table of changes, for all the listed stations.

    Attributes:
        closing: The stations that a row of their own closes, in order.
        walk: The minutes on foot from each of those to every station. It is infinite to one that takes no riders.
    """

    rows: tuple[Change, ...]
    closing: Int[np.ndarray, " closing"]
    walk: Float[np.ndarray, "closing station"]

    def around(self, day: int | None, *, counted_as: int | None = None) -> Changes:
        """Those that a run for that day can meet. With no day, these are the rows that have no date.

        A row with no date then holds only around that day, and so not in the past of a history. The day gets the
        number `counted_as`, which by default is its own, or with none that of an undated instant.
        """
        today = day or 0
        shift = 0 if counted_as is None else counted_as - today
        near = range(today + _DAYS_AROUND.start, today + _DAYS_AROUND.stop)
        rows = []
        for row in self.rows:
            days = near if row.days is None else row.days
            overlap = range(max(days.start, near.start) + shift, min(days.stop, near.stop) + shift)
            if overlap and (day is not None or row.days is None):
                rows.append(row._replace(days=overlap))
        return self._replace(rows=tuple(rows))

    def received_by(self, stations: Bool[np.ndarray, " station"]) -> Changes:
        """Only those stations take the riders of closed ones."""
        return self._replace(walk=np.where(stations, self.walk, np.inf))

    def edges_within(self, edges: _Edges, days: Sequence[int]) -> _Edges:
        """The edges of a horizon, and within it those of the changes on any of the days."""
        ends = [end for row in self.rows for day in days for window in row.windows(day) for end in window]
        return np.union1d(edges, np.clip(np.array(ends, int), edges[0], edges[-1]))

    def effects(self, day: int, edges: _Edges, usual: Float[np.ndarray, "2 station"]) -> Effects:
        """No change may begin or end between two `edges`. Riders who are added to the city go where the `usual` do."""
        _, stations = usual.shape
        shape = stations, len(edges) - 1
        city_scale = np.ones(shape[-1])
        own_scale = np.ones(shape)
        added = np.zeros((2, *shape))
        closed = np.zeros(shape, bool)
        share_of_city = usual / usual.sum(axis=-1, keepdims=True).clip(np.finfo(float).tiny)
        for row in self.rows:
            begins, ends = np.array(list(row.windows(day)), int).reshape(-1, 2).T
            share_of_row = overlap_shares(begins, ends, edges).sum(axis=0)
            holds = share_of_row > 0
            riders = np.outer(row.added, share_of_row)
            if row.station is None:
                city_scale[holds] *= row.scale
                added += share_of_city[..., None] * riders[:, None]
                closed[:, holds] |= row.closed
            else:
                own_scale[row.station, holds] *= row.scale
                added[:, row.station] += riders
                closed[row.station, holds] |= row.closed
        return Effects(city_scale, own_scale, added, closed, self._detours(closed), share_of_city)

    def _detours(self, closed: Bool[np.ndarray, "station interval"]) -> Detours:
        """The neighbours are found once for each run of intervals in which the same stations are closed."""
        parts = []
        firsts_of_runs = np.flatnonzero((closed[:, 1:] != closed[:, :-1]).any(axis=0)) + 1
        for intervals in np.split(np.arange(closed.shape[-1]), firsts_of_runs):
            is_closed = closed[:, intervals[0]]
            (leaving,) = is_closed[self.closing].nonzero()
            neighbours = neighbours_by(np.where(is_closed, np.inf, self.walk[leaving]))
            fields = np.broadcast_arrays(intervals[:, None, None], self.closing[leaving, None], *neighbours)
            parts.append([field.ravel() for field in fields])
        return Detours(*map(np.concatenate, zip(*parts, strict=True)))

    def applied(self, demand: Demand, days: Sequence[int]) -> Demand:
        """Each of the demand's kinds of day is taken to be that one of the `days`."""
        usual = demand.on_edges(self.edges_within(demand.edges, days))
        rates = np.empty_like(usual.rates)
        electric = None if usual.electric is None else np.empty_like(rates)
        for kind, day in enumerate(days):
            effects = self.effects(day, usual.edges, usual.rates[:, kind].sum(axis=-1))
            rates[:, kind] = effects.on(usual.rates[:, kind])
            if electric is not None and usual.electric is not None:
                electric[:, kind] = effects.on(usual.electric[:, kind], usual.electric_share[:, kind])
        return dataclasses.replace(usual, rates=rates, electric=electric)
