"""The next few stops of every truck."""

from __future__ import annotations

import heapq
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bikejax.ebikes.stocks import Mix
from bikejax.trucks.dispatch.choosing import Chooser
from bikejax.trucks.dispatch.city_state import CityState, StopChoice, TruckState


class Order(NamedTuple):
    """A stop, with the minute of arriving, and the truck's likely load on leaving."""

    choice: StopChoice
    arrive: float
    load: int


def next_orders(
    chooser: Chooser,
    state: CityState,
    trucks: Sequence[TruckState],
    stops: int,
    earlier: Sequence[Sequence[StopChoice]],
) -> list[list[Order]]:
    """For each truck, up to so many stops. Whichever truck is free first chooses first, and no station comes twice.

    `earlier` has each truck's stops from the last poll. They stay unless others are far better, or they have been
    made, and no truck takes the stop that another is driving to.
    """
    orders: list[list[Order]] = [[] for _ in trucks]
    # A truck whose shift has not begun is not driving anywhere, and has no claim.
    promised = {number: own[0].station for number, own in enumerate(earlier) if own and trucks[number].is_on_duty}
    now = {number: truck.when_working() for number, truck in enumerate(trucks)}
    queue = [(truck.ready, number) for number, truck in now.items() if truck is not None]
    heapq.heapify(queue)
    while queue:
        _, number = heapq.heappop(queue)
        truck = now[number]
        assert truck is not None
        promised.pop(number, None)
        latest = {other: own[-1].choice.station for other, own in enumerate(orders) if own} | promised
        truck = truck._replace(others=[station for other, station in latest.items() if other != number])
        choice = chooser.steadily(state.without(list(promised.values())), truck, earlier[number])
        if choice is None:
            continue
        state = state.without([choice.station])
        shift = truck.shift
        arrive = float(truck.arrival(choice.station))
        move = Mix(np.array(choice.move), np.array(choice.move_electric))
        truck = now[number] = truck.after_stop(arrive, move, chooser.table.handling, chooser.between[choice.station])
        orders[number].append(Order(choice, arrive, truck.load))
        if len(orders[number]) < stops and truck.ready < shift.end:
            heapq.heappush(queue, (truck.ready, number))
    return orders
