"""A history of station status: tables, or GBFS snapshots."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import polars as pl
from jaxtyping import Bool

from bikejax._errors import InputError
from bikejax._ledger import counted, distinct, some
from bikejax._paths import path_of
from bikejax.demand.history import History
from bikejax.io.files import records
from bikejax.io.files.formats import each_source, file_tables, frame_table, is_path
from bikejax.io.files.sources import File, find_files
from bikejax.io.files.tables import Table, tidy, usable
from bikejax.io.files.workspace import Workspace
from bikejax.io.inputs.cells.flags import flags
from bikejax.io.inputs.cells.times import FileClock, read_with_times
from bikejax.io.inputs.gbfs import documents
from bikejax.io.inputs.gbfs.vehicles import VehicleTypes
from bikejax.io.inputs.ids import NO_MATCH, Matcher, natural_order
from bikejax.io.inputs.stations.columns import completed, counts_bikes
from bikejax.io.inputs.stations.status import FLAG_ROLES, PLACEHOLDER
from bikejax.io.inputs.stations.types import TYPE_COUNTS, only_bikes, with_types
from bikejax.options.declaring import Source
from bikejax.time.days import Days, day_of

_ROLES = ["station_id", "time", "bikes"]
# A history whose bikes can be read in under this share of its rows gets a warning.
_MOSTLY = 0.9
# Whether a folder holds snapshots is judged from the start of a few of its files.
_FILES_SAMPLED = 20
_BYTES_SAMPLED = 4096


# Of the days that the files have so far, those to keep. A day that is once refused must not be wanted later.
WantedDays = Callable[[Days], Bool[np.ndarray, " day"]]


def is_history(table: Table) -> bool:
    """Neither trips nor demand count the bikes at a station. Reading it shows whether it has all else that it needs."""
    return counts_bikes(table)


def is_snapshots(sources: Source) -> bool:
    """Whether the input is one folder that holds only JSON files, most of them a GBFS status."""
    listed = each_source(sources)
    if len(listed) != 1 or not is_path(listed[0]):
        return False
    paths = list(path_of(listed[0]).glob("**/*.*"))
    if not paths or any(path.suffix != ".json" for path in paths):
        return False
    sample = [File(str(path), path, named=False) for path in paths[:: len(paths) // _FILES_SAMPLED + 1]]
    with_counts = sum(b"_available" in file.head(_BYTES_SAMPLED) for file in sample)
    return with_counts > len(sample) / 2


def read_history(
    sources: Source, matcher: Matcher | None, clock: FileClock, space: Workspace, wanted: WantedDays | None = None
) -> tuple[History, list[str]]:
    """The history, and the ids that it uses. With no `matcher`, its stations are numbered as those ids are."""
    ledger = space.ledger
    tables = [completed(table, _ROLES) for source in each_source(sources) for table in _tables(source, space)]
    for table in tables:
        if table.named and table.has("station_id", "bikes") and not table.has("time"):
            raise InputError(
                f"{table.name} counts bikes, as a status history does, and has no column for the time of each poll. "
                f"Its columns are {some(table.headers, 20)}. Add one, or name it with --columns time=HEADER."
            )
    tables = usable(tables, _ROLES, "status history")
    name = tables[0].name
    read = _on_wanted_days((_states(table, clock) for table in tables), wanted)
    rows = read.drop_nulls()
    reason = "no station, no readable time, or a flag that is not understood"
    ledger.leave_out("status rows", reason, len(read) - len(rows))
    if read.is_empty():
        raise InputError(f"{name} is empty: it has no polls. Check the file.")
    if rows.is_empty():
        column = tables[0].require("time")
        raise InputError(
            f"{name} has no status with a station and a readable time: {tables[0].header(column)} begins with "
            f"{tables[0].values(column).first()!r}. Check the file, or name the column with --columns time=HEADER."
        )

    ids = sorted(rows["id"].unique().cast(pl.String), key=natural_order)
    matcher = matcher or Matcher(pl.DataFrame({"station_id": ids}))
    match = matcher.judged_match(name, ids, ledger)
    station = pl.col("id").cast(pl.String).replace_strict(ids, match.rows.tolist(), return_dtype=pl.Int32)
    listed = rows.with_columns(station=station).filter(pl.col("station") != NO_MATCH)
    ledger.leave_out("status rows", "a station that is not in the list", len(rows) - len(listed))
    impossible = listed.filter(~pl.col("possible"))["id"].cast(pl.String)
    if len(impossible):
        ledger.warn(
            f"In {name}, impossible counts were taken as unobserved, in {counted(len(impossible), 'rows')} "
            f"at {some(distinct(impossible))}."
        )
    listed = listed.sort("station", "time", maintain_order=True)
    history = History(
        station=listed["station"].to_numpy(),
        seconds=listed["time"].to_numpy().astype(np.int64),
        serving=np.stack([listed["can_rent"].to_numpy(), listed["can_return"].to_numpy()]),
        no_docks=listed["no_docks"].to_numpy(),
        bikes=listed["bikes"].to_numpy(),
        docks=listed["docks"].to_numpy(),
        ebikes=listed["ebikes"].to_numpy(),
        switched_off=~np.stack([listed["renting"].to_numpy(), listed["returning"].to_numpy()]),
        trusted=listed["possible"].to_numpy(),
    )
    return history, ids


def _on_wanted_days(parts: Iterable[pl.DataFrame], wanted: WantedDays | None) -> pl.DataFrame:
    """The other days are dropped after each file, so memory does not grow with them."""
    if wanted is None:
        return pl.concat(parts)
    day = day_of(pl.col("time"))
    kept: list[tuple[pl.DataFrame, Days]] = []
    for part in parts:
        kept.append((part, part.select(day.drop_nulls().unique()).to_series().to_numpy().astype(np.int64)))
        days = np.unique(np.concatenate([own for _, own in kept]))
        if not len(days) or not (is_wanted := wanted(days)).any():
            continue
        unwanted = days[~is_wanted]
        for number, (rows, own) in enumerate(kept):
            if np.isin(own, unwanted).any():
                kept[number] = rows.filter(~day.is_in(unwanted.tolist())), np.setdiff1d(own, unwanted)
    return pl.concat(rows for rows, _ in kept)


def _tables(source: Source, space: Workspace) -> Iterator[Table]:
    """Snapshots with the same columns become one table, since thousands of small ones would be slow to read."""
    if not is_path(source):
        yield frame_table(source, space, "the status history frame")
        return
    polls_by_layout: dict[tuple[str, ...], list[pl.DataFrame]] = {}
    files = list(find_files(source, space))
    vehicle_types = _vehicle_types_among(files, space)
    for file in files:
        if not records.is_json(file):
            yield from file_tables(file, space)
            continue
        for snapshot in _snapshots(file, space, vehicle_types):
            polls_by_layout.setdefault(tuple(snapshot.headers), []).append(snapshot.frame.collect())
    for layout, polls in polls_by_layout.items():
        yield Table(str(source), list(layout), pl.concat(polls).lazy(), space)


def _vehicle_types_among(files: list[File], space: Workspace) -> VehicleTypes | None:
    for file in files:
        if file.name.endswith(f"{documents.VEHICLES}.json"):
            content = records.load(file, space)
            if documents.kind_of(content) == documents.VEHICLES:
                return documents.vehicle_types_of(content)
    return None


def _snapshots(file: File, space: Workspace, vehicle_types: VehicleTypes | None) -> Iterator[Table]:
    """A past poll cannot be made again, so one that failed is passed over."""
    try:
        content = records.load(file, space)
    except InputError:
        space.ledger.leave_out_each("files", "a snapshot that is empty or damaged", [file.name])
        return
    for document in _documents(content):
        if documents.kind_of(document) == documents.STATUS:
            table = documents.as_table(file.name, document, documents.STATUS, space, vehicle_types)
        else:
            table = records.records_table(file.name, document, space, file.named)
        table = completed(table, _ROLES)
        if not table.has(*_ROLES):
            space.ledger.leave_out_each("files", "not a station status", [file.name])
            continue
        if isinstance(document, dict) and table.header_of("time") == "last_reported":
            # With no time of its own, the poll is as old as its latest report.
            latest = pl.col(table.require("time")).max()
            table = dataclasses.replace(table, frame=table.frame.with_columns(latest))
        yield table


def _documents(content: Any) -> list[Any]:
    """A file may hold one poll, or a list of them."""
    if isinstance(content, list) and any(isinstance(item, dict) and "data" in item for item in content):
        return content
    return [content]


def _states(table: Table, clock: FileClock) -> pl.DataFrame:
    """A row for each poll of a station, with what it could do then. A missing count is taken to block nobody."""
    columns = {role: tidy(table.text_of(role)).cast(pl.Categorical) for role in ("station_id", *FLAG_ROLES)}
    columns["unknown_types"] = tidy(table.text_of("unknown_types"))
    for role in ("bikes", "docks", *TYPE_COUNTS):
        columns[role] = tidy(table.text_of(role)).str.replace(",", ".").cast(pl.Float32, strict=False)
    rows = read_with_times(table, {"time": [table.require("time")]}, columns, clock)
    if len(rows) and not rows["docks"].count():
        table.space.ledger.warn(f"{table.name} has no count of free docks, so returns were not corrected.")
    if rows["bikes"].count() < _MOSTLY * len(rows):
        table.space.ledger.warn(
            f"In {table.name}, {table.header_of('bikes')} is blank or no number in "
            f"{rows['bikes'].null_count() / len(rows):.0%} of the rows. Those cannot show that a station had no bike."
        )
    rows = only_bikes(table, rows)
    if table.space.needs_types:
        rows = with_types(table, rows)

    flag = {role: pl.lit(flags(table, role, rows[role])) for role in FLAG_ROLES}
    in_service = flag["is_installed"] & flag["status"]
    renting = in_service & flag["is_renting"]
    returning = in_service & flag["is_returning"]
    has_bike = (pl.col("bikes") > 0).fill_null(True)
    has_dock = (pl.col("docks") > 0).fill_null(True)
    is_negative = (pl.min_horizontal("bikes", "docks") < 0).fill_null(False)
    is_placeholder = (pl.col("bikes") >= PLACEHOLDER).fill_null(False)
    possible = ~(is_negative | is_placeholder)
    return rows.select(
        "time",
        id="station_id",
        bikes=pl.when(possible).then("bikes").fill_null(np.nan),
        docks=pl.when(pl.col("docks").is_finite()).then("docks").fill_null(np.nan),
        ebikes=pl.when(pl.col("unknown_types").is_null()).then("ebikes").fill_null(np.nan),
        can_rent=renting & has_bike,
        can_return=returning & has_dock,
        no_docks=returning & ~has_dock & possible,
        renting=renting,
        returning=returning,
        possible=possible,
    )
