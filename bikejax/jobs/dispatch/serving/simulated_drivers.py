"""Drivers of a simulated city who take their orders from a server, by its HTTP routes alone."""

from __future__ import annotations

import uuid
from collections.abc import Sequence
from typing import Any

import httpx
import polars as pl

from bikejax.simulation.drivers import Driver
from bikejax.time.instants import Instant
from bikejax.trucks.dispatch.city_state import CityState, StopChoice, TruckState


def status_of_simulation(ids: Sequence[str], state: CityState, time: Instant) -> pl.DataFrame:
    """What a feed would show."""
    counts = {"bikes": state.stock, "docks": state.capacity - state.stock}
    return pl.DataFrame({"station_id": ids, **counts, "time": f"{time.shown:%Y-%m-%d %H:%M:%S}"})


class ByPhone:
    """A simulation's `Policy`. `links` has each truck's, and `ids` each station's."""

    def __init__(self, client: httpx.Client, links: Sequence[str], ids: Sequence[str]) -> None:
        self._client = client
        self._links = links
        self._number_of = {station: number for number, station in enumerate(ids)}
        # Each truck's unanswered order, and the minute at which it was given.
        self._in_hand: dict[int, tuple[dict[str, Any], float]] = {}

    def begin_shift(self, number: int, state: CityState, drivers: Sequence[Driver]) -> None:
        """The last stop of the shift before is answered late, as by a phone that was switched off."""
        if number in self._in_hand:
            _, given = self._in_hand[number]
            self._answer(number, drivers[number].state, age=60 * (state.minute - given))

    def next_stop(self, number: int, state: CityState, truck: TruckState) -> StopChoice | None:
        if number in self._in_hand:
            told = self._answer(number, truck, age=0)
        else:
            told = self._client.get(f"{self._links[number]}/order").raise_for_status().json()
        if told["station_id"] is None:
            return None
        self._in_hand[number] = told, state.minute
        station = self._number_of[told["station_id"]]
        return StopChoice(station, told["leave"], told["move"], leave_electric=told["leave_electric"])

    def _answer(self, number: int, truck: TruckState, age: float) -> dict[str, Any]:
        told, _ = self._in_hand.pop(number)
        done = {"kind": "done", "order": told["order"], "move": told["load"] - truck.load, "age": age}
        reply = self._client.post(f"{self._links[number]}/events", json={"id": uuid.uuid4().hex, **done})
        return reply.raise_for_status().json()
