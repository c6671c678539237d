"""One fleet under one policy for many days, and what each day comes to."""

from __future__ import annotations

import itertools
import threading
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from bikejax._statistics import margin_of_run
from bikejax.simulation.days import LivedDay, SimulatedWorld
from bikejax.simulation.riders import Journeys
from bikejax.simulation.tally import DayTerms, Outages, riders_losses


class Measures(NamedTuple):
    """A rider counts at the station that they wanted, and a drive at the station at one of its ends.

    Attributes:
        no_bike: The renters who found none that they would take.
        no_dock: The returners who found none free.
        gave_up: Those among `no_bike` who found none within a walk either.
        minutes_lost: By walking, by riding on, and by giving up.
        switched: The renters who took the other type.
    """

    no_bike: np.ndarray
    no_dock: np.ndarray
    gave_up: np.ndarray
    minutes_lost: np.ndarray
    minutes_empty: np.ndarray
    minutes_full: np.ndarray
    fines: np.ndarray
    stops: np.ndarray
    driving_minutes: np.ndarray
    switched: np.ndarray

    @property
    def failed(self) -> np.ndarray:
        return self.no_bike + self.no_dock


class Outcome(NamedTuple):
    """The counted days: each for the whole city, their mean at each station, and the last in full."""

    by_day: Measures
    by_station: Measures
    last_day: LivedDay

    @property
    def failed(self) -> float:
        return float(self.by_day.failed.mean())

    @property
    def margin(self) -> float:
        return margin_of_run(self.by_day.failed)


class TrialCalendar(NamedTuple):
    """The days of a trial, by their numbers. The first few only warm the city up, and are not counted."""

    warm_up: int
    counted: int
    journeys: Callable[[int], Journeys]
    terms: Callable[[int], DayTerms | None]

    @property
    def days(self) -> int:
        return self.warm_up + self.counted


def outcome_of(
    world: SimulatedWorld,
    days: Iterable[LivedDay],
    calendar: TrialCalendar,
    lost_minutes: float,
    after_day: Callable[[], None],
) -> Outcome:
    outages = Outages(world.capacity)
    by_day = []
    by_station = np.zeros((len(Measures._fields), len(world.capacity)))
    for number, day in enumerate(days):
        minutes, fines = outages.minutes_and_fines(day.record, calendar.terms(number))
        if number >= calendar.warm_up:
            measures = np.array(_measures(world, day, lost_minutes, minutes, fines))
            by_day.append(measures.sum(axis=-1))
            by_station += measures
        after_day()
    return Outcome(Measures(*np.transpose(by_day)), Measures(*by_station / len(by_day)), day)


def counting(progress: Callable[[int, int], None] | None, parts: int) -> Callable[[], None]:
    """What to call after each of so many parts, from any thread."""
    done = itertools.count(1)
    in_turn = threading.Lock()

    def after_part() -> None:
        with in_turn:
            if progress is not None:
                progress(next(done), parts)

    return after_part


def _measures(
    world: SimulatedWorld,
    day: LivedDay,
    lost_minutes: float,
    minutes: Float[np.ndarray, "2 station"],
    fines: Float[np.ndarray, "2 station"],
) -> Measures:
    stations = len(world.capacity)
    riders = riders_losses(day.record, world.choices, lost_minutes)
    minutes_empty, minutes_full = minutes
    stops, driving = np.zeros((2, stations))
    for leg in day.legs:
        is_stop = leg.destination >= 0
        station = leg.destination if is_stop else leg.origin
        stops[station] += is_stop
        driving[station] += leg.driving
    return Measures(
        no_bike=np.asarray(riders.lost_rentals + riders.walked),
        no_dock=np.asarray(riders.lost_returns + riders.rode_on),
        gave_up=np.asarray(riders.lost_rentals),
        minutes_lost=np.asarray(riders.minutes),
        minutes_empty=minutes_empty,
        minutes_full=minutes_full,
        fines=fines.sum(axis=0),
        stops=stops,
        driving_minutes=driving,
        switched=np.bincount(day.record.switched, minlength=stations),
    )
