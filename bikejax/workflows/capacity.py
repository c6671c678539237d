"""How many docks each station should have."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np
import polars as pl
from jaxtyping import Float, Int

from bikejax._errors import MAX_CAPACITY, InputError
from bikejax._ledger import counted, some
from bikejax._options import check_amount
from bikejax.decisions import docks as dock_moves
from bikejax.decisions.capacity import best_capacity, best_capacity_for_fleet, check_shares, on_edge
from bikejax.decisions.frontier import Frontier, capacity_frontier
from bikejax.demand.events import weekdays_named
from bikejax.io.stations import read_cost_table
from bikejax.io.tables import Source
from bikejax.report import pages
from bikejax.report.summary import Summary, headed
from bikejax.station.checks import count
from bikejax.station.results import pick
from bikejax.station.stations import check_stations
from bikejax.workflows.fleet import spare_bikes, split_fleet
from bikejax.workflows.inputs import City, Job, Output, running
from bikejax.workflows.plan import city_curves
from bikejax.workflows.result import Result, finish

_Docks = Int[np.ndarray, " station"]


def capacity_range(smallest: int, largest: int) -> Int[np.ndarray, " capacity"]:
    if not count("--min", smallest) <= count("--max", largest) <= MAX_CAPACITY:
        raise InputError(
            f"The capacities run from {smallest} to {largest}. Give --min up to --max, "
            f"and --max up to {MAX_CAPACITY:,}."
        )
    return np.arange(smallest, largest + 1)


def _day_shares(job: Job, days: tuple[str, ...] | None, given: Mapping[str, float] | None) -> Float[np.ndarray, " day"]:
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
    job.assumptions["Days"] = ", ".join(f"{day} counts {weight:g}" for day, weight in zip(days, weights, strict=True))
    return check_shares("--day-weights", np.array(weights), len(days))


def _limits(city: City, capacities: Int[np.ndarray, " capacity"]) -> tuple[_Docks, _Docks]:
    """A station that the input never mentions keeps its docks: no demand is known, which is not the same as none."""
    low = np.maximum(city.stations["min_capacity"].fill_null(0).to_numpy(), capacities[0]).astype(int)
    high = np.minimum(city.stations["max_capacity"].fill_null(MAX_CAPACITY).to_numpy(), capacities[-1]).astype(int)
    low, high = (np.where(city.demand.seen, limit, city.capacity) for limit in (low, high))
    if (low > high).any():
        own = city.stations.row(int(np.argmax(low > high)), named=True)
        raise InputError(
            f"Station {own['station_id']} allows from {own['min_capacity'] or 0:g} to "
            f"{own['max_capacity'] or MAX_CAPACITY:g} docks, "
            f"and --min and --max from {capacities[0]} to {capacities[-1]}. Make them overlap."
        )
    return low, high


def _cost_of(
    job: Job, city: City, dock_cost: float | None, table: pl.DataFrame | None
) -> Float[np.ndarray, "station docks"] | None:
    """Each station's cost at every capacity up to the limit. A row of a cost table holds up to its capacity."""
    docks, own = np.arange(MAX_CAPACITY + 1), city.stations["dock_cost"]
    if table is None:
        if dock_cost is None and not own.count():
            return None
        price = own.fill_null(np.nan if dock_cost is None else dock_cost).to_numpy()
        job.assumptions["Cost"] = "by station" if own.count() else f"{dock_cost:g} for a dock, in lost trips a day"
        cost = price[:, None] * docks
    else:
        job.assumptions["Cost"] = "from the cost table, in lost trips a day"
        steps = {
            station: np.append(rows["cost"].to_numpy(), np.inf)[np.searchsorted(rows["capacity"].to_numpy(), docks)]
            for (station,), rows in table.sort("capacity").group_by("station_id", maintain_order=True)
        }
        cost = np.array([steps.get(name, steps.get(None, docks * np.nan)) for name in city.demand.ids])
        strangers = sorted(set(steps) - {None, *city.demand.ids})
        job.ledger.leave_out("stations", "in the cost table but not planned", len(strangers), strangers)
    if (unknown := np.isnan(cost[:, 0]) & city.demand.seen).any():
        raise InputError(
            f"Station {city.demand.ids[unknown.argmax()]} has no cost. Give it one, or give a cost for all stations."
        )
    return cost


