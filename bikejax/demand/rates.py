"""Expected arrivals by kind of day, station and interval."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
from jaxtyping import Bool, Float, Int

from bikejax._errors import InputError
from bikejax.demand.events import RENTALS, RETURNS
from bikejax.time.calendar import weekdays_named
from bikejax.time.clock import clock_text
from bikejax.time.horizon import Horizon, intervals_within, overlap_shares

Rates = Float[np.ndarray, "2 day station interval"]


@dataclasses.dataclass(frozen=True)
class Demand:
    ids: list[str]
    # The names of the kinds of day. None if all days are alike.
    days: tuple[str, ...] | None
    # Where the intervals begin and end, in minutes since the midnight before the horizon. They can pass a whole day.
    edges: Int[np.ndarray, " boundary"]
    rates: Rates
    # Whether the input says anything of a station. One that it does not mention has rates of zero.
    seen: Bool[np.ndarray, " station"]
    # The part of the rates that is for e-bikes, where that is known.
    electric: Rates | None = None

    def _changed(self, change: Callable[[Rates], Rates], **fields: Any) -> Self:
        electric = None if self.electric is None else change(self.electric)
        return dataclasses.replace(self, rates=change(self.rates), electric=electric, **fields)

    @classmethod
    def from_slots(
        cls,
        ids: list[str],
        days: tuple[str, ...] | None,
        begin: Int[np.ndarray, " slot"],
        length: Int[np.ndarray, " slot"],
        rates: Float[np.ndarray, "2 day station slot"],
        seen: Bool[np.ndarray, " station"],
    ) -> Self:
        """From stretches of time that may overlap, each spread over the finest grid that they share."""
        end = begin + length
        edges = np.union1d(begin, end)
        return cls(ids, days, edges, rates @ overlap_shares(begin, end, edges), seen)

    @property
    def rentals(self) -> Float[np.ndarray, "day station interval"]:
        return self.rates[RENTALS]

    @property
    def returns(self) -> Float[np.ndarray, "day station interval"]:
        return self.rates[RETURNS]

    @property
    def kinds(self) -> int:
        """The number of kinds of day."""
        return len(self.rentals)

    @staticmethod
    def total_by_day(rates: Rates) -> Float[np.ndarray, " day"]:
        """The sum over both sides, the stations and the intervals."""
        return rates.sum(axis=(0, 2, 3))

    @staticmethod
    def total_by_station(rates: Rates) -> Float[np.ndarray, " station"]:
        """The sum over both sides, the kinds of day and the intervals."""
        return rates.sum(axis=(0, 1, 3))

    @property
    def riders_by_station(self) -> Float[np.ndarray, " station"]:
        return self.total_by_station(self.rates)

    @property
    def electric_share(self) -> Rates:
        """Where an interval has no riders, it is that of the whole city."""
        assert self.electric is not None
        usual = self.electric.sum() / max(self.rates.sum(), np.finfo(float).tiny)
        return np.divide(self.electric, self.rates, out=np.full(self.rates.shape, usual), where=self.rates > 0)

    @property
    def minutes(self) -> Int[np.ndarray, " interval"]:
        return np.diff(self.edges)

    @property
    def idle(self) -> list[str]:
        """The stations of which the input says nothing."""
        return [self.ids[row] for row in np.flatnonzero(~self.seen)]

    @property
    def starts(self) -> list[str]:
        """When each interval starts, as `HH:MM`."""
        return [clock_text(minute) for minute in self.edges[:-1]]

    @property
    def horizon(self) -> Horizon:
        return Horizon(int(self.edges[0]), int(self.edges[-1]))

    def at_stations(self, rows: Int[np.ndarray, " row"]) -> Self:
        ids = [self.ids[row] for row in rows]
        return self._changed(lambda rates: rates[:, :, rows], ids=ids, seen=self.seen[rows])

    def of_whole_city(self) -> Self:
        """As if all stations were one."""
        return self._changed(lambda rates: rates.sum(axis=2, keepdims=True), ids=["all"], seen=np.ones(1, bool))

    def scaled(self, factor: float) -> Self:
        return self if factor == 1 else self._changed(lambda rates: factor * rates)

    def on_edges(self, edges: Int[np.ndarray, " boundary"]) -> Self:
        """The same riders in shorter intervals."""
        shares = overlap_shares(self.edges[:-1], self.edges[1:], edges)
        return self._changed(lambda rates: rates @ shares, edges=edges)

    def of_kinds(self, kinds: Sequence[int]) -> Self:
        """Those kinds of day in that order, with no names. One may come several times."""
        return self._changed(lambda rates: rates[:, kinds], days=None)

    def of_kind(self, kind: int) -> Self:
        days = None if self.days is None else (self.days[kind],)
        return self._changed(lambda rates: rates[:, kind : kind + 1], days=days)

    def of_type(self, *, electric: bool) -> Self:
        """The demand for e-bikes alone, or for classic bikes alone."""
        assert self.electric is not None
        rates = self.electric if electric else (self.rates - self.electric).clip(0)
        return dataclasses.replace(self, rates=rates, electric=None)

    def on_day(self, name: str) -> Self:
        """Only that kind of day, which may be spelled in any way that names the same days of the week."""
        if not self.days:
            raise InputError(f"The demand has no day {name!r}. It has no kinds of day: use --by-day.")
        wanted = weekdays_named(name)
        for kind, day in enumerate(self.days):
            if day.casefold() == name.casefold() or (wanted and weekdays_named(day) == wanted):
                return self.of_kind(kind)
        raise InputError(f"The demand has no day {name!r}. Choose from {', '.join(self.days)}.")

    def within(self, start: int | None, end: int | None) -> Self:
        """The horizon from `start` until the clock next shows `end`. Rates are constant, so a cut is exact."""
        if start is None and end is None:
            return self
        edges, shares = intervals_within(self.edges, self.horizon.cut(start, end))
        if not shares.any():
            raise InputError(f"--start and --end leave no interval: the demand runs from {self.horizon}. Change them.")

        def cut(rates: Rates) -> Rates:
            return np.concatenate([rates, rates[:, self._following_days()]], axis=-1) @ shares

        return self._changed(cut, edges=edges)

    def _following_days(self) -> list[int]:
        """For each kind of day, the kind of the next morning: the next day of the week if it is there, else itself."""
        covered = [weekdays_named(day) for day in self.days or [""]]
        following = list(range(len(covered)))
        for kind, weekdays in enumerate(covered):
            next_day = [(weekday + 1) % 7 for weekday in weekdays]
            if len(weekdays) == 1 and next_day in covered:
                following[kind] = covered.index(next_day)
        return following
