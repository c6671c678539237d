"""A table of changes: a row for each shower, event or closure."""

from __future__ import annotations

import collections
import re

import polars as pl

from bikejax._errors import MAX_RATE, InputError
from bikejax._ledger import some
from bikejax.demand.changes import Change
from bikejax.io.files.formats import open_tables
from bikejax.io.files.tables import Table
from bikejax.io.files.vocabulary import IS_CLOSED, squeeze
from bikejax.io.files.workspace import Workspace
from bikejax.io.inputs.cells.dates import DateOrder, read_dates
from bikejax.io.inputs.rule_rows import RuleRows
from bikejax.io.inputs.stations.listing import StationList
from bikejax.options.declaring import Source
from bikejax.time.clock import DAY_MINUTES, minutes_until
from bikejax.time.days import day_number

_EFFECTS = ("scale", "rentals", "returns", "closed")
_LIMITS = ("station_id", "date", "from", "to")
# A larger factor is a slip, such as a share in per cent.
_LARGEST_SCALE = 20
_RANGE_OF_DATES = re.compile(r"\s*\.\.\s*")
# A spreadsheet gives a date this time.
_MIDNIGHT = re.compile(r"[\sT]+0?0:00(:00(\.0+)?)?$")
# A spreadsheet gives a time alone a date in 1899 or 1900, which this leaves out.
_WITH_A_DATE = r"\b(20\d\d|\d\d?[/.-]\d\d?[/.-]\d\d)\b.*[\sT]\d\d?:\d\d"


def read_changes(source: Source, space: Workspace, listed: StationList, order: DateOrder | None) -> list[Change]:
    """A table with a header and no rows says that nothing changes."""
    tables = open_tables(source, space, "changes")
    if not tables:
        raise InputError("No table of changes was found. Give CSV, JSON, gz, zip, xlsx or Parquet files.")
    return [change for table in tables for change in _read(table, listed, order)]


def _read(table: Table, listed: StationList, order: DateOrder | None) -> list[Change]:
    given = [role for role in _EFFECTS if table.has(role)]
    if not given:
        raise InputError(
            f"{table.name} does not say what changes. Its columns are {some(table.headers, 20) or 'none'}. "
            f"Add any of {', '.join(_EFFECTS)}."
        )
    others = [role for role in (*_LIMITS, *_EFFECTS) if role not in given]
    rows = RuleRows(table, given, others, "A table of changes")
    with_no_effect = rows.text.filter(pl.all_horizontal(pl.col(_EFFECTS).is_null()))
    if len(with_no_effect):
        raise InputError(
            f"Row {with_no_effect['place'][0]} of {table.name} changes nothing. Fill in one of {', '.join(given)}."
        )
    for role in ("from", "to"):
        text = rows.text[role]
        has_date = text.str.contains(_WITH_A_DATE).fill_null(False)
        rows.checked(role, text.set(has_date, None), "Give the day in the column date, and here only HH:MM.")

    riders = f"Give the riders who are added, from 0 to {MAX_RATE:,}. For fewer riders, give a scale."
    columns = (
        rows.stations(listed),
        _days(rows, order),
        rows.minute("from"),
        rows.minute("to"),
        rows.amount("scale", _LARGEST_SCALE, f"Give a factor from 0 to {_LARGEST_SCALE}, such as 0.6.").fill_null(1),
        rows.amount("rentals", MAX_RATE, riders).fill_null(0),
        rows.amount("returns", MAX_RATE, riders).fill_null(0),
        _closed(rows),
    )
    return [
        Change(station, days, start, minutes_until(start, end) or DAY_MINUTES, scale, (rentals, returns), closed)
        for station, days, start, end, scale, rentals, returns, closed in zip(*columns, strict=True)
    ]


def _closed(rows: RuleRows) -> pl.Series:
    # A spreadsheet may write 1 as 1.0 or 1,00.
    words = rows.text["closed"].str.replace(r"[.,]0+$", "")
    meanings = pl.Series([IS_CLOSED.get(squeeze(word or "")) for word in words], dtype=pl.Boolean)
    return rows.checked("closed", meanings, "Give 1 or 0.").fill_null(False)


def _days(rows: RuleRows, order: DateOrder | None) -> list[range | None]:
    """From one date, or from the first and the last with `..` between them."""
    cells = [_RANGE_OF_DATES.split(_MIDNIGHT.sub("", text), maxsplit=1) if text else [] for text in rows.text["date"]]
    counts = collections.Counter(text for ends in cells for text in ends)
    dates = read_dates(counts, order, frozenset(), rows.table.name).by_text

    def days_of(ends: list[str]) -> range | None:
        if not ends or any(text not in dates for text in ends):
            return None
        return range(day_number(dates[ends[0]]), day_number(dates[ends[-1]]) + 1) or None

    days = [days_of(ends) for ends in cells]
    lengths = pl.Series([None if each is None else len(each) for each in days], dtype=pl.Int64)
    rows.checked("date", lengths, "Give YYYY-MM-DD, or the first and the last day with .. between them.")
    return days
