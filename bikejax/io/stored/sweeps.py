"""A sweep's folder: `sweep.json`, which says whose it is, and a Parquet file in `shards` for each finished shard."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Float, Int

from bikejax._errors import InputError
from bikejax._paths import path_of
from bikejax.io.files.formats import is_path
from bikejax.io.files.writing import clear_drafts, parquet_bytes, replace_files
from bikejax.io.stored.folders import FORMAT_VERSION
from bikejax.options.declaring import Source
from bikejax.options.values import one_or_many

SHARDS = "shards"
# This folder has each station's best capacity in each scenario, in a file for each shard.
BEST = "best"
_MANIFEST = "sweep.json"
_SHARDS_AT_ONCE = 8
_ROWS_A_PART = 1_000_000


class SweepLayout(NamedTuple):
    """What a sweep's rows cover. The capacities rise, and a station need not have them all."""

    ids: list[str]
    capacities: Int[np.ndarray, " capacity"]
    days: tuple[str, ...] | None
    scenarios: int
    # Where the layout was read from the shards, the stations that have any penalty.
    with_losses: Sequence[str] = ()


class ShardPenalties(NamedTuple):
    """`station` counts in the layout's ids. A penalty is infinite where the shard has no row."""

    scenario: Int[np.ndarray, " scenario"]
    station: Int[np.ndarray, " station"]
    penalty: Float[np.ndarray, "scenario station capacity"]


def shard_name(number: int) -> str:
    return f"part-{number:06d}.parquet"


