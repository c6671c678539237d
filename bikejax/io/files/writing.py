"""Result files, replaced atomically."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import io
import os
import re
import secrets
import time
from collections.abc import Iterator, Mapping
from pathlib import Path

import polars as pl

from bikejax._errors import InputError
from bikejax._ledger import CONTROL

# A run waits this long for another to finish writing, and tries the lock this often.
WAIT_SECONDS = 60
_RETRY_SECONDS = 0.02
# A run that was just killed may hold its lock for this long.
_KILLED_RUN_SECONDS = 2
_OWNER_ONLY = 0o600
# The name under which a file is written, before it replaces its target.
_DRAFT = re.compile(r"\..+\.(csv|tsv|txt|parquet|pq|json|geojson|html|gpx|npz)\.[0-9a-f]{8}\.tmp", re.IGNORECASE)


def table_bytes(table: pl.DataFrame, name: str) -> bytes:
    """Parquet if the file's name says so, else CSV."""
    if name.lower().endswith((".xlsx", ".xls", ".gz", ".zip", ".json")):
        raise InputError(f"{name} cannot be written. Tables are written as .csv or .parquet.")
    if name.lower().endswith((".parquet", ".pq")):
        return parquet_bytes(table)
    texts = [column for column, dtype in table.schema.items() if dtype == pl.String]
    buffer = io.BytesIO()
    table.with_columns(_safe_in_spreadsheets(pl.col(column)).alias(column) for column in texts).write_csv(buffer)
    return buffer.getvalue()


def parquet_bytes(table: pl.DataFrame) -> bytes:
    buffer = io.BytesIO()
    table.write_parquet(buffer)
    return buffer.getvalue()


def _safe_in_spreadsheets(text: pl.Expr) -> pl.Expr:
    """A leading apostrophe stops a spreadsheet from running a cell. A plain negative number needs none."""
    text = text.str.replace_all(CONTROL, " ")
    is_formula = text.str.contains(r"^\s*[=+\-@]") & ~text.str.contains(r"^-\d+(\.\d+)?$")
    return pl.when(is_formula).then(pl.lit("'") + text).otherwise(text)


def sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


@contextlib.contextmanager
def _explained(folder: Path) -> Iterator[None]:
    """Turns the system's errors into `InputError`."""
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


def _wait_for_lock(descriptor: int, folder: Path, seconds: float) -> None:
    deadline = time.monotonic() + seconds
    while not _lock(descriptor):
        if time.monotonic() >= deadline:
            raise InputError(f"Another run is writing to {folder}. Wait for it, or choose another output.")
        time.sleep(_RETRY_SECONDS)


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
                descriptor = os.open(folder, os.O_RDONLY)
                held.callback(os.close, descriptor)
                _wait_for_lock(descriptor, folder, WAIT_SECONDS if wait else 0)
        clear_drafts(folder)
        yield


@contextlib.contextmanager
def sole_keeper(path: Path) -> Iterator[None]:
    """For a file that one run keeps for as long as it lasts. It is made if need be, and only its owner may read it."""
    with contextlib.ExitStack() as held:
        with _explained(path.parent):
            path.parent.mkdir(parents=True, exist_ok=True)
            # The lock is on a file of its own, since closing a descriptor of a database would drop SQLite's locks.
            descriptor = os.open(path.with_name(f".{path.name}.lock"), os.O_CREAT | os.O_RDWR, _OWNER_ONLY)
            held.callback(os.close, descriptor)
            if os.name == "posix":
                _wait_for_lock(descriptor, path.parent, _KILLED_RUN_SECONDS)
            if not path.exists():
                path.touch(_OWNER_ONLY)
        yield


def replace_files(folder: Path, files: Mapping[str, bytes], *, private: bool = False) -> None:
    """Writes all of the files beside their targets before it renames any, in order. Call it as `sole_writer`.

    Only their owner may read `private` ones.
    """
    opener = functools.partial(os.open, mode=_OWNER_ONLY) if private else None
    drafts = {folder / name: folder / f".{name}.{secrets.token_hex(4)}.tmp" for name in files}
    with _explained(folder):
        folder.mkdir(parents=True, exist_ok=True)
        try:
            for (target, draft), content in zip(drafts.items(), files.values(), strict=True):
                if target.is_dir():
                    raise InputError(f"{target} is a folder. Choose another output.")
                with open(draft, "xb", opener=opener) as stream:
                    stream.write(content)
                    stream.flush()
                    os.fsync(stream.fileno())
            for target, draft in drafts.items():
                draft.replace(target)
        finally:
            for draft in drafts.values():
                draft.unlink(missing_ok=True)
