"""The sheets as drivers would follow them, while riders come and go.

A driver brings each stock as near to the order as the truck's load and room allow, and takes as long as that needs.
Stations are independent, and each is visited once. So the stock that is found can be drawn from its exact distribution,
and what it costs from then on is known.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from bikejax.trucks.fleet import Truck, nearest_move
from bikejax.trucks.hours import first_chance
from bikejax.trucks.routing.problem import Problem, Tour
from bikejax.trucks.stop_values import StopValues

# The mean saving is then within about half a percent.
_RUNS = 4000

_ByRun = Float[np.ndarray, " run"]


class Followed(NamedTuple):
    """The means for each stop: what it saves by `StopValues.cost`, and the bikes by which its order is missed."""

    saving: Float[np.ndarray, " stop"]
    short: Float[np.ndarray, " stop"]


def runs_for(values: StopValues) -> int:
    """A still night goes the same way every time."""
    return _RUNS if len(values.chance) > 1 else 1


def arrival(problem: Problem, truck: Truck, node: int, clock: _ByRun) -> tuple[_ByRun, Bool[np.ndarray, " run"]]:
    """The time after any wait for the stop's hours, and whether those are still to come."""
    begin = first_chance(problem.hours_for(truck, node), clock, problem.service_seconds([node]).repeat(len(clock)))
    is_made = np.isfinite(begin)
    return np.where(is_made, begin, clock), is_made


def slots_at(problem: Problem, truck: Truck, clock: _ByRun, rng: np.random.Generator) -> Int[np.ndarray, " run"]:
    """Between two slots, each is as likely as it is near."""
    position = truck.seconds.real_time(clock) / problem.slot_seconds
    return np.minimum(position + rng.random(len(clock)), len(problem.nodes.prize) - 1).astype(int)


def drawn_stock(
    values: StopValues, slot: Int[np.ndarray, " run"], station: int, rng: np.random.Generator
) -> Int[np.ndarray, " run"]:
    chance_so_far = values.chance[:, station].cumsum(axis=-1)[slot]
    return (chance_so_far > rng.random((len(slot), 1)) * chance_so_far[:, -1:]).argmax(axis=-1)


def followed(
    problem: Problem, values: StopValues, truck: Truck, tour: Tour, leave: Int[np.ndarray, " stop"], seed: int
) -> Followed:
    """A stop that the truck would reach after its hours is passed over."""
    rng = np.random.default_rng(seed)
    runs = runs_for(values)
    terminals = problem.size - len(values.ways.station)
    load = np.full(runs, -tour.moves[0])
    room_for_working = np.full(runs, truck.capacity)
    clock = np.full(runs, truck.leave + problem.handling.pick * tour.from_depot(truck), float)
    saving, short = np.zeros((2, len(tour.stops)))
    for number, (node, drive) in enumerate(zip(tour.stops, problem.legs(truck, tour.stops), strict=False)):
        way = node - terminals
        station = values.ways.station[way]
        (service,) = problem.service_seconds([node])
        clock, is_made = arrival(problem, truck, node, clock + drive)
        slot = slots_at(problem, truck, clock, rng)
        found = drawn_stock(values, slot, station, rng)
        room_for_working -= values.ways.broken[way] * is_made
        free_docks = np.isfinite(values.cost[0, way]).sum() - 1 - found
        move = nearest_move(leave[number] - found, load, room_for_working - load).clip(max=free_docks)
        move *= is_made

        saved = values.cost[slot, station, found] - values.cost[slot, way, found + move]
        saving[number] = (saved * is_made).mean()
        short[number] = abs(leave[number] - found - move).mean()
        load -= move
        clock += service * is_made + problem.handling.moving_seconds(move)
    return Followed(saving, short)
