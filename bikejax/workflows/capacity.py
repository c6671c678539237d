"""How many docks each station should have."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np
import polars as pl

from bikejax._errors import MAX_CAPACITY, InputError
from bikejax._ledger import counted, some
from bikejax._options import check_amount
from bikejax.decisions import docks as dock_moves
from bikejax.decisions.capacity import best_capacity, best_capacity_for_fleet, on_edge
from bikejax.decisions.frontier import Frontier, capacity_frontier
from bikejax.io.stations import read_cost_table
from bikejax.io.tables import Source
from bikejax.report import pages
from bikejax.report.summary import Summary, headed
from bikejax.station.checks import count
from bikejax.station.results import pick
from bikejax.station.stations import check_stations
from bikejax.workflows.city import City
from bikejax.workflows.curves import city_curves
from bikejax.workflows.dock_rules import Docks, capacity_range, cost_of, day_shares, limits_of
from bikejax.workflows.fleet import spare_bikes, split_fleet
from bikejax.workflows.job import Job, Output, running
from bikejax.workflows.result import Result, finish


def _priced(
    job: Job,
    city: City,
    frontier: Frontier,
    cost: np.ndarray,
    limits: tuple[Docks, Docks],
    shares: np.ndarray,
    bikes: int | None,
) -> tuple[Docks, Docks | None]:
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
    job: Job, city: City, moves: int, limits: tuple[Docks, Docks], shares: np.ndarray, bikes: int | None
) -> tuple[Docks, Docks | None, pl.DataFrame]:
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


def _outcome(job: Job, city: City, docks: Docks, stock: Any, bikes: int | None) -> tuple[np.ndarray, np.ndarray]:
    """The stock and penalty of each day and station with these docks."""
    curves = city_curves(job, city._replace(stations=city.stations.with_columns(capacity=docks)))
    if stock is None and bikes is not None:
        stock = split_fleet(np.asarray(curves.penalty), docks, city.demand.seen, bikes, job.ledger).stock
    stock = np.asarray(curves.target, np.int64) if stock is None else stock
    return stock, np.asarray(pick(curves.penalty, stock))


def _frontier_table(city: City, frontier: Frontier) -> pl.DataFrame:
    rows = city.table().select(pl.all().repeat_by(len(frontier.capacities)).explode())
    swept = {
        "capacity": np.broadcast_to(frontier.capacities, frontier.target.shape).ravel().astype(np.int64),
        "target": np.ravel(frontier.target).astype(np.int64),
        "penalty": np.ravel(frontier.penalty),
    }
    return rows.with_columns(**swept).select("station_id", *swept, *rows.columns[1:])


def _summary(changes: pl.DataFrame, spent: float | None, noun: str) -> Summary:
    change, penalty, saving = (changes[column].to_numpy() for column in ("change", "penalty", "saving"))
    figures = {
        f"Expected {noun} with the new docks": f"{penalty.sum():,.1f}",
        "With the docks as they are": f"{(penalty + saving).sum():,.1f}",
        "Docks added": f"{change[change > 0].sum():,}",
        "Docks removed": f"{-change[change < 0].sum():,}",
    }
    if spent is not None:
        figures[f"Cost of the docks plus {noun}"] = f"{spent + penalty.sum():,.1f}"
    largest = changes.filter(change != 0).sort(pl.col("change").abs(), descending=True, maintain_order=True).head(5)
    tables = {"Largest changes": headed(largest, *changes.drop("penalty").columns)}
    return Summary(f"Docks for {counted(len(changes), 'stations')}", figures, tables)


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
        now, days = city.capacity, city.demand.days
        used = now[city.demand.seen]
        usual = (1, min(max(2 * used.max(), 10), MAX_CAPACITY)) if move_docks is None else (used.min(), used.max())
        capacities = capacity_range(min_capacity, max_capacity, usual)
        job.settings |= {"min_capacity": capacities[0], "max_capacity": capacities[-1]}
        job.assumptions["Capacities"] = f"{capacities[0]} to {capacities[-1]} docks"
        shares, limits = day_shares(job, days, day_weights), limits_of(city, capacities)
        steps = None if cost_table is None else read_cost_table(cost_table, job.space)
        cost = cost_of(job, city, dock_cost, steps) if move_docks is None else None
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

        table = city.table(capacity_now="capacity", capacity=docks, target=target, penalty=penalty)
        files = {"capacity.csv": table, "frontier.parquet": _frontier_table(city, frontier)} | files
        changes = city.stations.select(
            "station_id",
            "name",
            capacity_now="capacity",
            capacity=docks,
            change=docks - now,
            saving=shares @ (before - penalty),
            penalty=shares @ penalty,
        )
        spent = None if cost is None else pick(cost, docks)[city.demand.seen].sum()
        noun = "lost trips" if set(job.prices.values()) == {1} else "penalty"
        job.facts["penalty"] = float((shares @ penalty).sum())

        def page() -> pages.Page:
            lowest = np.tensordot(shares, frontier.penalty, 1)
            return pages.capacity_page(city.stations, changes, capacities, lowest, files.get("moves.csv"), noun)

        return finish(job, files, _summary(changes, spent, noun), page, output, report)
