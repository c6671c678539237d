"""The planner's rules, from the request: the range of capacities, limits by station, and costs."""

from __future__ import annotations

import numpy as np
import polars as pl

from bikejax._errors import MAX_CAPACITY, InputError
from bikejax._ledger import Ledger
from bikejax.city.city import City
from bikejax.city.docks.days import day_shares
from bikejax.city.docks.rules import DockCosts, DockRules, Docks
from bikejax.city.scenarios import capacity_range
from bikejax.io.files.workspace import Workspace
from bikejax.io.inputs.stations.costs import read_cost_table
from bikejax.jobs.capacity.request import CapacityRequest

_EVERY_CAPACITY = np.arange(MAX_CAPACITY + 1)
# Even among tiny stations, the default range reaches this many docks.
_LEAST_RANGE = 10
# No stock strays further from its mean path than so many standard deviations, either way.
_DEVIATIONS = 4


def dock_rules_of(request: CapacityRequest, city: City, space: Workspace) -> DockRules:
    in_range = capacity_range(request.min_capacity, request.max_capacity, _usual_range(request, city))
    limits = int(in_range[0]), int(in_range[-1])
    low, high = _limits(request, city, *limits)
    has_other_aim = any(aim is not None for aim in (request.move_docks, request.add_docks, request.service))
    rules = DockRules(
        city,
        in_range,
        low,
        high,
        shares=day_shares(city.demand.days, request.day_weights, space.ledger, request.seasons),
        cost=None if has_other_aim else _costs(request, city, space),
        bikes=request.bikes,
        moves=request.move_docks,
        limits=limits,
        added=request.add_docks,
        module=request.module,
        service=request.service,
    ).within(low, high)
    _check_modules(rules, low, high)
    _note_rules(rules, len(in_range), space.ledger)
    return rules


def _check_modules(rules: DockRules, low: Docks, high: Docks) -> None:
    has_no_size = rules.low > rules.high
    if has_no_size.any():
        station = int(has_no_size.argmax())
        raise InputError(
            f"Station {rules.city.ids[station]} has {rules.city.capacity[station]} docks, and no number of modules of "
            f"{rules.module} brings it to between {low[station]} and {high[station]}. Widen its limits."
        )


def _note_rules(rules: DockRules, in_range: int, ledger: Ledger) -> None:
    smallest, largest = rules.limits
    own_limits = "" if len(rules.capacities) == in_range else ", or a station's own limits"
    modules = "" if rules.module == 1 else f", in modules of {rules.module} from today's"
    ledger.assumptions["Capacities"] = f"{smallest} to {largest} docks{own_limits}{modules}"
    for flag, docks in (("--add-docks", rules.added), ("--move-docks", rules.moves)):
        if docks and docks % rules.module:
            ledger.warn(
                f"{flag} is {docks:,}, and only {docks - docks % rules.module:,} make whole modules of {rules.module}."
            )


def _usual_range(request: CapacityRequest, city: City) -> tuple[int, int]:
    """The defaults of `--min` and `--max`."""
    today = city.capacity[city.rebuildable]
    if not len(today):
        raise InputError("Every station with demand takes returns without limit, so there are no docks to choose.")
    roomy = np.clip(2 * today.max(), _LEAST_RANGE, MAX_CAPACITY)
    if request.add_docks is not None:
        return today.min(), roomy
    if request.move_docks is not None:
        return today.min(), today.max()
    return 1, roomy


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
    if request.add_docks is not None and request.move_docks is None:
        # New docks alone take none away, even from a station that is above its limit.
        low, high = np.maximum(low, city.capacity), np.maximum(high, city.capacity)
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