def _priced(
    job: Job,
    city: City,
    frontier: Frontier,
    cost: np.ndarray,
    limits: tuple[_Docks, _Docks],
    shares: np.ndarray,
    bikes: int | None,
) -> tuple[_Docks, _Docks | None]:
    """The cheapest capacities, and with a fixed fleet their stocks."""
    seen, capacities, docks = city.demand.seen, np.asarray(frontier.capacities), city.capacity.copy()
    allowed = (limits[0][:, None] <= capacities) & (capacities <= limits[1][:, None])
    cost, stock = np.where(allowed, cost[:, capacities], np.inf)[seen], None
    if np.isinf(cost.min(axis=-1)).any():
        name = city.stations["station_id"].filter(seen)[int(cost.min(axis=-1).argmax())]
        raise InputError(f"The cost table has no capacity that station {name} may have. Extend it, or lower --min.")
    if bikes is None:
        docks[seen] = best_capacity(
            Frontier(frontier.capacities, frontier.penalty[:, seen], frontier.target[:, seen]),
            cost_table=cost,
            day_weights=shares,
        ).capacity
    else:
        stock = spare_bikes(
            bikes, np.where(np.isfinite(cost), capacities, 0).max(axis=-1).sum(), docks, seen, job.ledger
        )
        rentals, returns, _ = city.arrays
        stations = check_stations(rentals[0, seen], returns[0, seen], 0, **job.prices)
        docks[seen], stock[seen] = best_capacity_for_fleet(
            stations, capacities, cost, bikes - int(stock.sum()), job.options.method
        )
    if len(edge := city.stations["station_id"].filter(seen).filter(on_edge(capacities, cost, docks[seen]))):
        job.ledger.warn(
            f"At {counted(len(edge), 'stations')} the best capacity is on the edge of the allowed range, "
            f"so a wider one may do better: {some(edge)}."
        )
        job.facts["on_edge"] = edge.to_list()
    return docks, stock


def _moved(
    job: Job, city: City, moves: int, limits: tuple[_Docks, _Docks], shares: np.ndarray, bikes: int | None
) -> tuple[_Docks, _Docks | None, pl.DataFrame]:
    seen, docks = city.demand.seen, city.capacity.copy()
    stock = None if bikes is None else spare_bikes(bikes, docks[seen].sum(), docks, seen, job.ledger)
    low, high = (limit[seen] for limit in limits)
    plan = dock_moves.move_docks(
        city.demand.rates[0][:, seen],
        city.demand.rates[1][:, seen],
        docks[seen],
        count("--move-docks", moves),
        job.options.method,
        bikes=None if bikes is None or stock is None else bikes - int(stock.sum()),
        minimum=low,
        maximum=high,
        day_weights=shares,
        **job.prices,
    )
    docks[seen] = plan.capacity
    if stock is not None:
        stock[seen] = np.asarray(plan.stock)[0]
    if stopped := int((((docks[seen] == low) | (docks[seen] == high)) & (docks != city.capacity)[seen]).sum()):
        job.ledger.note(f"{counted(stopped, 'stations')} stopped on the edge of the allowed range of capacities.")
    curve = pl.DataFrame({"penalty": np.asarray(plan.by_moves)}).with_row_index("docks_moved")
    return docks, stock, curve.filter(pl.col("penalty").is_finite())


def _outcome(job: Job, city: City, docks: _Docks, stock: Any, bikes: int | None) -> tuple[np.ndarray, np.ndarray]:
    """The stock and penalty of each day and station with these docks."""
    curves = city_curves(job, city._replace(stations=city.stations.with_columns(capacity=docks)))
    if stock is None and bikes is not None:
        stock = split_fleet(np.asarray(curves.penalty), docks, city.demand.seen, bikes, job.ledger).stock
    stock = np.asarray(curves.target, np.int64) if stock is None else stock
    return stock, np.asarray(pick(curves.penalty, stock))


