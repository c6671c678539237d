"""What a planner allows and pays: the range of capacities, limits by station, costs, and the weight of each day."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from jaxtyping import Float, Int

from bikejax._errors import MAX_CAPACITY, InputError
from bikejax._ledger import Ledger, some
from bikejax._options import Source
from bikejax.decisions.capacity import check_shares
from bikejax.demand.events import weekdays_named
from bikejax.io.sources import Workspace
from bikejax.io.stations import read_cost_table
from bikejax.workflows.city import City

Docks = Int[np.ndarray, " station"]


def capacity_range(smallest: int | None, largest: int | None, usual: tuple[int, int]) -> Int[np.ndarray, " capacity"]:
    """An end that is not given is the usual one, as far as the other end allows."""
    if smallest is None:
        smallest = usual[0] if largest is None else min(usual[0], largest)
    if largest is None:
        largest = max(usual[1], smallest)
    if not smallest <= largest <= MAX_CAPACITY:
        raise InputError(
            f"The capacities run from {smallest} to {largest}. Give --min up to --max, "
            f"and --max up to {MAX_CAPACITY:,}."
        )
    return np.arange(int(smallest), int(largest) + 1)


def day_shares(
    days: tuple[str, ...] | None, given: Mapping[str, float] | None, ledger: Ledger
) -> Float[np.ndarray, " day"]:
    if given is not None and set(given) != set(days or ()):
        raise InputError(
            f"--day-weights names {some(given, 9)}. Name each kind of day in the demand: {some(days or ['none'], 9)}."
        )
    if not days or len(days) == 1:
        return np.ones(1)
    weights = [given[day] if given else len(weekdays_named(day)) for day in days]
    if not given and not all(weights):
        raise InputError(
            f"How often the days {some(days, 9)} come is unknown. "
            f"Pass --day-weights {days[0]}=5,{days[1]}=2 or the like."
        )
    ledger.assumptions["Days"] = ", ".join(
        f"{day} counts {weight:g}" for day, weight in zip(days, weights, strict=True)
    )
    return np.asarray(check_shares("--day-weights", np.array(weights), len(days)))


def limits_of(city: City, capacities: Int[np.ndarray, " capacity"]) -> tuple[Docks, Docks]:
    """A station whose docks are not worth choosing keeps them."""
    low = np.maximum(city.stations["min_capacity"].fill_null(0).to_numpy(), capacities[0]).astype(int)
    high = np.minimum(city.stations["max_capacity"].fill_null(MAX_CAPACITY).to_numpy(), capacities[-1]).astype(int)
    low, high = (np.where(city.rebuildable, limit, city.capacity) for limit in (low, high))
    if (low > high).any():
        own = city.stations.row(int(np.argmax(low > high)), named=True)
        raise InputError(
            f"Station {own['station_id']} allows from {own['min_capacity'] or 0:g} to "
            f"{own['max_capacity'] or MAX_CAPACITY:g} docks, "
            f"and --min and --max from {capacities[0]} to {capacities[-1]}. Make them overlap."
        )
    return low, high


def cost_of(
    city: City, dock_cost: float | None, table: Source, space: Workspace
) -> Float[np.ndarray, "station docks"] | None:
    """Each station's cost at every capacity up to the limit. A row of a cost table holds up to its capacity."""
    docks, own, ledger = np.arange(MAX_CAPACITY + 1), city.stations["dock_cost"], space.ledger
    if table is None:
        if dock_cost is None and not own.count():
            return None
        price = own.fill_null(np.nan if dock_cost is None else dock_cost).to_numpy()
        ledger.assumptions["Cost"] = "by station" if own.count() else f"{dock_cost:g} for a dock, in lost trips a day"
        cost = price[:, None] * docks
    else:
        ledger.assumptions["Cost"] = "from the cost table, in lost trips a day"
        steps = {
            station: np.append(rows["cost"].to_numpy(), np.inf)[np.searchsorted(rows["capacity"].to_numpy(), docks)]
            for (station,), rows in read_cost_table(table, space).group_by("station_id", maintain_order=True)
        }
        cost = np.array([steps.get(name, steps.get(None, docks * np.nan)) for name in city.demand.ids])
        strangers = sorted(set(steps) - {None, *city.demand.ids})
        ledger.leave_out("stations", "in the cost table but not planned", len(strangers), strangers)
    if (unknown := np.isnan(cost[:, 0]) & city.rebuildable).any():
        raise InputError(
            f"Station {city.demand.ids[unknown.argmax()]} has no cost. Give it one, or give a cost for all stations."
        )
    return cost
