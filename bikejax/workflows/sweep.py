"""Stations x capacities x demand scenarios, cut into shards that can run anywhere and be resumed."""

from __future__ import annotations

import contextlib
import contextvars
import dataclasses
import itertools
import json
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
import polars as pl
from jaxtyping import Int

from bikejax._errors import InputError
from bikejax._memory import must_fit
from bikejax._requests import SweepRequest
from bikejax.chain.native import Native
from bikejax.chain.solve import Method, native_for
from bikejax.chain.walk import Walk
from bikejax.decisions.frontier import capacity_frontier
from bikejax.io.demand_table import with_day
from bikejax.io.sources import Workspace
from bikejax.io.writing import FORMAT_VERSION, clear_drafts, replace_files, sha256, sole_writer, table_bytes
from bikejax.station.results import best_stock, pick
from bikejax.station.solving import solve_penalty
from bikejax.station.stations import check_stations
from bikejax.workflows.city import City, Tables
from bikejax.workflows.cluster import on_cluster
from bikejax.workflows.dock_rules import capacity_range
from bikejax.workflows.loading import load_city
from bikejax.workflows.scenarios import Scenarios

# A shard is solved in parts of about this many rates, whose copies then stay small.
_RATES_AT_ONCE = 1_000_000


@dataclasses.dataclass(frozen=True)
class Work:
    """All that a worker needs. With no `capacities`, each station keeps its own."""

    city: City
    capacities: Int[np.ndarray, " capacity"] | None
    scenarios: Scenarios
    prices: dict[str, Any]
    method: Method
    shard_size: int

    def shards(self) -> list[tuple[range, slice]]:
        _, days, stations, _ = self.city.demand.rates.shape
        fit = max(1, self.shard_size // (days * (1 if self.capacities is None else len(self.capacities))))
        wide, deep = min(fit, stations), max(1, fit // stations)
        cuts = -(-len(self.scenarios) // deep), -(-stations // wide)
        must_fit("shards", "Raise --shard-size.", 500, *cuts)
        corners = itertools.product(range(0, len(self.scenarios), deep), range(0, stations, wide))
        return [(range(len(self.scenarios))[i : i + deep], slice(j, j + wide)) for i, j in corners]

    def fingerprint(self) -> str:
        """Of everything that decides the content of a shard. Rates are rounded, so another CPU gets the same."""
        capacities = self.city.arrays[2] if self.capacities is None else self.capacities
        prices = [float(price) for price in self.prices.values()]
        described = [
            self.city.demand.ids,
            self.city.demand.days,
            self.capacities is None,
            capacities.tolist(),
            vars(self.scenarios),
            prices,
            self.shard_size,
        ]
        return sha256(json.dumps(described).encode() + self.city.demand.rates.round(10).tobytes())


def _best(work: Work, which: range, stations: slice) -> tuple[np.ndarray, np.ndarray]:
    """The target and its penalty, by scenario, day, station and capacity."""
    rentals, returns = work.scenarios.rates(work.city.demand.rates, which, stations)
    if work.capacities is not None:
        frontier = capacity_frontier(rentals, returns, work.capacities, work.method, **work.prices)
        return np.asarray(frontier.target), np.asarray(frontier.penalty)
    some = work.city.at(np.arange(len(work.city.stations))[stations])
    penalty = some.cut(solve_penalty(check_stations(rentals, returns, some.arrays[2], **work.prices), work.method))
    target = np.asarray(best_stock(penalty))
    return target[..., None], np.asarray(pick(penalty, target))[..., None]


def solve_shard(work: Work, shard: tuple[range, slice]) -> bytes:
    """One shard as Parquet."""
    which, stations = shard
    deep = max(1, _RATES_AT_ONCE // work.city.demand.rates[:, :, stations].size)
    with jax.enable_x64(True):
        parts = [_best(work, which[i : i + deep], stations) for i in range(0, len(which), deep)]
    target, penalty = map(np.concatenate, zip(*parts, strict=True))
    capacity = work.city.capacity[stations, None] if work.capacities is None else work.capacities
    scenario, day, station, _ = np.indices(target.shape).reshape(4, -1)
    table = pl.DataFrame(
        {
            "station_id": pl.Series(work.city.demand.ids[stations]).gather(station),
            "scenario": scenario + which.start,
            "capacity": np.broadcast_to(capacity, target.shape).ravel(),
            "target": target.ravel().astype(np.int64),
            "penalty": penalty.ravel(),
        }
    )
    return table_bytes(with_day(table, work.city.demand, day), ".parquet")


def _manifest(folder: Path) -> dict[str, Any] | None:
    """That of the sweep whose shards are in the folder, if there are any. Empty if it cannot be read."""
    if not any(folder.glob("shards/*.parquet")):
        return None
    with contextlib.suppress(OSError, ValueError, TypeError):
        return dict(json.loads((folder / "sweep.json").read_bytes()))
    return {}


def resuming(request: SweepRequest) -> SweepRequest:
    """A sweep goes on with the censoring that it began with. A manifest that names none had none."""
    if request.censoring is None and (stored := _manifest(Path(request.output).expanduser())):
        return dataclasses.replace(request, censoring=None if stored.get("infers") else "off")
    return request


def _claim(folder: Path, work: Work, infers: bool) -> None:
    """Marks the folder as this sweep's, or stops if it holds another's."""
    manifest = {"format_version": FORMAT_VERSION, "fingerprint": work.fingerprint(), "shards": len(work.shards())}
    if (stored := _manifest(folder)) is not None and stored.get("fingerprint") != manifest["fingerprint"]:
        raise InputError(
            f"{folder} holds shards made from other inputs or options. Choose another output, or delete it."
        )
    replace_files(folder, {"sweep.json": json.dumps(manifest | {"infers": infers}, indent=2).encode()})
    clear_drafts(folder / "shards")


def _is_whole(path: Path) -> bool:
    try:
        with path.open("rb") as stream:
            return bool(pl.read_parquet_schema(stream))
    except (OSError, pl.exceptions.PolarsError):
        return False


class Shards(NamedTuple):
    folder: Path
    total: int
    resumed: int
    native: Native


def load(request: SweepRequest, space: Workspace) -> Work:
    Scenarios.check_count(len(request.scales) * max(request.draws, 1))
    pairs = [(scale, draw) for scale in request.scales for draw in range(request.draws) or [None]]
    scenarios, limits = Scenarios.of(pairs, request.error, request.seed), (request.min_capacity, request.max_capacity)
    city = load_city(request, space, request.inputs, request.stations)
    capacities = None if limits == (None, None) else capacity_range(*limits, (1, city.capacity.max()))
    return Work(
        City(city.stations, city.demand), capacities, scenarios, request.prices, request.method, request.shard_size
    )


def decide(request: SweepRequest, work: Work) -> Shards:
    """The one such stage that writes: a sweep need not fit in memory, so each shard is stored as it is solved."""
    with sole_writer(folder := Path(request.output).expanduser(), wait=False):
        _claim(folder, work, request.infers)
        return _fill(folder / "shards", request, work)


def _fill(folder: Path, request: SweepRequest, work: Work) -> Shards:
    shards = {f"part-{i:06d}.parquet": shard for i, shard in enumerate(work.shards())}
    missing = {name: shard for name, shard in shards.items() if not _is_whole(folder / name)}
    tell = request.progress or (lambda done, total: None)
    tell(resumed := len(shards) - len(missing), len(shards))
    # A fresh context drops the job's single-use setting: here each shape runs many times.
    in_process = ((name, contextvars.Context().run(solve_shard, work, shard)) for name, shard in missing.items())
    solved = on_cluster(request.scheduler, solve_shard, work, missing) if request.scheduler and missing else in_process
    for done, (name, content) in enumerate(solved, resumed + 1):
        replace_files(folder, {name: content})
        tell(done, len(shards))
    return Shards(folder, len(shards), resumed, native_for(Walk))


def tabulate(work: Work, _: Shards) -> Tables:
    return {"scenarios.csv": work.scenarios.table()}
