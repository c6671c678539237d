"""Columns of timestamps, as seconds since 1970 on the local clock."""

from __future__ import annotations

import dataclasses
import datetime
from collections.abc import Mapping, Sequence

import polars as pl

from bikejax._errors import InputError
from bikejax.io.files import headers
from bikejax.io.files.tables import Table
from bikejax.io.inputs.cells import stamps
from bikejax.io.inputs.cells.dates import DateOrder, read_dates
from bikejax.time.days import day_number, midnight_of

# By the name of a time: its column, or its columns of date and of time.
TimeColumns = Mapping[str, Sequence[str]]

_ISO_FORMATS = [f"%Y-%m-%d{gap}%H:%M{rest}" for gap in " T" for rest in (":%S", ":%S%.f", "")]
# Anything earlier than 1990 is a placeholder, such as the zero of a clock.
_EARLIEST = midnight_of(day_number(datetime.date(1990, 1, 1)))
# Up to this share of a column's values may have a zone by mistake, and so may one among this many or more.
_ODD_ZONES = 0.05
_SEVERAL = 5


@dataclasses.dataclass(frozen=True)
class FileClock:
    """How to turn what a file says into local time."""

    timezone: str | None
    date_order: DateOrder | None
    # By layout, the orders of day and month that the files read so far allow.
    settled: dict[tuple[str, ...], frozenset[str]] = dataclasses.field(default_factory=dict)

    def or_utc(self) -> FileClock:
        """A clock that never asks for a zone, for times that are only compared with each other."""
        return FileClock(self.timezone or "UTC", self.date_order)


def read_with_times(table: Table, times: TimeColumns, others: Mapping[str, pl.Expr], clock: FileClock) -> pl.DataFrame:
    """`others`, and each of `times` as seconds since 1970 on the local clock, null where it cannot be read."""
    rows = _read_iso(table, times, others)
    if rows is None:
        rows = _read_any_spelling(table, times, others, clock)
    return rows.with_columns(pl.when(pl.col(key) >= _EARLIEST).then(pl.col(key)) for key in times)


def _read_iso(table: Table, times: TimeColumns, others: Mapping[str, pl.Expr]) -> pl.DataFrame | None:
    """Most operators write plain ISO times, which Polars reads many times faster. None if any is written otherwise."""
    texts = {}
    seconds = {}
    for key, columns in times.items():
        iso_format = _iso_format(table, columns)
        if iso_format is None:
            return None
        texts[key] = pl.col(columns[0])
        parsed = texts[key].str.to_datetime(iso_format, strict=False, cache=False)
        seconds[key] = parsed.dt.epoch("s").cast(pl.UInt32, strict=False)
    given = pl.sum_horizontal(text.is_not_null().cast(pl.UInt8) for text in texts.values())
    rows = table.collect(table.frame.select(**others, **seconds, given=given))
    understood = sum(rows[key].count() for key in times)
    if understood < rows["given"].cast(pl.UInt32).sum():
        return None
    return rows.drop("given")


def _iso_format(table: Table, columns: Sequence[str]) -> str | None:
    """The format that fits the first rows, if they are local times in one column of text."""
    column = columns[0]
    if len(columns) > 1 or table.schema[column] != pl.String or headers.says_utc(table.header(column)):
        return None
    sample = table.sample[column].drop_nulls()
    for iso_format in _ISO_FORMATS:
        if not sample.str.to_datetime(iso_format, strict=False).has_nulls():
            return iso_format
    return None


def _read_any_spelling(
    table: Table, times: TimeColumns, others: Mapping[str, pl.Expr], clock: FileClock
) -> pl.DataFrame:
    query = table.frame
    for key, columns in times.items():
        query = _with_parts(query, table, key, columns)
    parts = [f"{key}.{part}" for key in times for part in stamps.PARTS]
    rows = table.collect(query.select(*parts, **others))
    days = _days_by_text(table, pl.concat(rows[f"{key}.date"] for key in times), clock)

    local = {}
    for key, columns in times.items():
        header = table.header(columns[-1])
        as_written = _as_written(table, rows, key, header, days)
        seconds = _in_local_zone(table, header, as_written, rows[f"{key}.offset"], clock)
        local[key] = seconds.cast(pl.UInt32, strict=False)
    return rows.select(*others, **local)


