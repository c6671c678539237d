"""Timestamps in any usual spelling, as seconds on the local clock."""

from __future__ import annotations

import dataclasses
import datetime
from collections.abc import Sequence

import polars as pl

from bikejax._errors import InputError
from bikejax.demand.events import DAY_SECONDS
from bikejax.io import headers
from bikejax.io.dates import DateOrder, read_dates
from bikejax.io.tables import Table

_EPOCH = datetime.date(1970, 1, 1)
_SPREADSHEET_EPOCH = (datetime.date(1899, 12, 30) - _EPOCH).days
_ISO_FORMATS = [f"%Y-%m-%d{gap}%H:%M{rest}" for gap in " T" for rest in (":%S", ":%S%.f", "")]
_STAMP = (
    r"(?i)^(?:(?<date>.*?)[\sT_,]+)?(?<hour>\d{1,2})[:.h](?<minute>\d\d)(?:[:.](?<second>\d\d)(?:[.,]\d+)?)?"
    r"\s*(?:(?<half>[ap])\.?\s?m\.?)?\s*(?<zone>z|utc|gmt)?\s*(?<offset>[+-]\d\d(?::?\d\d)?)?"
    r"(?:\s*[a-z]{3,4})?(?<year>\s+\d{4})?$"
)
# Anything earlier than 1990 is a placeholder, such as the zero of a clock.
_EARLIEST = 20 * 365 * DAY_SECONDS
# Up to this share of a column's values may have a zone by mistake.
_ODD_ZONES = 0.05


@dataclasses.dataclass(frozen=True)
class Clock:
    """How to turn what a file says into local time."""

    timezone: str | None
    date_order: DateOrder | None
    # By layout, the orders of day and month that the files read so far allow.
    settled: dict[tuple[str, ...], frozenset[str]] = dataclasses.field(default_factory=dict)


def _clock_seconds(stamp: pl.Expr) -> pl.Expr:
    hour, minute, second = (stamp.struct.field(f).cast(pl.Int64, strict=False) for f in ("hour", "minute", "second"))
    half = stamp.struct.field("half").str.to_lowercase()
    hour = pl.when(half.is_null()).then(hour).otherwise(hour % 12 + 12 * (half == "p"))
    seconds = 3600 * hour + 60 * minute + second.fill_null(0)
    return pl.when((seconds <= DAY_SECONDS) & (minute < 60)).then(seconds)


def time_of_day(text: pl.Series) -> pl.Series:
    """Seconds since midnight for a column of clock times, or of a spreadsheet's fractions of a day."""
    fraction = text.str.replace(",", ".").cast(pl.Float64, strict=False)
    if fraction.null_count() == text.null_count() and fraction.is_between(0, 1).all():
        return (fraction * DAY_SECONDS).round().cast(pl.Int64)
    return text.str.extract_groups(_STAMP).to_frame("stamp").select(_clock_seconds(pl.col("stamp"))).to_series()


