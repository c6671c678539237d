"""From a city to a folder of solved shards, and from those to a conclusion."""

from __future__ import annotations

import contextvars
import dataclasses
import functools
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from bikejax._errors import MAX_CAPACITY
from bikejax._paths import path_of
from bikejax.chain.solve import native_for
from bikejax.city.arrays import arrays_of
from bikejax.city.city import City, Tables
from bikejax.city.docks.regrets import Regrets, SweptCity, regrets_of
from bikejax.city.loading import load_city
from bikejax.city.scenarios import Scenarios, capacity_range
from bikejax.compiled.native import Native
from bikejax.io.files.workspace import Workspace
from bikejax.io.files.writing import replace_files, sole_writer
from bikejax.io.stored import sweeps
from bikejax.jobs.sweep.cluster import on_cluster
from bikejax.jobs.sweep.concluding import conclusion_table, regret_table, stored_city, swept_city
from bikejax.jobs.sweep.request import SweepRequest
from bikejax.jobs.sweep.shards import Shard, SweepWork, solve_shard


class SweepTask(NamedTuple):
    # None if the input is a finished sweep.
    work: SweepWork | None
    # None if each station keeps its own capacity, so that there is nothing to conclude.
    city: SweptCity | None
    # For a finished sweep, what it was made from.
    made_from: dict[str, Any] | None = None


class Swept(NamedTuple):
    shards: list[Path]
    # The shards that an earlier run had finished.
    resumed: int
    native: Native
    regrets: Regrets | None


def resume(request: SweepRequest) -> SweepRequest:
    """A sweep goes on with the censoring that it began with. A manifest that names none had none."""
    stored = sweeps.stored_manifest(path_of(request.output))
    if request.censoring is None and stored and not stored.get("infers"):
        return dataclasses.replace(request, censoring="off")
    return request


def load(request: SweepRequest, space: Workspace) -> SweepTask:
    stored = sweeps.sweep_folder(request.inputs)
    if stored is not None:
        return SweepTask(None, stored_city(request, space, stored), sweeps.record_of_sweeping(stored))
    work = _work_of(request, space)
    if work.capacities is None:
        return SweepTask(work, None)
    demand = work.city.demand
    layout = sweeps.SweepLayout(demand.ids, work.capacities, demand.days, len(work.scenarios))
    return SweepTask(work, swept_city(request, space.ledger, work.city.stations, work.city.rebuildable, layout))


def _work_of(request: SweepRequest, space: Workspace) -> SweepWork:
    draws = range(request.draws) or [None]
    Scenarios.check_count(len(request.scales) * max(request.draws, 1))
    each_with_each = [(scale, draw) for scale in request.scales for draw in draws]
    scenarios = Scenarios.of(each_with_each, request.error, request.seed)
    city = load_city(request, space, request.inputs, request.stations)
    capacities = None
    most = None
    if request.min_capacity is not None or request.max_capacity is not None:
        capacities = capacity_range(request.min_capacity, request.max_capacity, usual=(1, city.capacity.max()))
        own_limits = city.stations["max_capacity"].fill_null(MAX_CAPACITY).to_numpy().astype(int)
        if own_limits.min() < capacities[-1]:
            most = own_limits.clip(max=capacities[-1])
    # Every worker gets a copy, so the city keeps only what they need.
    bare = City(city.stations, city.demand)
    penalties = request.rental_penalty, request.return_penalty
    return SweepWork(
        bare, arrays_of(request, bare), capacities, scenarios, penalties, request.method, request.shard_size, most
    )


def decide(request: SweepRequest, task: SweepTask) -> Swept:
    """The one such stage that writes: a sweep need not fit in memory, so each shard is stored as it is solved."""
    output = path_of(request.output)
    with sole_writer(output, wait=False):
        if task.work is None:
            shards = sweeps.finished_shards(sweeps.sweep_folder(request.inputs) or output)
            resumed = len(shards)
        else:
            shards, resumed = _solve_missing(request, task.work, output)
        store_best = functools.partial(sweeps.store_best, output / sweeps.BEST)
        regrets = None if task.city is None else regrets_of(task.city, shards, request.dock_cost, store_best)
    return Swept(shards, resumed, native_for(), regrets)


def _solve_missing(request: SweepRequest, work: SweepWork, output: Path) -> tuple[list[Path], int]:
    """Returns all the shards, and how many were there already."""
    folder = output / sweeps.SHARDS
    progress = request.progress or (lambda done, total: None)
    # A sweep that began with no limits goes on so, and only its conclusion heeds them.
    unlimited = dataclasses.replace(work, most=None)
    if work.most is not None and (sweeps.stored_manifest(output) or {}).get("fingerprint") == unlimited.fingerprint():
        work = unlimited

    shards = {sweeps.shard_name(number): shard for number, shard in enumerate(work.shards())}
    sweeps.claim(output, work.fingerprint(), len(shards), request.infers)
    missing = {name: shard for name, shard in shards.items() if not sweeps.is_whole(folder / name)}
    resumed = len(shards) - len(missing)
    progress(resumed, len(shards))
    for done, (name, content) in enumerate(_solved(request, work, missing), start=resumed + 1):
        replace_files(folder, {name: content})
        progress(done, len(shards))
    return [folder / name for name in shards], resumed


def _solved(request: SweepRequest, work: SweepWork, shards: Mapping[str, Shard]) -> Iterator[tuple[str, bytes]]:
    """Each shard's name and content, as it finishes."""
    if request.scheduler and shards:
        yield from on_cluster(request.scheduler, solve_shard, work, shards)
        return
    for name, shard in shards.items():
        # A fresh context drops the job's single-use setting: here each shape runs many times.
        yield name, contextvars.Context().run(solve_shard, work, shard)


def tabulate(task: SweepTask, swept: Swept) -> Tables:
    tables = {}
    if task.work is not None:
        tables["scenarios.csv"] = task.work.scenarios.table()
    elif (scenarios := sweeps.stored_scenarios(swept.shards[0].parents[1])) is not None:
        tables["scenarios.csv"] = scenarios
    if task.city is not None and swept.regrets is not None:
        tables["conclusion.csv"] = conclusion_table(task.city, swept.regrets)
        tables["regret.parquet"] = regret_table(task.city, swept.regrets)
    return tables
