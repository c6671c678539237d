"""A history of station status: tables, or GBFS snapshots."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import polars as pl

from bikejax._errors import InputError
from bikejax._options import Source
from bikejax.demand.censoring import History
from bikejax.io import gbfs, records
from bikejax.io.flags import flags
from bikejax.io.formats import file_tables, frame_table, is_path
from bikejax.io.ids import Matcher, natural_order
from bikejax.io.sources import File, Workspace
from bikejax.io.tables import Table, tidy, usable
from bikejax.io.times import Clock, read_with_times

_FLAGS = "is_installed", "is_renting", "is_returning", "status"


def _snapshots(file: File, space: Workspace) -> Iterator[Table]:
    """A past poll cannot be made again, so one that failed is passed over."""
    try:
        content = records.load(file, space)
    except InputError:
        space.ledger.leave_out("files", "a snapshot that is empty or damaged", 1, [file.name])
        return
    several = isinstance(content, list) and any(isinstance(item, dict) and "data" in item for item in content)
    for document in content if several else [content]:
        if gbfs.kind_of(document) == "station_status":
            table = gbfs.as_table(file.name, document, "station_status", space)
        else:
            table = records.records_table(file.name, document, space, file.named)
        if not is_history(table):
            space.ledger.leave_out("files", "not a station status", 1, [file.name])
        elif table.header(table.require("time")) == "last_reported" and isinstance(document, dict):
            yield dataclasses.replace(table, frame=table.frame.with_columns(pl.col(table.require("time")).max()))
        else:
            yield table


def is_history(table: Table) -> bool:
    return all(map(table.find, ("station_id", "time", "bikes")))


def _tables(sources: Sequence[Source], space: Workspace) -> Iterator[Table]:
    for source in sources:
        if not is_path(source):
            yield frame_table(source, space, "the status history frame")
            continue
        layouts: dict[tuple[str, ...], list[pl.DataFrame]] = {}
        for file in space.files(source):
            if not records.is_json(file):
                yield from file_tables(file, space)
                continue
            for snapshot in _snapshots(file, space):
                layouts.setdefault(tuple(snapshot.headers), []).append(snapshot.frame.collect())
        yield from (Table(str(source), list(names), pl.concat(polls).lazy(), space) for names, polls in layouts.items())


def _states(table: Table, clock: Clock) -> pl.DataFrame:
    def text(role: str) -> pl.Expr:
        return table.text(column) if (column := table.find(role)) else pl.lit(None, pl.String)

    if table.find("docks") is None:
        table.space.ledger.warn(f"{table.name} has no count of free docks, so returns were not corrected.")
    words = {role: tidy(text(role)).cast(pl.Categorical) for role in ("station_id", *_FLAGS)}
    number = {role: text(role).str.strip_chars().str.replace(",", ".") for role in ("bikes", "docks")}
    counts = {role: count.cast(pl.Float32, strict=False) for role, count in number.items()}
    rows = read_with_times(table, {"time": [table.require("time")]}, words | counts, clock)
    installed, renting, returning, status = (pl.lit(flags(table, role, rows[role])) for role in _FLAGS)
    bikes, docks = ((pl.col(role) > 0).fill_null(True) for role in counts)
    renting, returning = installed & status & renting, installed & status & returning
    states = {"can_rent": renting & bikes, "can_return": returning & docks, "no_docks": (returning & ~docks)}
    return rows.select("time", id="station_id", bikes=pl.col("bikes").fill_null(np.nan), **states)


def is_snapshots(sources: Source) -> bool:
    """Whether a folder holds only JSON files, most of them a GBFS status."""
    (source, *more) = sources if isinstance(sources, list | tuple) and sources else [sources]
    paths = list(Path(source).expanduser().glob("**/*.*")) if is_path(source) and not more else []
    if not paths or any(path.suffix != ".json" for path in paths):
        return False
    heads = [File("", path, named=False).head(4096) for path in paths[:: len(paths) // 20 + 1]]
    return sum(b"_available" in head for head in heads) > len(heads) / 2


def read_history(sources: Source, matcher: Matcher | None, clock: Clock, space: Workspace) -> tuple[History, list[str]]:
    """Also its own ids. With no station list, they number the stations."""
    listed = sources if isinstance(sources, list | tuple) else [sources]
    tables = usable(list(_tables(listed, space)), ["station_id", "time", "bikes"], "status history")
    rows = pl.concat(_states(table, clock) for table in tables)
    read, rows = len(rows), rows.drop_nulls()
    space.ledger.leave_out(
        "status rows", "no station, no readable time, or a flag that is not understood", read - len(rows)
    )
    if rows.is_empty():
        raise InputError(f"{tables[0].name} has no status with a station and a readable time. Check the file.")
    ids = sorted(rows["id"].unique().cast(pl.String), key=natural_order)
    matcher = matcher or Matcher(pl.DataFrame({"station_id": ids}))
    match = matcher.match(ids)
    matcher.judge(tables[0].name, ids, match.share, space.ledger)
    rows = rows.with_columns(
        station=pl.col("id").cast(pl.String).replace_strict(ids, match.rows.tolist(), return_dtype=pl.Int32)
    )
    space.ledger.leave_out("status rows", "a station that is not in the list", int((rows["station"] < 0).sum()))
    rows = rows.filter(pl.col("station") >= 0).sort("station", "time", maintain_order=True)
    serving = np.stack([rows["can_rent"].to_numpy(), rows["can_return"].to_numpy()])
    return History(
        rows["station"].to_numpy(),
        rows["time"].to_numpy().astype(np.int64),
        serving,
        rows["no_docks"].to_numpy(),
        rows["bikes"].to_numpy(),
    ), ids
