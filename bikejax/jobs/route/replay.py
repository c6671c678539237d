"""The sheets as drivers would follow them, while riders come and go.

A driver brings each stock as near to the order as the truck's load and room allow, and takes as long as that needs.
Stations are independent, and each is visited once. So the stock that is found can be drawn from its exact distribution,
and what it costs from then on is known.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from bikejax.jobs.route.prospects import Prospects
from bikejax.routing.problem import Problem, Tour, Truck
from bikejax.routing.schedule import first_chance

# The mean saving is then within about half a percent.
_RUNS = 4000

_ByRun = Float[np.ndarray, " run"]


class Followed(NamedTuple):
    """The means for each stop: what it saves by `Prospects.cost`, and the bikes by which its order is missed."""

    saving: Float[np.ndarray, " stop"]
    short: Float[np.ndarray, " stop"]


def runs_for(prospects: Prospects) -> int:
    """A night that stands still goes the same way every time."""
    return _RUNS if len(prospects.chance) > 1 else 1


def arrival(problem: Problem, node: int, clock: _ByRun) -> tuple[_ByRun, Bool[np.ndarray, " run"]]:
    """The time after any wait for the stop's hours, and whether those are still to come."""
    begin = first_chance(problem.nodes.hours[node], clock, problem.service_seconds([node]).repeat(len(clock)))
    is_made = np.isfinite(begin)
    return np.where(is_made, begin, clock), is_made


def slots_at(problem: Problem, clock: _ByRun, rng: np.random.Generator) -> Int[np.ndarray, " run"]:
    """Between two slots, each is as likely as it is near."""
    return np.minimum(clock / problem.slot_seconds + rng.random(len(clock)), len(problem.nodes.prize) - 1).astype(int)


def drawn_stock(
    prospects: Prospects, slot: Int[np.ndarray, " run"], station: int, rng: np.random.Generator
) -> Int[np.ndarray, " run"]:
    chance_so_far = prospects.chance[:, station].cumsum(axis=-1)[slot]
    return (chance_so_far > rng.random((len(slot), 1)) * chance_so_far[:, -1:]).argmax(axis=-1)


def followed(
    problem: Problem, prospects: Prospects, truck: Truck, tour: Tour, leave: Int[np.ndarray, " stop"], seed: int
) -> Followed:
    """A stop that the truck would reach after its hours is passed over."""
    rng = np.random.default_rng(seed)
    runs = runs_for(prospects)
    terminals = problem.size - len(prospects.ways.station)
    load = np.full(runs, -tour.moves[0])
    room_for_working = np.full(runs, truck.capacity)
    clock = np.full(runs, truck.leave + problem.pick_seconds * tour.from_depot(truck), float)
    saving, short = np.zeros((2, len(tour.stops)))
    for number, (node, drive) in enumerate(zip(tour.stops, problem.legs(truck, tour.stops), strict=False)):
        way = node - terminals
        station = prospects.ways.station[way]
        (service,) = problem.service_seconds([node])
        clock, is_made = arrival(problem, node, clock + drive)
        slot = slots_at(problem, clock, rng)
        found = drawn_stock(prospects, slot, station, rng)
        room_for_working -= prospects.ways.broken[way] * is_made
        free_docks = np.isfinite(prospects.cost[0, way]).sum() - 1 - found
        move = np.maximum(leave[number] - found, load - room_for_working).clip(max=np.minimum(load, free_docks))
        move *= is_made

        saved = prospects.cost[slot, station, found] - prospects.cost[slot, way, found + move]
        saving[number] = (saved * is_made).mean()
        short[number] = abs(leave[number] - found - move).mean()
        load -= move
        clock += service * is_made + np.maximum(problem.drop_seconds * move, -problem.pick_seconds * move)
    return Followed(saving, short)
