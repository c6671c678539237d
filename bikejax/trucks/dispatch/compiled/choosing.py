"""Calling the compiled first look. A simulation makes tens of thousands, which in NumPy are mostly overhead."""

from __future__ import annotations

import numpy as np
from jaxtyping import Float

from bikejax.compiled import native
from bikejax.trucks.dispatch import settings
from bikejax.trucks.dispatch.city_state import CityState, StopChoice, TruckState
from bikejax.trucks.dispatch.judged import FirstLook
from bikejax.trucks.dispatch.offers import DRIVE_MINUTES
from bikejax.trucks.dispatch.values import ValueTable

_NO_STOP = -1


class CompiledChooser:
    def __init__(self, table: ValueTable, between: Float[np.ndarray, "station station"]) -> None:
        self._handling = table.handling
        self._everywhere = np.arange(len(between))
        self._compiled = native.library().Chooser(
            **table.as_arrays(),
            between=np.ascontiguousarray(between, float),
            stations=len(between),
            steps=len(table.price),
            repeats=bool(table.repeats),
            running_cost=float(table.running_cost),
            least_saving=settings.LEAST_SAVING * table.a_trip,
            usual_drive=DRIVE_MINUTES,
            shortlist=settings.SHORTLIST,
            bands=settings.BANDS,
            deviations=settings.DEVIATIONS,
            balance_minutes=settings.BALANCE_MINUTES,
            shortest_minutes=settings.SHORTEST_MINUTES,
            left_to_others=settings.LEFT_TO_OTHERS,
            reach_minutes=settings.REACH_MINUTES,
            bother_minutes=settings.BOTHER_MINUTES,
        )

    def first_look(self, state: CityState, truck: TruckState) -> FirstLook:
        """As `Chooser._first_look`. All that has to do with clocks and hours is worked out here."""
        everywhere = slice(None)
        has_road = np.isfinite(truck.drive)
        arrive = truck.timetable.after(truck.ready, np.where(has_road, truck.drive, 0))
        mean_stock = None if state.expected is None else state.expected.after(arrive - state.minute, self._everywhere)
        stop_seconds, pick_seconds, drop_seconds = truck.handling(self._handling)
        station, leave, move, saving, merit, *for_needy = self._compiled.first_look(
            minute=state.minute,
            stock=state.stock,
            capacity=state.capacity,
            docks=state.docks,
            free=state.free,
            drive=truck.drive,
            arrive=arrive,
            longest_work=state.longest_work(truck, everywhere, arrive),
            mean_stock=mean_stock,
            others=np.array(truck.others, np.int64),
            other_trucks=len(truck.others),
            load=int(truck.load),
            size=int(truck.capacity),
            stop_seconds=stop_seconds,
            pick_seconds=pick_seconds,
            drop_seconds=drop_seconds,
        )
        plain = None if station == _NO_STOP else StopChoice(station, leave, move, saving, merit=merit)
        return FirstLook(plain, *for_needy)
