"""Expected arrivals by kind of day, station and interval."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from jaxtyping import Bool, Float, Int

from bikejax._errors import InputError
from bikejax.demand.calendar import DAY_MINUTES, weekdays_named
from bikejax.demand.events import RENTALS, RETURNS

Rates = Float[np.ndarray, "2 day station interval"]

_CLOCK = re.compile(r"(?P<hour>\d{1,2})(?::(?P<minute>[0-5]\d)(?::00)?)?")


def clock_text(minute: int | np.integer) -> str:
    return f"{minute // 60 % 24:02d}:{minute % 60:02d}"


def clock_minute(option: str, text: str) -> int:
    """The minutes since midnight, from `HH:MM`. 24:00 is 0."""
    time = _CLOCK.fullmatch(str(text).strip())
    if time:
        minute = 60 * int(time["hour"]) + int(time["minute"] or 0)
        if minute <= DAY_MINUTES:
            return minute % DAY_MINUTES
    raise InputError(f"{option} is {text!r}. Give a time of day as HH:MM.")


def _shares(
    begin: Int[np.ndarray, " slot"], end: Int[np.ndarray, " slot"], edges: Int[np.ndarray, " boundary"]
) -> Float[np.ndarray, "slot interval"]:
    """The share of each slot that falls in each interval."""
    overlap = np.minimum(end[:, None], edges[1:]) - np.maximum(begin[:, None], edges[:-1])
    return np.maximum(overlap, 0) / (end - begin)[:, None]


@dataclasses.dataclass(frozen=True)
class Demand:
    ids: list[str]
    # The names of the kinds of day. None if all days are alike.
    days: tuple[str, ...] | None
    # Where the intervals begin and end, in minutes since the midnight before the horizon. They can pass 1,440.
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
        return cls(ids, days, edges, rates @ _shares(begin, end, edges), seen)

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
    def horizon(self) -> str:
        opening = clock_text(self.edges[0])
        closing = self.edges[-1]
        if closing == DAY_MINUTES:
            return f"{opening} to 24:00"
        if closing > DAY_MINUTES:
            return f"{opening} to {clock_text(closing)} the next day"
        return f"{opening} to {clock_text(closing)}"

    def at_stations(self, rows: Int[np.ndarray, " row"]) -> Self:
        ids = [self.ids[row] for row in rows]
        return self._changed(lambda rates: rates[:, :, rows], ids=ids, seen=self.seen[rows])

    def of_kind(self, kind: int) -> Self:
        days = None if self.days is None else (self.days[kind],)
        return self._changed(lambda rates: rates[:, kind : kind + 1], days=days)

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
        first, last = self._cut_at(start, end)
        # The horizon may run into the next day, so the intervals are laid out twice.
        begins = np.concatenate([self.edges[:-1], self.edges[:-1] + DAY_MINUTES])
        ends = np.concatenate([self.edges[1:], self.edges[1:] + DAY_MINUTES])

        old_edges = np.union1d(begins, ends)
        edges = np.union1d([first, last], old_edges[(first < old_edges) & (old_edges < last)])
        shares = _shares(begins, ends, edges)
        if not shares.any():
            raise InputError(f"--start and --end leave no interval: the demand runs from {self.horizon}. Change them.")
        midnight_before = first // DAY_MINUTES * DAY_MINUTES

        def cut(rates: Rates) -> Rates:
            return np.concatenate([rates, rates[:, self._following_days()]], axis=-1) @ shares

        return self._changed(cut, edges=edges - midnight_before)

    def _cut_at(self, start: int | None, end: int | None) -> tuple[int, int]:
        """The first and the last minute of a horizon, counted as `edges` are."""
        closing = int(self.edges[-1])
        if start is None:
            first = int(self.edges[0])
        elif start + DAY_MINUTES < closing:
            # The demand runs past midnight, and that time of day is in its small hours.
            first = start + DAY_MINUTES
        else:
            first = start
        until = closing if end is None else end
        length = (until - first) % DAY_MINUTES or DAY_MINUTES
        return first, first + length

    def _following_days(self) -> list[int]:
        """For each kind of day, the kind of the next morning: the next day of the week if it is there, else itself."""
        covered = [weekdays_named(day) for day in self.days or [""]]
        following = list(range(len(covered)))
        for kind, weekdays in enumerate(covered):
            next_day = [(weekday + 1) % 7 for weekday in weekdays]
            if len(weekdays) == 1 and next_day in covered:
                following[kind] = covered.index(next_day)
        return following
