"""A shift as the search sees it."""

from __future__ import annotations

import numpy as np
from jaxtyping import Float, Int

from bikejax._errors import MAX_CAPACITY
from bikejax.inputs.stations.rules import windows
from bikejax.jobs.route.prospects import SLOT_MINUTES, Prospects
from bikejax.jobs.route.request import RouteRequest
from bikejax.jobs.route.streets import Streets
from bikejax.routing.problem import ALWAYS, Nodes, Problem, Truck, marginal_savings
from bikejax.station.results import pick

# In lost trips, for each bike by which a truck will probably fall short of an order. It keeps a margin in the loads.
_SHORTFALL_TRIPS = 1.0
# Setting a stock also saves what its uncertainty would have cost. But the truck then carries that uncertainty on to
# its later stops, so only this share of the saving counts.
_SHARE_OF_CERTAINTY = 0.5
# No shift is as long, and unlike infinity it can be subtracted.
_NO_ROAD_SECONDS = 1e12


def places_of_nodes(streets: Streets, prospects: Prospects) -> Int[np.ndarray, " node"]:
    """Each node's row in `Streets.places`."""
    return np.append(np.arange(streets.terminals), streets.terminals + prospects.ways.station)


def problem_of(
    request: RouteRequest, streets: Streets, prospects: Prospects, as_it_is: np.ndarray | None = None
) -> Problem:
    """`as_it_is` has the cost in each slot and way with no stop, where that is not the curve at the likely stock."""
    trucks = [
        Truck(
            capacity=min(vehicle.capacity, MAX_CAPACITY),
            back=leave + 60 * vehicle.shift,
            leave=leave,
            start=start,
            end=end,
            load=vehicle.load,
            at_depot=_is_at_depot(streets, start),
        )
        for vehicle, start, end, leave in streets.crews
    ]
    place = places_of_nodes(streets, prospects)
    a_trip = np.mean(list(request.prices.values()))
    return Problem(
        nodes=_nodes(request, streets, prospects, as_it_is, width=max(truck.capacity for truck in trucks)),
        travel=streets.travel[np.ix_(place, place)].clip(max=_NO_ROAD_SECONDS),
        trucks=trucks,
        stop_seconds=request.stop_seconds,
        pick_seconds=request.pick_seconds,
        drop_seconds=request.drop_seconds,
        driving_penalty=request.driving_cost / 3600,
        spare=request.spare_bikes if any(truck.at_depot for truck in trucks) else 0,
        slot_seconds=60 * SLOT_MINUTES,
        shortfall_penalty=float(_SHORTFALL_TRIPS * a_trip),
    )


def _is_at_depot(streets: Streets, place: int) -> bool:
    ids = streets.places["station_id"]
    return streets.depot is not None and ids[place] == ids[streets.depot]


def _nodes(
    request: RouteRequest, streets: Streets, prospects: Prospects, as_it_is: np.ndarray | None, width: int
) -> Nodes:
    ways = prospects.ways
    terminals = streets.terminals
    likely = prospects.likely_stock[:, ways.station]
    stocks = np.arange(prospects.cost.shape[-1])
    savings = []
    for cost, stock in zip(prospects.cost, likely, strict=True):
        may_leave = stocks <= np.maximum(prospects.docks, stock)[:, None]
        savings.append(marginal_savings(np.where(may_leave, cost, np.inf), stock, width, terminals))
    picks, drops = map(np.stack, zip(*savings, strict=True))

    at_likely = pick(prospects.cost, likely)
    # The plain ways come first, so a station's own number is that of its plain way.
    with_no_bike_collected = at_likely[:, ways.station]
    of_certainty = prospects.cost_if_left_alone[:, ways.station] - with_no_bike_collected
    if as_it_is is not None:
        of_certainty = np.zeros_like(at_likely)
        with_no_bike_collected = as_it_is[:, ways.station]
    of_broken_bikes = with_no_bike_collected - at_likely + (request.broken_value or 0) * ways.broken

    def by_node(by_way: np.ndarray, at_terminals: float = 0) -> np.ndarray:
        padding = [(0, 0)] * (by_way.ndim - 1) + [(terminals, 0)]
        return np.pad(by_way, padding, constant_values=at_terminals)

    return Nodes(
        pick=picks,
        drop=drops,
        prize=by_node(_SHARE_OF_CERTAINTY * of_certainty + of_broken_bikes),
        spread=by_node(prospects.spread[:, ways.station]),
        station=by_node(ways.station, at_terminals=-1),
        broken=by_node(ways.broken),
        hours=_hours(streets, prospects),
    )


def _hours(streets: Streets, prospects: Prospects) -> Float[np.ndarray, "node 2 2"]:
    hours = np.tile(ALWAYS, (streets.terminals + len(prospects.ways.station), 1, 1))
    if streets.clock is not None:
        stations = streets.city.stations[streets.rows[prospects.ways.station]]
        hours[streets.terminals :] = 60 * windows(stations, streets.clock.departure.minute)
    return hours
