"""What a day's record comes to at each station: the riders who failed, and the minutes empty and full."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from bikejax.networks.network import RENTERS, NetworkLosses
from bikejax.simulation.choices import NOWHERE, Choices
from bikejax.simulation.riding import BROKEN
from bikejax.simulation.streets import DayRecord

_Times = Float[np.ndarray, " stretch"]
_ByState = Float[np.ndarray, "2 station"]


def riders_losses(record: DayRecord, choices: Choices, lost_minutes: float) -> NetworkLosses:
    """As NumPy arrays."""
    _, stations = record.evening.shape
    _, side, wanted, used = record.turned_away

    def by_station(each_rider: np.ndarray) -> Any:
        return np.bincount(wanted, each_rider, stations)

    is_lost = used == NOWHERE
    is_renter = side == RENTERS
    return NetworkLosses(
        minutes=by_station(np.where(is_lost, lost_minutes, choices.minutes[side, wanted, used])),
        lost_rentals=by_station(is_lost & is_renter),
        lost_returns=by_station(is_lost & ~is_renter),
        walked=by_station(~is_lost & is_renter),
        rode_on=by_station(~is_lost & ~is_renter),
        stock=record.evening.sum(axis=0),
        riding=np.bincount(record.riding, minlength=stations),  # type: ignore[arg-type]
    )


class StockHistory(NamedTuple):
    """Each station's day as stretches with one stock, by station and then by time."""

    station: Int[np.ndarray, " stretch"]
    begin: Float[np.ndarray, " stretch"]
    end: Float[np.ndarray, " stretch"]
    working: Int[np.ndarray, " stretch"]
    docked: Int[np.ndarray, " stretch"]
    is_first: Bool[np.ndarray, " stretch"]

    @classmethod
    def of(cls, record: DayRecord) -> StockHistory:
        changes = record.changes
        _, stations = record.morning.shape
        station = np.concatenate([np.arange(stations), changes.station])
        minute = np.concatenate([np.zeros(stations), changes.minute])
        # A small type lets NumPy sort by radix.
        by_time = minute.argsort(kind="stable")
        order = by_time[station[by_time].astype(np.min_scalar_type(stations)).argsort(kind="stable")]
        station = station[order]
        begin = minute[order]
        is_first = order < stations

        def running(in_morning: np.ndarray, amount: np.ndarray) -> Int[np.ndarray, " stretch"]:
            so_far = np.concatenate([np.zeros(stations, int), amount])[order].cumsum()
            return so_far + (in_morning - so_far[is_first])[station]

        working = running(record.morning[:BROKEN].sum(axis=0), changes.amount * (changes.kind < BROKEN))
        docked = running(record.morning.sum(axis=0), changes.amount)
        end = np.where(np.roll(is_first, -1), record.minutes, np.roll(begin, -1))
        return cls(station, begin, end, working, docked, is_first)

    def working_at(self, minutes: Float[np.ndarray, " time"]) -> Int[np.ndarray, "time station"]:
        # The stations' days lie end to end, so that one search serves them all.
        spacing = self.end.max() + 1
        origins = spacing * np.arange(self.is_first.sum())
        stretch = np.searchsorted(origins[self.station] + self.begin, origins + minutes[:, None], side="right") - 1
        return self.working[stretch]


class DayTerms(NamedTuple):
    """A contract in each part of one day. The first axis is the state: empty, and full."""

    edges: Float[np.ndarray, " boundary"]
    fine: Float[np.ndarray, "2 station part"]
    grace: Float[np.ndarray, "2 station part"]

    def fined_minutes(
        self, state: int, station: Int[np.ndarray, " stretch"], begin: _Times, end: _Times, began: _Times
    ) -> Float[np.ndarray, "stretch part"]:
        """For stretches of time in that state. Each is part of a spell that `began` then or earlier."""
        fined_from = np.maximum(begin[:, None], began[:, None] + self.grace[state, station])
        minutes = np.minimum(end[:, None], self.edges[1:]) - np.maximum(fined_from, self.edges[:-1])
        return minutes.clip(0) * (self.fine[state, station] > 0)


class Outages:
    """Times the spells in which stations are empty or full, from one day into the next.

    A station with no docks is closed, and has none.
    """

    def __init__(self, capacity: Int[np.ndarray, " station"]) -> None:
        self._capacity = capacity
        # When any spell that is under way at the start of the next day began, which is 0 or earlier.
        self._began = np.zeros((2, len(capacity)))

    def minutes_and_fines(self, record: DayRecord, terms: DayTerms | None) -> tuple[_ByState, _ByState]:
        history = StockHistory.of(record)
        stations = len(self._capacity)
        docks = self._capacity[history.station]
        minutes, fines = np.zeros((2, 2, stations))
        for state, is_in_state in enumerate([history.working == 0, history.docked == docks]):
            is_out = is_in_state & (docks > 0)
            minutes[state] = np.bincount(history.station, is_out * (history.end - history.begin), stations)
            if terms is not None:
                fines[state] = self._fines(state, history, is_out, terms)
        return minutes, fines

    def _fines(
        self, state: int, history: StockHistory, is_out: Bool[np.ndarray, " stretch"], terms: DayTerms
    ) -> Float[np.ndarray, " station"]:
        starts_spell = history.is_first | ~np.roll(is_out, 1)
        first_of_spell = np.maximum.accumulate(starts_spell * np.arange(len(is_out)))
        began = np.where(history.is_first, self._began[state, history.station], history.begin)[first_of_spell]
        is_last = np.roll(history.is_first, -1)
        self._began[state] = np.where(is_out, began - history.end, 0)[is_last]

        station, begin, end, began = (field[is_out] for field in (history.station, history.begin, history.end, began))
        fined = terms.fined_minutes(state, station, begin, end, began)
        money = (fined * terms.fine[state, station]).sum(axis=-1)
        return np.bincount(station, money, len(self._capacity))
