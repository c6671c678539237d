"""From a city to a folder of solved shards."""

from __future__ import annotations

import contextvars
import dataclasses
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from bikejax._paths import path_of
from bikejax.chain.solve import native_for
from bikejax.city.arrays import arrays_of
from bikejax.city.city import City, Tables
from bikejax.city.loading import load_city
from bikejax.city.scenarios import Scenarios, capacity_range
from bikejax.compiled.native import Native
from bikejax.io.files.workspace import Workspace
from bikejax.io.files.writing import replace_files, sole_writer
from bikejax.io.stored import sweeps
from bikejax.jobs.sweep.cluster import on_cluster
from bikejax.jobs.sweep.request import SweepRequest
from bikejax.jobs.sweep.shards import Shard, SweepWork, solve_shard


class Swept(NamedTuple):
    # That of the shards.
    folder: Path
    shards: int
    # The shards that an earlier run had finished.
    resumed: int
    native: Native


def resume(request: SweepRequest) -> SweepRequest:
    """A sweep goes on with the censoring that it began with. A manifest that names none had none."""
    stored = sweeps.stored_manifest(path_of(request.output))
    if request.censoring is None and stored and not stored.get("infers"):
        return dataclasses.replace(request, censoring="off")
    return request


def load(request: SweepRequest, space: Workspace) -> SweepWork:
    draws = range(request.draws) or [None]
    Scenarios.check_count(len(request.scales) * max(request.draws, 1))
    each_with_each = [(scale, draw) for scale in request.scales for draw in draws]
    scenarios = Scenarios.of(each_with_each, request.error, request.seed)
    city = load_city(request, space, request.inputs, request.stations)
    capacities = None
    if request.min_capacity is not None or request.max_capacity is not None:
        capacities = capacity_range(request.min_capacity, request.max_capacity, usual=(1, city.capacity.max()))
    # Every worker gets a copy, so the city keeps only what they need.
    bare = City(city.stations, city.demand)
    penalties = request.rental_penalty, request.return_penalty
    return SweepWork(
        bare, arrays_of(request, bare), capacities, scenarios, penalties, request.method, request.shard_size
    )


def decide(request: SweepRequest, work: SweepWork) -> Swept:
    """The one such stage that writes: a sweep need not fit in memory, so each shard is stored as it is solved."""
    output = path_of(request.output)
    folder = output / sweeps.SHARDS
    progress = request.progress or (lambda done, total: None)
    with sole_writer(output, wait=False):
        shards = {sweeps.shard_name(number): shard for number, shard in enumerate(work.shards())}
        sweeps.claim(output, work.fingerprint(), len(shards), request.infers)
        missing = {name: shard for name, shard in shards.items() if not sweeps.is_whole(folder / name)}
        resumed = len(shards) - len(missing)
        progress(resumed, len(shards))
        for done, (name, content) in enumerate(_solved(request, work, missing), start=resumed + 1):
            replace_files(folder, {name: content})
            progress(done, len(shards))
    return Swept(folder, len(shards), resumed, native_for())


def _solved(request: SweepRequest, work: SweepWork, shards: Mapping[str, Shard]) -> Iterator[tuple[str, bytes]]:
    """Each shard's name and content, as it finishes."""
    if request.scheduler and shards:
        yield from on_cluster(request.scheduler, solve_shard, work, shards)
        return
    for name, shard in shards.items():
        # A fresh context drops the job's single-use setting: here each shape runs many times.
        yield name, contextvars.Context().run(solve_shard, work, shard)


def tabulate(work: SweepWork, _: Swept) -> Tables:
    return {"scenarios.csv": work.scenarios.table()}
