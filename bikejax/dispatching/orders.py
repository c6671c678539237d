"""The next few stops of every truck."""

from __future__ import annotations

import heapq
from collections.abc import Sequence
from typing import NamedTuple

from bikejax.dispatching.choosing import Chooser
from bikejax.dispatching.scene import Choice, Scene, Truck


class Order(NamedTuple):
    """A stop, with the minute of arriving, and the truck's likely load on leaving."""

    choice: Choice
    arrive: float
    load: int


def next_orders(
    chooser: Chooser, scene: Scene, trucks: Sequence[Truck], stops: int, earlier: Sequence[Sequence[Choice]]
) -> list[list[Order]]:
    """For each truck, up to so many stops. Whichever truck is free first chooses first, and no station comes twice.

    `earlier` has each truck's stops from the last poll. They stay unless others are far better, or they have been
    made, and no truck takes the stop that another is driving to.
    """
    orders: list[list[Order]] = [[] for _ in trucks]
    promised = {number: own[0].station for number, own in enumerate(earlier) if own}
    now = {number: truck.when_working() for number, truck in enumerate(trucks)}
    queue = [(truck.ready, number) for number, truck in now.items() if truck is not None]
    heapq.heapify(queue)
    while queue:
        _, number = heapq.heappop(queue)
        truck = now[number]
        assert truck is not None
        promised.pop(number, None)
        choice = chooser.steadily(scene.without(list(promised.values())), truck, earlier[number])
        if choice is None:
            continue
        scene = scene.without([choice.station])
        arrive = truck.ready + float(truck.drive[choice.station])
        truck = truck._replace(
            load=truck.load - choice.move,
            ready=arrive + float(chooser.table.work.minutes_for(choice.move)),
            shifts=[truck.shift],
            drive=chooser.between[choice.station],
        )
        orders[number].append(Order(choice, arrive, truck.load))
        now[number] = truck.when_working()
        if len(orders[number]) < stops and now[number] is not None:
            heapq.heappush(queue, (truck.ready, number))
    return orders
