"""From the trucks, the roads and the stops' values to the problem that the search solves."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from bikejax.station.results import pick
from bikejax.trucks.fleet import Handling, Truck
from bikejax.trucks.hours import ALWAYS
from bikejax.trucks.roads import Roads
from bikejax.trucks.routing.problem import Nodes, Problem, marginal_savings
from bikejax.trucks.stop_values import SLOT_MINUTES, StopValues

# In lost trips, for each bike by which a truck will probably fall short of an order. It keeps a margin in the loads.
_SHORTFALL_TRIPS = 1.0
# Setting a stock also saves what its uncertainty would have cost. But the truck then carries that uncertainty on to
# its later stops, so only this share of the saving counts.
_SHARE_OF_CERTAINTY = 0.5
# No shift is as long, and unlike infinity it can be subtracted.
_NO_ROAD_SECONDS = 1e12


class RoutingTask(NamedTuple):
    """All that routes depend on, apart from what each stop is worth.

    Attributes:
        hours: When trucks may stop at each station, in minutes. None if they always may.
        driving_cost: The penalty for an hour of driving.
        spare_bikes: Those at the depot.
        broken_value: What collecting a broken bike is worth.
        a_trip: The usual penalty for one lost trip.
    """

    trucks: Sequence[Truck]
    handling: Handling
    roads: Roads
    hours: Float[np.ndarray, "station 2 2"] | None
    driving_cost: float
    spare_bikes: int
    broken_value: float
    a_trip: float


def problem_of(task: RoutingTask, values: StopValues, as_it_is: np.ndarray | None = None) -> Problem:
    """`as_it_is` has the cost in each slot and way with no stop, where that is not the curve at the likely stock."""
    terminals = task.roads.terminals
    place = np.append(np.arange(terminals), terminals + values.ways.station)
    return Problem(
        nodes=_nodes(task, values, as_it_is),
        travel=task.roads.as_square()[np.ix_(place, place)].clip(max=_NO_ROAD_SECONDS),
        trucks=task.trucks,
        handling=task.handling,
        driving_penalty=task.driving_cost / 3600,
        spare=task.spare_bikes if any(truck.at_depot for truck in task.trucks) else 0,
        slot_seconds=60 * SLOT_MINUTES,
        shortfall_penalty=_SHORTFALL_TRIPS * task.a_trip,
    )


def _nodes(task: RoutingTask, values: StopValues, as_it_is: np.ndarray | None) -> Nodes:
    width = max(truck.capacity for truck in task.trucks)
    ways = values.ways
    terminals = task.roads.terminals
    likely = values.likely_stock[:, ways.station]
    stocks = np.arange(values.cost.shape[-1])
    savings = []
    for cost, stock in zip(values.cost, likely, strict=True):
        may_leave = stocks <= np.maximum(values.docks, stock)[:, None]
        savings.append(marginal_savings(np.where(may_leave, cost, np.inf), stock, width, terminals))
    picks, drops = map(np.stack, zip(*savings, strict=True))

    at_likely = pick(values.cost, likely)
    # The plain ways come first, so a station's own number is that of its plain way.
    with_no_bike_collected = at_likely[:, ways.station]
    of_certainty = values.cost_if_left_alone[:, ways.station] - with_no_bike_collected
    if as_it_is is not None:
        of_certainty = np.zeros_like(at_likely)
        with_no_bike_collected = as_it_is[:, ways.station]
    of_broken_bikes = with_no_bike_collected - at_likely + task.broken_value * ways.broken

    def by_node(by_way: np.ndarray, at_terminals: float = 0) -> np.ndarray:
        padding = [(0, 0)] * (by_way.ndim - 1) + [(terminals, 0)]
        return np.pad(by_way, padding, constant_values=at_terminals)

    hours = np.tile(ALWAYS, (terminals + len(ways.station), 1, 1))
    if task.hours is not None:
        hours[terminals:] = 60 * task.hours[ways.station]
    return Nodes(
        pick=picks,
        drop=drops,
        prize=by_node(_SHARE_OF_CERTAINTY * of_certainty + of_broken_bikes),
        spread=by_node(values.spread[:, ways.station]),
        station=by_node(ways.station, at_terminals=-1),
        broken=by_node(ways.broken),
        hours=hours,
    )
