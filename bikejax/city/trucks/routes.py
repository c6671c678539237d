"""A city's routes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from bikejax.city.arrays import arrays_of
from bikejax.city.solving import Solved, solve_city
from bikejax.city.trucks.route_setting import RouteSetting
from bikejax.city.trucks.served import ServedCity
from bikejax.city.trucks.stop_values import lost_with_no_trucks, stop_values, stop_values_by_type
from bikejax.options.shared import Options
from bikejax.trucks.routing.planning import RoutePlan, plan_routes, plan_routes_by_type
from bikejax.trucks.routing.solving import Effort
from bikejax.trucks.routing.task import RoutingTask
from bikejax.trucks.stop_values import Ways


class CityRoutes(NamedTuple):
    plan: RoutePlan
    # The city's own curves, for the whole horizon.
    solved: Solved
    # The trips lost with no trucks. It is None where those curves give it.
    lost_before: float | None


def route_city(
    options: Options,
    setting: RouteSetting,
    effort: Effort,
    *,
    driving_cost: float,
    spare_bikes: int,
    broken_value: float | None,
) -> CityRoutes:
    """With no `broken_value`, broken bikes stay where they are. That and `driving_cost` are in lost trips."""
    served = setting.served
    task = routing_task(options, served, driving_cost, spare_bikes, broken_value or 0)
    ways = Ways.of(_broken_to_collect(served) * (broken_value is not None))
    counts_trips = arrays_of(options, served.city).counts_trips
    if options.needs_types:
        by_type = stop_values_by_type(options, setting, ways)
        in_trips_by_type = by_type if counts_trips else stop_values_by_type(options, setting, ways, in_trips=True)
        plan = plan_routes_by_type(task, by_type, in_trips_by_type, effort)
    else:
        values = stop_values(options, setting, ways)
        in_trips = values if counts_trips else stop_values(options, setting, ways, in_trips=True)
        plan = plan_routes(task, values, in_trips, effort)

    solved = solve_city(options, served.city)
    # The bound rests on convex curves, which fines can dent.
    if setting.clock is None and plan.bound is not None and served.city.contract is None:
        return CityRoutes(plan._replace(bound=max(plan.bound, plan.gain)), solved, lost_before=None)
    return CityRoutes(plan._replace(bound=None), solved, lost_with_no_trucks(options, setting))


def routing_task(
    options: Options, served: ServedCity, driving_cost: float, spare_bikes: int = 0, broken_value: float = 0
) -> RoutingTask:
    return RoutingTask(
        served.trucks,
        served.fleet.handling,
        served.roads,
        served.hours,
        driving_cost * options.unit_of_costs,
        spare_bikes,
        broken_value=broken_value * options.unit_of_costs,
        a_trip=(options.rental_penalty + options.return_penalty) / 2 * options.unit_of_costs,
    )


def _broken_to_collect(served: ServedCity) -> Int[np.ndarray, " station"]:
    largest_truck = max(truck.capacity for truck in served.trucks)
    there = served.city.stations["bikes_disabled"].fill_null(0).to_numpy()[served.rows]
    return there.clip(0, largest_truck).astype(int)
