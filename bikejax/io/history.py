"""A history of station status: tables, or GBFS snapshots."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import polars as pl

from bikejax._errors import InputError
from bikejax._options import Source
from bikejax.demand.censoring import History
from bikejax.io import gbfs
from bikejax.io.formats import file_tables, frame_table, is_path
from bikejax.io.ids import Matcher
from bikejax.io.numbers import flags
from bikejax.io.sources import Workspace
from bikejax.io.tables import Table, tidy, usable
from bikejax.io.times import Clock, read_with_times


def _snapshot(name: str, document: Any, space: Workspace) -> Table | None:
    records = gbfs.station_records(document)
    if not records or gbfs.kind_of(document) != "station_status":
        space.ledger.leave_out("files", "not a station status", 1, [name])
        return None
    stamps = (
        [value for key, value in document.items() if key.lower().replace("_", "").startswith("lastupdated")]
        if isinstance(document, dict)
        else []
    )
    stamps = stamps or [max(str(record.get("last_reported", "")) for record in records)]
    table = gbfs.as_table(name, records, "station_status", space)
    frame = table.frame.with_columns(pl.lit(str(stamps[0])).alias(str(len(table.headers))))
    return Table(name, [*table.headers, "last_updated"], frame, space)


def _tables(sources: Sequence[Source], space: Workspace) -> Iterator[Table]:
    for source in sources:
        if not is_path(source):
            yield frame_table(source, space, "the status history frame")
            continue
        snapshots = []
        for file in space.files(source):
            if not gbfs.is_json(file):
                yield from file_tables(file, space)
            elif snapshot := _snapshot(file.name, gbfs.load(file, space), space):
                snapshots.append(snapshot)
        if snapshots:
            yield Table(
                str(source), snapshots[0].headers, pl.concat(s.frame.collect() for s in snapshots).lazy(), space
            )


def _states(table: Table, clock: Clock) -> pl.DataFrame:
    def flag(role: str) -> pl.Expr:
        return flags(table.text(column).str.strip_chars()) if (column := table.find(role)) else pl.lit(True)

    def any_of(role: str) -> pl.Expr:
        if (column := table.find(role)) is None:
            table.space.ledger.warn(f"{table.name} has no count of free docks, so returns were not corrected.")
            return pl.lit(True)
        return (
            table.text(column).str.strip_chars().str.replace(",", ".").cast(pl.Float64, strict=False) > 0
        ).fill_null(True)

    others = {
        "id": tidy(table.text(table.require("station_id"))).cast(pl.Categorical),
        "can_rent": flag("is_installed") & flag("is_renting") & any_of("bikes"),
        "can_return": flag("is_installed") & flag("is_returning") & any_of("docks"),
    }
    return read_with_times(table, {"time": [table.require("time")]}, others, clock)


def read_history(sources: Source, matcher: Matcher, clock: Clock, space: Workspace) -> History:
    listed = sources if isinstance(sources, list | tuple) else [sources]
    tables = usable(list(_tables(listed, space)), ["station_id", "time", "bikes"], "status history")
    rows = pl.concat(_states(table, clock) for table in tables)
    read, rows = len(rows), rows.drop_nulls()
    space.ledger.leave_out("status rows", "no station or no readable time", read - len(rows))
    if rows.is_empty():
        raise InputError(f"{tables[0].name} has no status with a station and a readable time. Check the file.")
    ids = sorted(rows["id"].unique().cast(pl.String))
    match = matcher.match(ids)
    matcher.judge(tables[0].name, ids, match.share, space.ledger)
    rows = rows.with_columns(
        station=pl.col("id").cast(pl.String).replace_strict(ids, match.rows.tolist(), return_dtype=pl.Int32)
    )
    space.ledger.leave_out("status rows", "a station that is not in the list", int((rows["station"] < 0).sum()))
    rows = rows.filter(pl.col("station") >= 0).sort("station", "time", maintain_order=True)
    serving = np.stack([rows["can_rent"].to_numpy(), rows["can_return"].to_numpy()])
    return History(rows["station"].to_numpy(), rows["time"].to_numpy().astype(np.int64), serving)
