"""The planner's rules, from the request: the range of capacities, limits by station, costs and the days' weights."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import polars as pl
from jaxtyping import Float

from bikejax._errors import MAX_CAPACITY, InputError
from bikejax._ledger import Ledger, some
from bikejax.city.city import City
from bikejax.city.docks.rules import DockCosts, DockRules, Docks
from bikejax.city.scenarios import capacity_range
from bikejax.decisions.capacity import check_shares
from bikejax.io.files.workspace import Workspace
from bikejax.io.inputs.stations.costs import read_cost_table
from bikejax.jobs.capacity.request import CapacityRequest
from bikejax.time.calendar import weekdays_named

_EVERY_CAPACITY = np.arange(MAX_CAPACITY + 1)
# Even among tiny stations, the default range reaches this many docks.
_LEAST_RANGE = 10
# No stock strays further from its mean path than so many standard deviations, either way.
_DEVIATIONS = 4


def dock_rules_of(request: CapacityRequest, city: City, space: Workspace) -> DockRules:
    moving = request.move_docks is not None
    in_range = capacity_range(request.min_capacity, request.max_capacity, _usual_range(city, moving))
    limits = int(in_range[0]), int(in_range[-1])
    low, high = _limits(request, city, *limits)
    capacities = np.arange(
        low[city.rebuildable].min(initial=limits[0]), high[city.rebuildable].max(initial=limits[1]) + 1
    )
    own_limits = "" if len(capacities) == len(in_range) else ", or a station's own limits"
    space.ledger.assumptions["Capacities"] = f"{limits[0]} to {limits[1]} docks{own_limits}"
    shares = _day_shares(city.demand.days, request.day_weights, space.ledger)
    cost = None if moving else _costs(request, city, space)
    chooses_docks = moving or cost is not None
    if chooses_docks and request.bikes is not None and len(shares) > 1:
        raise InputError(
            "Docks and a fixed fleet are chosen together for one kind of day. Pick it with --day, or drop --bikes."
        )
    return DockRules(city, capacities, low, high, shares, cost, request.bikes, request.move_docks, limits)


def _usual_range(city: City, moving: bool) -> tuple[int, int]:
    """The defaults of `--min` and `--max`."""
    today = city.capacity[city.rebuildable]
    if not len(today):
        raise InputError("Every station with demand takes returns without limit, so there are no docks to choose.")
    if moving:
        return today.min(), today.max()
    return 1, np.clip(2 * today.max(), _LEAST_RANGE, MAX_CAPACITY)


def _day_shares(
    days: tuple[str, ...] | None, given: Mapping[str, float] | None, ledger: Ledger
) -> Float[np.ndarray, " day"]:
    """By `--day-weights`, or else by the number of days of the week that each kind's name covers."""
    if given is not None and set(given) != set(days or ()):
        raise InputError(
            f"--day-weights names {some(given, 9)}. Name each kind of day in the demand: {some(days or ['none'], 9)}."
        )
    if not days or len(days) == 1:
        return np.ones(1)
    weights = {day: given[day] if given else len(weekdays_named(day)) for day in days}
    if not given and not all(weights.values()):
        raise InputError(
            f"How often the days {some(days, 9)} come is unknown. "
            f"Pass --day-weights {days[0]}=5,{days[1]}=2 or the like."
        )
    ledger.assumptions["Days"] = ", ".join(f"{day} counts {weight:g}" for day, weight in weights.items())
    return np.asarray(check_shares("--day-weights", np.array(list(weights.values())), len(days)))


def _limits(request: CapacityRequest, city: City, smallest: int, largest: int) -> tuple[Docks, Docks]:
    """The fewest and the most docks for each station. Its own limits beat a default, and must agree with a flag.

    One whose docks are not worth choosing keeps them, and one whose demand is partly unknown loses none.
    """
    own_low = city.stations["min_capacity"].cast(pl.Float64).to_numpy()
    own_high = city.stations["max_capacity"].cast(pl.Float64).to_numpy()
    if request.min_capacity is None:
        low = np.where(np.isnan(own_low), np.fmin(smallest, own_high), own_low)
    else:
        low = np.fmax(smallest, own_low)
    if request.max_capacity is None:
        # A limit such as 999 stands for none, and solving every capacity up to it would take long.
        high = np.where(np.isnan(own_high), largest, np.fmin(own_high, np.maximum(_docks_of_any_use(city), largest)))
        high = np.fmax(high, np.fmin(low, own_high))
    else:
        high = np.fmin(largest, own_high)

    is_impossible = city.rebuildable & (low > high)
    if is_impossible.any():
        station = int(is_impossible.argmax())
        raise InputError(
            f"Station {city.ids[station]} allows from {np.nan_to_num(own_low[station]):g} to "
            f"{np.nan_to_num(own_high[station], nan=MAX_CAPACITY):g} docks, "
            f"and --min and --max from {smallest} to {largest}. Make them overlap."
        )
    low = np.where(city.stations["lacks_a_day"], np.maximum(low, np.minimum(city.capacity, high)), low)
    fewest, most = (np.where(city.rebuildable, limit, city.capacity).astype(int) for limit in (low, high))
    return fewest, most


def _docks_of_any_use(city: City) -> Docks:
    """With more, a station would lose no fewer riders."""
    rentals, returns = city.demand.rates
    swing = np.ptp(np.cumulative_sum(returns - rentals, axis=-1, include_initial=True), axis=-1)
    deviation = np.sqrt((rentals + returns).sum(axis=-1))
    return np.ceil((swing + 2 * _DEVIATIONS * deviation).max(axis=0)).astype(int)


def _costs(request: CapacityRequest, city: City, space: Workspace) -> DockCosts | None:
    """None if neither the options nor the station list give any."""
    if request.cost_table is not None:
        cost = _costs_from_table(read_cost_table(request.cost_table, space), city, space.ledger)
    elif request.dock_cost is not None or city.stations["dock_cost"].count():
        cost = _costs_by_dock(request.dock_cost, city, space.ledger)
    else:
        return None
    unknown = np.isnan(cost).any(axis=-1) & city.rebuildable
    if unknown.any():
        station = city.demand.ids[unknown.argmax()]
        raise InputError(f"Station {station} has no cost. Give it one, or give a cost for all stations.")
    return cost * request.unit_of_costs


def _costs_by_dock(for_all: float | None, city: City, ledger: Ledger) -> DockCosts:
    """NaN for a station that has no price."""
    own = city.stations["dock_cost"]
    ledger.assumptions["Cost"] = "by station" if own.count() else f"{for_all:g} for a dock, in lost trips a day"
    price = own.fill_null(np.nan if for_all is None else for_all).to_numpy()
    return price[:, None] * _EVERY_CAPACITY


def _costs_from_table(table: pl.DataFrame, city: City, ledger: Ledger) -> DockCosts:
    """A row holds up to its capacity, and past the last the cost is infinite. NaN for a station that has no rows."""
    ledger.assumptions["Cost"] = "from the cost table, in lost trips a day"
    by_station = {}
    for (station,), rows in table.group_by("station_id", maintain_order=True):
        row_that_holds = np.searchsorted(rows["capacity"].to_numpy(), _EVERY_CAPACITY)
        by_station[station] = np.append(rows["cost"].to_numpy(), np.inf)[row_that_holds]
    for_all = by_station.pop(None, np.full(len(_EVERY_CAPACITY), np.nan))
    strangers = sorted(by_station.keys() - set(city.demand.ids))
    ledger.leave_out_each("stations", "in the cost table but not planned", strangers)
    return np.array([by_station.get(station, for_all) for station in city.demand.ids])
