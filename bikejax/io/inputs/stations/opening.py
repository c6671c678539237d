"""Opening a table about stations, which may be a file, a frame or part of a feed."""

from __future__ import annotations

import polars as pl

from bikejax._errors import InputError
from bikejax.io.files import headers
from bikejax.io.files.formats import file_tables, frame_table, is_path
from bikejax.io.files.tables import Table, tidy, usable
from bikejax.io.files.workspace import Workspace
from bikejax.io.inputs.gbfs.feed import Feed, open_feed
from bikejax.options.declaring import Source


def open_station_tables(
    source: Source, kind: str, roles: list[str], what: str, space: Workspace
) -> tuple[Feed | None, list[Table]]:
    """The feed, if the source is one, and its tables that have the roles.

    `kind` is the document to take from a feed, and `what` names the tables in messages.
    """
    feed, files = open_feed(source, space)
    if feed is not None:
        return feed, feed_tables(feed, kind, roles, what)
    if is_path(source):
        tables = [table for file in files for table in file_tables(file, space)]
    else:
        tables = [frame_table(source, space, f"the {what} frame")]
    return None, usable([_completed(table, roles) for table in tables], roles, what)


def _completed(table: Table, roles: list[str]) -> Table:
    """The table with a column for the id and for the capacity, where other columns can stand in for them."""
    if not table.has("station_id"):
        table = _with_id(table)
    if "capacity" in roles and table.has("bikes", "docks") and not table.has("capacity"):
        table = _with_capacity_from_counts(table)
    return table


def _with_id(table: Table) -> Table:
    """From a header with a word for "id" in it, if its values all differ, or else from the names."""
    for column in table.columns:
        header = table.header(column)
        if headers.mentions_id(header) and not headers.roles(header) and table.could_be_ids(column):
            table.space.ledger.note(f"In {table.name}, {header} was taken for the station's id.")
            return table.with_column("station_id", table.text(column))
    if table.has("name"):
        return table.with_column("station_id", table.text_of("name"))
    return table


def _with_capacity_from_counts(table: Table) -> Table:
    def count(role: str) -> pl.Expr:
        return tidy(table.text_of(role)).str.replace(",", ".").cast(pl.Float64, strict=False)

    disabled = count("bikes_disabled").fill_null(0) + count("docks_disabled").fill_null(0)
    table.space.ledger.note(f"{table.name} has no capacities, so each is the station's bikes plus its free docks.")
    return table.with_column("capacity", count("bikes") + count("docks") + disabled)


def feed_tables(feed: Feed, kind: str, roles: list[str], what: str) -> list[Table]:
    tables = feed.tables(kind, roles)
    if not tables:
        raise InputError(f"{feed.name} has no {kind}. Give a GBFS {kind}.json, its folder, or the URL of gbfs.json.")
    return usable([_completed(table, roles) for table in tables], roles, what)