def _with_parts(query: pl.LazyFrame, table: Table, key: str, columns: Sequence[str]) -> pl.LazyFrame:
    if len(columns) > 1:
        return stamps.parts_from_text(query, key, joined_text(table, *columns))
    (column,) = columns
    dtype = table.schema[column]
    if isinstance(dtype, pl.Datetime):
        return stamps.parts_from_datetime(query, key, column, dtype.time_zone)
    return stamps.parts_from_text(query, key, table.text(column))


def joined_text(table: Table, date: str, time: str) -> pl.Expr:
    """A spreadsheet gives a date cell a time of midnight, and a time cell a date in 1899. Both are cut off."""
    day = table.text(date).str.strip_chars().str.replace(r"[\sT]+\d{1,2}:\d\d.*$", "")
    clock = table.text(time).str.strip_chars().str.replace(r"^\d{4}-\d\d-\d\d[ T]", "")
    return pl.concat_str(day, clock, separator=" ")


def _days_by_text(table: Table, texts: pl.Series, clock: FileClock) -> dict[str, int]:
    """The day of each text that is a date. If they settle the order of day and month, the clock remembers it."""
    counts = dict(texts.drop_nulls().value_counts().rows())
    layout = tuple(table.headers)
    elsewhere = clock.settled.get(layout, frozenset())
    dates = read_dates(counts, clock.date_order, elsewhere, table.name)
    if len(dates.orders) == 1:
        clock.settled[layout] = elsewhere | dates.orders
    return {text: day_number(date) for text, date in dates.by_text.items()}


def _as_written(table: Table, rows: pl.DataFrame, key: str, header: str, days: dict[str, int]) -> pl.Series:
    """Seconds since 1970, in whatever zone each stamp is written."""
    date = rows[f"{key}.date"]
    seconds = rows[f"{key}.seconds"]
    day = date.cast(pl.String).replace_strict(days, default=None, return_dtype=pl.Int64)
    if day.count() and not seconds.count():
        raise InputError(
            f"In {table.name}, {header} has dates but no times of day. Name them: --columns {key}_time=HEADER."
        )
    # A spreadsheet writes midnight as the date alone.
    with_date = midnight_of(day) + seconds.fill_null(0)
    return seconds.zip_with(date.is_null(), with_date)


def _in_local_zone(table: Table, header: str, as_written: pl.Series, offset: pl.Series, clock: FileClock) -> pl.Series:
    ledger = table.space.ledger
    if headers.says_utc(header):
        offset = offset.fill_null(0)
    zoned = offset.count()
    timed = as_written.count()
    if not zoned:
        return as_written
    if zoned <= _ODD_ZONES * timed or (zoned == 1 and timed >= _SEVERAL):
        ledger.warn(
            f"In {table.name}, {zoned:,} of {timed:,} values of {header} {'has' if zoned == 1 else 'have'} a zone. "
            "All were read as local times, as they are written."
        )
        return as_written
    if clock.timezone:
        utc = as_written - offset
        converted = utc + stamps.offsets_in(clock.timezone, utc)
        ledger.note(f"Times with a zone were converted to {clock.timezone}.")
        return converted.zip_with(offset.is_not_null(), as_written)
    if (offset == 0).all():
        which = header if zoned >= timed else f"{zoned:,} of {timed:,} values of {header}"
        raise InputError(
            f"In {table.name}, {which} is in UTC, and demand follows the local clock. "
            "Pass the city's zone, such as --timezone Europe/Oslo."
        )
    ledger.note("Times carry an offset from UTC, and were taken as local as they are written.")
    return as_written