def stored_manifest(folder: Path) -> dict[str, Any] | None:
    """That of the sweep whose shards are in the folder. None if there are no shards, and empty if it cannot be read."""
    if not any(folder.glob(f"{SHARDS}/*.parquet")):
        return None
    try:
        return dict(json.loads((folder / _MANIFEST).read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def claim(folder: Path, fingerprint: str, shards: int, infers: bool) -> None:
    """Marks the folder as this sweep's, or stops if it holds another's. Call it as `sole_writer`."""
    stored = stored_manifest(folder)
    if stored is not None and stored.get("fingerprint") != fingerprint:
        raise InputError(
            f"{folder} holds shards made from other inputs or options. Choose another output, or delete it. "
            "To conclude from those shards, give the folder as the input."
        )
    manifest = {"format_version": FORMAT_VERSION, "fingerprint": fingerprint, "shards": shards, "infers": infers}
    replace_files(folder, {_MANIFEST: json.dumps(manifest, indent=2).encode()})
    clear_drafts(folder / SHARDS)


def is_whole(shard: Path) -> bool:
    """Parquet keeps its schema at the end, so a file whose schema can be read is not cut short."""
    try:
        with shard.open("rb") as stream:
            return bool(pl.read_parquet_schema(stream))
    except (OSError, pl.exceptions.PolarsError):
        return False


def sweep_folder(inputs: Source) -> Path | None:
    """The input, if it is the folder of a sweep."""
    source = one_or_many("INPUT", inputs)
    if is_path(source) and (path_of(source) / _MANIFEST).is_file():
        return path_of(source)
    return None


def finished_shards(folder: Path) -> list[Path]:
    """All of a sweep's shards. It stops if one is missing."""
    expected = (stored_manifest(folder) or {}).get("shards")
    if not isinstance(expected, int):
        raise InputError(f"{folder} has no shards, or its {_MANIFEST} is damaged. Run the sweep again.")
    shards = [folder / SHARDS / shard_name(number) for number in range(expected)]
    finished = sum(map(is_whole, shards))
    if finished < expected:
        raise InputError(
            f"The sweep in {folder} has {finished:,} of its {expected:,} shards. "
            "Finish it with the command that began it."
        )
    return shards


def stored_scenarios(folder: Path) -> pl.DataFrame | None:
    """The table beside the shards, which a run writes last. None if it is not there, or cannot be read."""
    schema = {"scenario": pl.Int64, "scale": pl.Float64, "draw": pl.Int64}
    try:
        return pl.read_csv((folder / "scenarios.csv").read_bytes(), schema=schema)
    except (OSError, pl.exceptions.PolarsError):
        return None


def record_of_sweeping(folder: Path) -> dict[str, Any] | None:
    """The inputs and options that made the shards, by their `run.json`. A later conclusion there passes them on."""
    try:
        run = json.loads((folder / "run.json").read_bytes())
        return run["results"].get("swept") or {part: run[part] for part in ("package_version", "options", "inputs")}
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return None


def store_best(folder: Path, tables: Iterable[pl.DataFrame]) -> None:
    """In a few large parts, in place of any that are there. Call it as `sole_writer`."""
    clear_drafts(folder)
    written: list[str] = []
    for part in _in_parts(tables):
        written.append(shard_name(len(written)))
        replace_files(folder, {written[-1]: parquet_bytes(part)})
    for old in folder.glob("part-*.parquet"):
        if old.name not in written:
            old.unlink()


def _in_parts(tables: Iterable[pl.DataFrame]) -> Iterator[pl.DataFrame]:
    part = None
    for table in tables:
        part = table if part is None else part.vstack(table)
        if len(part) >= _ROWS_A_PART:
            yield part.rechunk()
            part = None
    if part is not None:
        yield part.rechunk()


def layout_of(shards: Sequence[Path]) -> SweepLayout:
    seen: dict[str, dict[Any, None]] = {column: {} for column in ("station_id", "capacity", "day")}
    scenarios = 0
    with_losses: set[str] = set()
    for rows in map(_rows_of, shards):
        with_losses.update(rows.filter(pl.col("penalty") > 0)["station_id"].unique())
        scenarios = max(scenarios, rows["scenario"].to_numpy().max(initial=-1) + 1)
        for column in seen.keys() & rows.columns:
            seen[column] |= dict.fromkeys(rows[column].unique(maintain_order=True))
    capacities = np.array(sorted(seen["capacity"]), int)
    return SweepLayout(
        list(seen["station_id"]), capacities, tuple(seen["day"]) or None, int(scenarios), sorted(with_losses)
    )


def read_penalties(
    shards: Sequence[Path], layout: SweepLayout, shares: Float[np.ndarray, " day"]
) -> Iterator[ShardPenalties]:
    """With the kinds of day weighted together. A shard has all of a station's days and capacities in a scenario."""
    ids = pl.Enum(layout.ids)
    days = pl.Enum(layout.days or ())
    place_of_capacity = np.searchsorted(layout.capacities, np.arange(layout.capacities[-1] + 1))

    def read(shard: Path) -> ShardPenalties:
        rows = _rows_of(shard, ["station_id", "scenario", "capacity", "penalty", *["day"] * bool(layout.days)])
        scenarios, scenario = _span(rows["scenario"].to_numpy())
        stations, station = _span(rows["station_id"].cast(ids).to_physical().to_numpy().astype(int))
        weight = shares[rows["day"].cast(days).to_physical().to_numpy()] if layout.days else 1
        shape = len(scenarios), len(stations), len(layout.capacities)
        cell = (scenario * shape[1] + station) * shape[2] + place_of_capacity[rows["capacity"].to_numpy()]
        penalty = np.full(math.prod(shape), np.inf)
        penalty[cell] = 0
        penalty += np.bincount(cell, weight * rows["penalty"].to_numpy(), len(penalty))
        return ShardPenalties(scenarios, stations, penalty.reshape(shape))

    with ThreadPoolExecutor() as threads:
        for first in range(0, len(shards), _SHARDS_AT_ONCE):
            yield from threads.map(read, shards[first : first + _SHARDS_AT_ONCE])


def _span(numbers: Int[np.ndarray, " row"]) -> tuple[Int[np.ndarray, " number"], Int[np.ndarray, " row"]]:
    """All from the lowest to the highest, and each row's place among those."""
    if not len(numbers):
        return numbers, numbers
    lowest = numbers.min()
    return np.arange(lowest, numbers.max() + 1), numbers - lowest


def _rows_of(shard: Path, columns: list[str] | None = None) -> pl.DataFrame:
    try:
        return pl.read_parquet(shard.read_bytes(), columns=columns)
    except (OSError, pl.exceptions.PolarsError):
        raise InputError(f"{shard} is damaged. Delete it, and run the sweep again.") from None