def _from_text(query: pl.LazyFrame, key: str, text: pl.Expr) -> pl.LazyFrame:
    raw, stamp = pl.col(f"{key}.text"), pl.col(f"{key}.stamp")
    number = raw.str.replace(",", ".").cast(pl.Float64, strict=False)
    compact = r"^((?:19|20)\d{6})[T ]?(\d\d)(\d\d)(\d\d)?(Z?)$"
    query = query.with_columns(
        text.str.strip_chars().str.replace(compact, "$1 $2:$3:${4}$5").str.replace(r":(Z?)$", "$1").alias(f"{key}.text")
    )
    query = query.with_columns(raw.str.extract_groups(_STAMP).alias(f"{key}.stamp"))
    # Epoch times come in seconds, milliseconds, microseconds or nanoseconds, and no two of their ranges overlap.
    is_epoch, is_serial = number >= 1e9, number.is_between(30_000, 80_000)
    epoch = (number / pl.lit(1000.0).pow(((number.log10() - 9) / 3).floor())).floor()
    serial = ((number + _SPREADSHEET_EPOCH) * DAY_SECONDS).round()
    clock = pl.when(number.is_null()).then(_clock_seconds(stamp))
    offset = stamp.struct.field("offset").str.replace(":", "").str.pad_end(5, "0").cast(pl.Int32, strict=False)
    date = pl.concat_str(stamp.struct.field("date"), stamp.struct.field("year"), ignore_nulls=True)
    return query.with_columns(
        pl.when(is_epoch | is_serial)
        .then(None)
        .when(clock.is_null())
        .then(raw)
        .otherwise(date)
        .cast(pl.Categorical)
        .alias(f"{key}.date"),
        pl.when(is_epoch)
        .then(epoch)
        .when(is_serial)
        .then(serial)
        .otherwise(clock)
        .cast(pl.Int64, strict=False)
        .alias(f"{key}.seconds"),
        pl.when(offset.is_not_null())
        .then(offset.sign() * (offset.abs() // 100 * 3600 + offset.abs() % 100 * 60))
        .when(is_epoch | stamp.struct.field("zone").is_not_null())
        .then(0)
        .alias(f"{key}.offset"),
    ).drop(f"{key}.text", f"{key}.stamp")


def _from_datetime(query: pl.LazyFrame, key: str, column: str, zoned: bool) -> pl.LazyFrame:
    wall = pl.col(column).dt.replace_time_zone(None).dt.epoch("s")
    offset = (wall - pl.col(column).dt.epoch("s")).cast(pl.Int32) if zoned else pl.lit(None, pl.Int32)
    return query.with_columns(
        pl.lit(None, pl.Categorical).alias(f"{key}.date"), wall.alias(f"{key}.seconds"), offset.alias(f"{key}.offset")
    )


def _iso_format(table: Table, columns: Sequence[str]) -> str | None:
    if len(columns) > 1 or table.schema[columns[0]] != pl.String or headers.says_utc(table.header(columns[0])):
        return None
    sample = table.sample[columns[0]].drop_nulls()
    return next((f for f in _ISO_FORMATS if not sample.str.to_datetime(f, strict=False).has_nulls()), None)


def _joined(table: Table, date: str, time: str) -> pl.Expr:
    """A spreadsheet gives a date cell a time of midnight, and a time cell a date in 1899."""
    day = table.text(date).str.strip_chars().str.replace(r"[\sT]+\d{1,2}:\d\d.*$", "")
    clock = table.text(time).str.strip_chars().str.replace(r"^\d{4}-\d\d-\d\d[ T]", "")
    return pl.concat_str(day, clock, separator=" ")


def read_with_times(
    table: Table, times: dict[str, list[str]], others: dict[str, pl.Expr], clock: Clock
) -> pl.DataFrame:
    """`others`, and each of `times` as seconds since 1970 on the local clock, null where it cannot be read."""
    formats = {key: _iso_format(table, columns) for key, columns in times.items()}
    if all(formats.values()):
        # Most operators write plain ISO times, which Polars reads many times faster than the general pattern.
        texts = {key: pl.col(columns[0]) for key, columns in times.items()}
        parsed = {
            key: text.str.to_datetime(formats[key], strict=False, cache=False)
            .dt.epoch("s")
            .cast(pl.UInt32, strict=False)
            for key, text in texts.items()
        }
        given = pl.sum_horizontal(text.is_not_null().cast(pl.UInt8) for text in texts.values())
        rows = table.collect(table.frame.select(**others, **parsed, given=given))
        if rows["given"].cast(pl.UInt32).sum() == sum(rows[key].count() for key in times):
            return rows.drop("given").with_columns(_real(pl.col(key)) for key in times)

    query = table.frame
    for key, columns in times.items():
        dtype = table.schema[columns[0]]
        if len(columns) == 1 and isinstance(dtype, pl.Datetime):
            query = _from_datetime(query, key, columns[0], dtype.time_zone is not None)
        else:
            query = _from_text(query, key, table.text(columns[0]) if len(columns) == 1 else _joined(table, *columns))
    parts = [f"{key}.{part}" for key in times for part in ("date", "seconds", "offset")]
    rows = table.collect(query.select(*parts, **others))
    counts = dict(pl.concat(rows[f"{key}.date"] for key in times).drop_nulls().value_counts().rows())
    layout = tuple(table.headers)
    dates = read_dates(counts, clock.date_order, clock.settled.get(layout, frozenset()), table.name)
    if len(dates.orders) == 1:
        clock.settled[layout] = clock.settled.get(layout, frozenset()) | dates.orders
    days = {text: (date - _EPOCH).days for text, date in dates.by_text.items()}
    local = {key: _local(table, rows, key, table.header(columns[-1]), days, clock) for key, columns in times.items()}
    return rows.select(*others, **local).with_columns(_real(pl.col(key)) for key in times)


def _real(seconds: pl.Expr) -> pl.Expr:
    return pl.when(seconds >= _EARLIEST).then(seconds)


def _local(table: Table, rows: pl.DataFrame, key: str, header: str, days: dict[str, int], clock: Clock) -> pl.Series:
    date, seconds, offset = (rows[f"{key}.{part}"] for part in ("date", "seconds", "offset"))
    day = date.cast(pl.String).replace_strict(days, default=None, return_dtype=pl.Int64)
    if day.count() and not seconds.count():
        raise InputError(
            f"In {table.name}, {header} has dates but no times of day. Name them: --columns {key}_time=HEADER."
        )
    # A spreadsheet writes midnight as the date alone.
    wall = seconds.zip_with(date.is_null(), day * DAY_SECONDS + seconds.fill_null(0))
    if headers.says_utc(header):
        offset = offset.fill_null(0)
    zoned, timed = offset.count(), wall.count()
    if zoned and zoned <= max(_ODD_ZONES * timed, timed > 4):
        table.space.ledger.warn(
            f"In {table.name}, {zoned:,} of {timed:,} values of {header} {'has' if zoned == 1 else 'have'} a zone. "
            "All were read as local times, as they are written."
        )
    elif zoned:
        if clock.timezone:
            utc = pl.from_epoch(wall - offset, "s").dt.replace_time_zone("UTC")
            converted = utc.dt.convert_time_zone(clock.timezone).dt.replace_time_zone(None).dt.epoch("s")
            wall = converted.zip_with(offset.is_not_null(), wall)
            table.space.ledger.note(f"Times with a zone were converted to {clock.timezone}.")
        elif not offset.abs().max():
            which = header if zoned >= timed else f"{zoned:,} of {timed:,} values of {header}"
            raise InputError(
                f"In {table.name}, {which} is in UTC, and demand follows the local clock. "
                "Pass the city's zone, such as --timezone Europe/Oslo."
            )
        else:
            table.space.ledger.note("Times carry an offset from UTC, and were taken as local as they are written.")
    return wall.cast(pl.UInt32, strict=False)
