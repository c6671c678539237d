"""Opening a table about stations, which may be a file, a frame or part of a feed."""

from __future__ import annotations

from bikejax._errors import InputError
from bikejax.io.files.formats import file_tables, frame_table, is_path
from bikejax.io.files.tables import Table, usable
from bikejax.io.files.workspace import Workspace
from bikejax.io.inputs.gbfs.feed import Feed, open_feed
from bikejax.io.inputs.stations.columns import completed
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
    return None, usable([completed(table, roles) for table in tables], roles, what)


def feed_tables(feed: Feed, kind: str, roles: list[str], what: str) -> list[Table]:
    tables = feed.tables(kind, roles)
    if not tables:
        raise InputError(f"{feed.name} has no {kind}. Give a GBFS {kind}.json, its folder, or the URL of gbfs.json.")
    return usable([completed(table, roles) for table in tables], roles, what)
