"""Expected arrivals by kind of day, station and interval."""

from __future__ import annotations

import dataclasses
import re
from typing import Self

import numpy as np
from jaxtyping import Bool, Float, Int

from bikejax._errors import InputError
from bikejax.demand.events import weekdays_named

DAY_MINUTES = 1440


def clock_text(minute: int | np.integer) -> str:
    return f"{minute // 60 % 24:02d}:{minute % 60:02d}"


def clock_minute(option: str, text: str) -> int:
    parts = re.fullmatch(r"(\d{1,2})(?::([0-5]\d)(?::00)?)?", str(text).strip())
    if not parts or (minute := 60 * int(parts[1]) + int(parts[2] or 0)) > DAY_MINUTES:
        raise InputError(f"{option} is {text!r}. Give a time of day as HH:MM.")
    return minute % DAY_MINUTES


def _shares(begin: np.ndarray, end: np.ndarray, edges: np.ndarray) -> Float[np.ndarray, "slot interval"]:
    """The share of each slot that falls in each interval."""
    overlap = np.minimum(end[:, None], edges[1:]) - np.maximum(begin[:, None], edges[:-1])
    return np.maximum(overlap, 0) / (end - begin)[:, None]


@dataclasses.dataclass(frozen=True)
class Demand:
    """`edges` are minutes since the midnight before the horizon starts, so they can pass 1,440."""

    ids: list[str]
    days: tuple[str, ...] | None
    edges: Int[np.ndarray, " boundary"]
    # Rentals, then returns.
    rates: Float[np.ndarray, "2 day station interval"]
    # Whether the input says anything of a station. One that it does not mention has rates of zero.
    seen: Bool[np.ndarray, " station"]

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
        edges = np.union1d(begin, begin + length)
        return cls(ids, days, edges, rates @ _shares(begin, begin + length, edges), seen)

    @property
    def minutes(self) -> Int[np.ndarray, " interval"]:
        return np.diff(self.edges)

    @property
    def idle(self) -> list[str]:
        return [self.ids[row] for row in np.flatnonzero(~self.seen)]

    @property
    def starts(self) -> list[str]:
        """When each interval starts, as `HH:MM`."""
        return [clock_text(minute) for minute in self.edges[:-1]]

    @property
    def horizon(self) -> str:
        end = "24:00" if self.edges[-1] == DAY_MINUTES else clock_text(self.edges[-1])
        return f"{clock_text(self.edges[0])} to {end}" + (" the next day" if self.edges[-1] > DAY_MINUTES else "")

    def at_stations(self, rows: Int[np.ndarray, " row"]) -> Self:
        ids = [self.ids[row] for row in rows]
        return dataclasses.replace(self, ids=ids, rates=self.rates[:, :, rows], seen=self.seen[rows])

    def on_day(self, name: str) -> Self:
        for i, day in enumerate(self.days or ()):
            if day.casefold() == name.casefold() or weekdays_named(day) == weekdays_named(name) != []:
                return dataclasses.replace(self, days=(day,), rates=self.rates[:, i : i + 1])
        kinds = f"Choose from {', '.join(self.days)}." if self.days else "It has no kinds of day: use --by-day."
        raise InputError(f"The demand has no day {name!r}. {kinds}")

    def _following_days(self) -> list[int]:
        """For each kind of day, the kind of the next morning: the next day of the week if it is there, else itself."""
        covered = [weekdays_named(day) for day in self.days or ("",)]
        following = [[(days[0] + 1) % 7] if len(days) == 1 else None for days in covered]
        return [covered.index(after) if after in covered else i for i, after in enumerate(following)]

    def within(self, start: int | None, end: int | None) -> Self:
        """The horizon from `start` until the clock next shows `end`. Rates are constant, so a cut is exact."""
        if start is None and end is None:
            return self
        opening, closing = int(self.edges[0]), int(self.edges[-1])
        first = opening if start is None else start + DAY_MINUTES * (start + DAY_MINUTES < closing)
        last = first + ((closing if end is None else end) - first - 1) % DAY_MINUTES + 1
        begin, finish = (np.concatenate([e, e + DAY_MINUTES]) for e in (self.edges[:-1], self.edges[1:]))
        cuts = np.union1d(begin, finish)
        edges = np.union1d([first, last], cuts[(first < cuts) & (cuts < last)])
        shares = _shares(begin, finish, edges)
        if not shares.any():
            raise InputError(f"--start and --end leave no interval: the demand runs from {self.horizon}. Change them.")
        two_days = np.concatenate([self.rates, self.rates[:, self._following_days()]], axis=-1)
        return dataclasses.replace(self, edges=edges - first // DAY_MINUTES * DAY_MINUTES, rates=two_days @ shares)