def plan_capacity(
    inputs: Source | Sequence[Source],
    stations: Source,
    *,
    min_capacity: int | None = None,
    max_capacity: int | None = None,
    dock_cost: float | None = None,
    cost_table: Source | None = None,
    move_docks: int | None = None,
    bikes: int | None = None,
    day_weights: Mapping[str, float] | None = None,
    output: Output = None,
    report: bool = True,
    **options: Any,
) -> Result:
    """Each station's penalty at every capacity, as `result["frontier"]`, and its docks, as `result["capacity"]`.

    With no cost and no moves, the docks stay as they are. The station list's columns `min_capacity`,
    `max_capacity` and `dock_cost` apply to single stations.

    Args:
        inputs: Trips or a demand table, as in `plan`.
        stations: A station list or a GBFS feed.
        min_capacity: The fewest docks to consider: 1, or with `move_docks` the smallest station's.
        max_capacity: The most: twice the largest station's, or with `move_docks` the largest station's.
        dock_cost: The cost of a dock for one day, in lost trips.
        cost_table: Instead, a table of `capacity, cost` and optionally `station_id`. A row holds up to its capacity.
        move_docks: Instead, keep the total and move at most this many docks. It adds `result["moves"]`.
        bikes: Place exactly this many bikes, chosen together with the docks.
        day_weights: How often each kind of day comes, where its name does not say.
        output: A folder to write to.
        report: Whether to write `report.html` there.
        **options: The shared options.
    """
    if sum(choice is not None for choice in (dock_cost, cost_table, move_docks)) > 1:
        raise InputError("Give only one of --dock-cost, --cost-table and --move-docks.")
    if dock_cost is not None:
        check_amount("--dock-cost", dock_cost)
    settings = {
        "dock_cost": dock_cost,
        "cost_table": cost_table,
        "move_docks": move_docks,
        "bikes": bikes,
        "day_weights": day_weights,
    }
    with running("capacity", options, **settings) as job:
        city = job.city(inputs, stations)
        now, days, used = city.capacity, city.demand.days, city.capacity[city.demand.seen]
        smallest, largest = (
            (1, min(max(2 * used.max(), 10), MAX_CAPACITY)) if move_docks is None else (used.min(), used.max())
        )
        smallest = (
            min(smallest, largest if max_capacity is None else max_capacity) if min_capacity is None else min_capacity
        )
        capacities = capacity_range(smallest, max(smallest, largest) if max_capacity is None else max_capacity)
        job.settings |= {"min_capacity": capacities[0], "max_capacity": capacities[-1]}
        job.assumptions["Capacities"] = f"{capacities[0]} to {capacities[-1]} docks"
        shares, limits = _day_shares(job, days, day_weights), _limits(city, capacities)
        steps = None if cost_table is None else read_cost_table(cost_table, job.space)
        cost = _cost_of(job, city, dock_cost, steps) if move_docks is None else None
        if bikes is not None and len(shares) > 1 and (cost is not None or move_docks is not None):
            raise InputError(
                "Docks and a fixed fleet are chosen together for one kind of day. Pick it with --day, or drop --bikes."
            )

        frontier = jax.tree.map(
            np.asarray,
            capacity_frontier(*city.arrays[:2], capacities, job.options.method, **job.prices, devices=job.devices),
        )
        docks, stock, files = now, None, {}
        if move_docks is not None:
            docks, stock, files["moves.csv"] = _moved(job, city, move_docks, limits, shares, bikes)
        elif cost is not None:
            docks, stock = _priced(job, city, frontier, cost, limits, shares, bikes)
        else:
            job.ledger.note(
                "The docks stay as they are. Pass --dock-cost, --cost-table or --move-docks to choose them."
            )
        target, penalty = _outcome(job, city, docks, stock, bikes)
        before = _outcome(job, city, now, None, None if bikes is None else min(bikes, now.sum()))[1]

        rows = city.table().select(pl.all().repeat_by(len(capacities)).explode())
        swept = {
            "capacity": np.tile(capacities, penalty.size),
            "target": frontier.target.ravel().astype(np.int64),
            "penalty": frontier.penalty.ravel(),
        }
        table = city.table(capacity_now="capacity", capacity=docks, target=target, penalty=penalty)
        files = {
            "capacity.csv": table,
            "frontier.parquet": rows.with_columns(**swept).select("station_id", *swept, *rows.columns[1:]),
        } | files

        saving = shares @ (before - penalty)
        noun = "lost trips" if set(job.prices.values()) == {1} else "penalty"
        figures = {
            f"Expected {noun} with the new docks": f"{(shares @ penalty).sum():,.1f}",
            "With the docks as they are": f"{(shares @ before).sum():,.1f}",
            "Docks added": f"{np.maximum(docks - now, 0).sum():,}",
            "Docks removed": f"{np.maximum(now - docks, 0).sum():,}",
        }
        if cost is not None:
            figures[f"Cost of the docks plus {noun}"] = (
                f"{(shares @ penalty + pick(cost, docks))[city.demand.seen].sum():,.1f}"
            )
        changes = city.stations.select(
            "station_id", "name", capacity_now="capacity", capacity=docks, change=docks - now, saving=saving
        )
        largest_changes = (
            changes.filter(pl.col("change") != 0)
            .sort(pl.col("change").abs(), descending=True, maintain_order=True)
            .head(5)
        )
        summary = Summary(
            f"Docks for {counted(len(now), 'stations')}",
            figures,
            {"Largest changes": headed(largest_changes, *changes.columns)},
        )
        job.facts["penalty"] = float((shares @ penalty).sum())

        def page() -> pages.Page:
            lowest = np.tensordot(shares, frontier.penalty, 1)
            return pages.capacity_page(
                city.stations,
                changes.with_columns(penalty=shares @ penalty),
                capacities,
                lowest,
                files.get("moves.csv"),
                noun,
            )

        return finish(job, files, summary, page, output, report)
