"""A sweep's folder: `sweep.json`, which says whose it is, and a Parquet file in `shards` for each finished shard."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import polars as pl

from bikejax._errors import InputError
from bikejax.io.files.writing import clear_drafts, replace_files
from bikejax.io.stored.folders import FORMAT_VERSION

SHARDS = "shards"
_MANIFEST = "sweep.json"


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
            f"{folder} holds shards made from other inputs or options. Choose another output, or delete it."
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
