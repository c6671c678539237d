"""Which stations are left for a truck to choose from, by the orders of the others and by its own last answers."""

from __future__ import annotations

import numpy as np

from bikejax.city.crew.view import CrewView
from bikejax.io.stored.dispatch_log import DispatchLog
from bikejax.io.stored.dispatch_records import OrderRecord, OrderState, TruckRecord
from bikejax.time.instants import Instant
from bikejax.trucks.dispatch.city_state import TruckState

# A feed may take this many minutes to show a stop.
_FEED_LAG_MINUTES = 2
# An order with no answer this long after it was due no longer keeps other trucks from its station.
_SILENT_MINUTES = 30
# For so many minutes after such an answer, a truck is not sent to that station again.
_NOT_AGAIN_MINUTES = {OrderState.DONE: 10, OrderState.SKIPPED: 60}


def is_overdue(order: OrderRecord, now: Instant) -> bool:
    return now.minutes_since(order.due) > _SILENT_MINUTES


class Claims:
    """The records at one moment. Once they are read, it has no more need of the database.

    Attributes:
        records: Of each truck, by its name.
        open_orders: Likewise.
        heading_for: Likewise the stations that trucks are on their way to.
        state: With the latest stops in it, and without the forbidden stations.
    """

    def __init__(self, log: DispatchLog, view: CrewView, now: Instant) -> None:
        self.view = view
        self.now = now
        self.records = log.trucks()
        self.forbidden = log.forbidden()
        self.open_orders = log.open_orders()
        self.heading_for = {
            truck: view.stations[order.station_id]
            for truck, order in self.open_orders.items()
            if order.station_id in view.stations and not is_overdue(order, now)
        }
        unseen = log.answers(OrderState.DONE, view.taken.after(-_FEED_LAG_MINUTES), now)
        self._just_answered = [
            answer
            for state, minutes in _NOT_AGAIN_MINUTES.items()
            for answer in log.answers(state, now.after(-minutes), now)
        ]
        self.state = view.state_after(unseen).without(view.numbers(self.forbidden))

    def truck_state(self, record: TruckRecord) -> TruckState:
        """With no road to the stations that it has just served or skipped."""
        truck = self.view.truck_state(record, self.now)
        answered = [answer.station_id for answer in self._just_answered if answer.truck == record.truck]
        drive = truck.drive.copy()
        drive[self.view.numbers(answered)] = np.inf
        others = [station for other, station in self.heading_for.items() if other != record.truck]
        return truck._replace(drive=drive, others=others)
