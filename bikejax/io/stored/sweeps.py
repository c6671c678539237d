"""A sweep's folder: `sweep.json`, which says whose it is, and a Parquet file in `shards` for each finished shard."""

from __future__ import annotations

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from jaxtyping import Float, Int

from bikejax._errors import InputError
from bikejax._paths import path_of
from bikejax.io.files.formats import is_path
from bikejax.io.files.writing import clear_drafts, replace_files
from bikejax.io.stored.folders import FORMAT_VERSION
from bikejax.options.declaring import Source
from bikejax.options.values import one_or_many

SHARDS = "shards"
# This folder has each station's best capacity in each scenario, in a file for each shard.
BEST = "best"
_MANIFEST = "sweep.json"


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


def clear_best(folder: Path, keeping: Sequence[Path]) -> None:
    """Removes what the conclusion of a larger sweep has left there. Call it as `sole_writer`."""
    clear_drafts(folder)
    names = {shard.name for shard in keeping}
    for part in folder.glob("part-*.parquet"):
        if part.name not in names:
            part.unlink()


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


def read_penalties(shard: Path, layout: SweepLayout, shares: Float[np.ndarray, " day"]) -> ShardPenalties:
    """With the kinds of day weighted together. A shard has all of a station's days and capacities in a scenario."""
    rows = _rows_of(shard)

    def places(column: str, values: Sequence[Any]) -> Int[np.ndarray, " row"]:
        return rows[column].replace_strict(values, range(len(values)), return_dtype=pl.Int64).to_numpy()

    scenarios, scenario = np.unique(rows["scenario"].to_numpy(), return_inverse=True)
    stations, station = np.unique(places("station_id", layout.ids), return_inverse=True)
    capacity = np.searchsorted(layout.capacities, rows["capacity"].to_numpy())
    weight = shares[places("day", layout.days)] if layout.days else 1
    penalty = np.full((len(scenarios), len(stations), len(layout.capacities)), np.inf)
    penalty[scenario, station, capacity] = 0
    np.add.at(penalty, (scenario, station, capacity), weight * rows["penalty"].to_numpy())
    return ShardPenalties(scenarios, stations, penalty)


def _rows_of(shard: Path) -> pl.DataFrame:
    try:
        with shard.open("rb") as stream:
            rows = pl.read_parquet(stream)
        return rows.select("station_id", "scenario", "capacity", "penalty", *["day"] * ("day" in rows))
    except (OSError, pl.exceptions.PolarsError):
        raise InputError(f"{shard} is damaged. Delete it, and run the sweep again.") from None
