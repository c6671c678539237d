"""Result files, replaced atomically."""

from __future__ import annotations

import contextlib
import hashlib
import io
import json
import os
import re
import secrets
import time
from collections.abc import Iterator, Mapping
from pathlib import Path

import polars as pl

from bikejax._errors import InputError
from bikejax._ledger import CONTROL

FORMAT_VERSION = 1
WAIT_SECONDS = 60
_DRAFT = re.compile(r"\..+\.(csv|tsv|txt|parquet|pq|json|geojson|html)\.[0-9a-f]{8}\.tmp", re.IGNORECASE)


def _as_text(column: pl.Expr) -> pl.Expr:
    """A leading apostrophe stops a spreadsheet from running a cell. A plain negative number needs none."""
    column = column.str.replace_all(CONTROL, " ")
    formula = column.str.contains(r"^\s*[=+\-@]") & ~column.str.contains(r"^-\d+(\.\d+)?$")
    return pl.when(formula).then(pl.lit("'") + column).otherwise(column).name.keep()


def _routes_on_a_map(calls: pl.DataFrame) -> bytes:
    """A line for each truck, and a point for each of its calls."""

    def feature(kind: str, coordinates: object, properties: object) -> dict[str, object]:
        return {"type": "Feature", "geometry": {"type": kind, "coordinates": coordinates}, "properties": properties}

    calls = calls.drop_nulls(["lat", "lon"])
    trucks = calls.partition_by("truck", as_dict=True).items()
    features = [feature("LineString", own["lon", "lat"].rows(), {"truck": n}) for (n,), own in trucks if len(own) > 1]
    features += [feature("Point", [call.pop("lon"), call.pop("lat")], call) for call in calls.to_dicts()]
    return json.dumps({"type": "FeatureCollection", "features": features}, ensure_ascii=False).encode()


def table_bytes(table: pl.DataFrame, name: str) -> bytes:
    """Parquet or GeoJSON if the file's name says so, else CSV."""
    if name == "routes.geojson":
        return _routes_on_a_map(table)
    if name.lower().endswith((".xlsx", ".xls", ".gz", ".zip", ".json")):
        raise InputError(f"{name} cannot be written. Tables are written as .csv or .parquet.")
    buffer = io.BytesIO()
    if name.lower().endswith((".parquet", ".pq")):
        table.write_parquet(buffer)
    else:
        text = [name for name, dtype in table.schema.items() if dtype == pl.String]
        table.with_columns(_as_text(pl.col(name)).alias(name) for name in text).write_csv(buffer)
    return buffer.getvalue()


def sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


@contextlib.contextmanager
def _explained(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot write to {error.filename or folder}: {error.strerror}. Choose another output."
        ) from None


def _lock(descriptor: int) -> bool:
    """False if another holds it. A file system that has no locks is written to without one."""
    import fcntl

    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return not isinstance(error, BlockingIOError)
    return True


def clear_drafts(folder: Path) -> None:
    """Only for the folder's sole writer, which knows that any draft is a killed run's."""
    for draft in folder.glob(".*.tmp"):
        if _DRAFT.fullmatch(draft.name):
            with contextlib.suppress(OSError):
                draft.unlink()


@contextlib.contextmanager
def sole_writer(folder: Path, *, wait: bool = True) -> Iterator[None]:
    """Locks the folder itself, so there is no file to go stale, and the system frees it however the process ends."""
    with contextlib.ExitStack() as held:
        with _explained(folder):
            folder.mkdir(parents=True, exist_ok=True)
            if os.name == "posix" and os.access(folder, os.R_OK):
                descriptor, deadline = os.open(folder, os.O_RDONLY), time.monotonic() + WAIT_SECONDS * wait
                held.callback(os.close, descriptor)
                while not _lock(descriptor):
                    if time.monotonic() >= deadline:
                        raise InputError(f"Another run is writing to {folder}. Wait for it, or choose another output.")
                    time.sleep(0.02)
        clear_drafts(folder)
        yield


def replace_files(folder: Path, files: Mapping[str, bytes]) -> None:
    """Writes all of the files beside their targets before it renames any, in order. Call it as `sole_writer`."""
    drafts = {folder / name: folder / f".{name}.{secrets.token_hex(4)}.tmp" for name in files}
    with _explained(folder):
        folder.mkdir(parents=True, exist_ok=True)
        try:
            for (target, draft), content in zip(drafts.items(), files.values(), strict=True):
                if target.is_dir():
                    raise InputError(f"{target} is a folder. Choose another output.")
                with draft.open("xb") as stream:
                    stream.write(content)
                    stream.flush()
                    os.fsync(stream.fileno())
            for target, draft in drafts.items():
                draft.replace(target)
        finally:
            for draft in drafts.values():
                draft.unlink(missing_ok=True)
