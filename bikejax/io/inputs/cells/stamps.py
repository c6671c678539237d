"""Taking a timestamp apart, whatever its spelling.

A stamp under the key `start` becomes three columns:

- `start.date`, the text of its date, which is read later, when all of the file's dates are known;
- `start.seconds`, since midnight, or since 1970 if it has no date as text;
- `start.offset`, its seconds ahead of UTC, or null if it has no zone.
"""

from __future__ import annotations

import datetime
import functools

import polars as pl

from bikejax.time.clock import DAY_SECONDS
from bikejax.time.days import day_number
from bikejax.time.instants import offsets_at

PARTS = ("date", "seconds", "offset")

_STAMP = (
    r"(?i)^(?:(?<date>.*?)[\sT_,]+)?"
    r"(?<hour>\d{1,2})[:.h](?<minute>\d\d)(?:[:.](?<second>\d\d)(?:[.,]\d+)?)?"
    r"\s*(?:(?<half>[ap])\.?\s?m\.?)?"
    r"\s*(?<zone>z|utc|gmt)?\s*(?<offset>[+-]\d\d(?::?\d\d)?)?"
    # A zone's abbreviation, and the year where it comes last, as in `Mon Jun 2 08:00:00 CEST 2025`.
    r"(?:\s*[a-z]{3,4})?(?<year>\s+\d{4})?$"
)
_TIME_OF_DAY = r"\d{1,2}[:.h]\d\d(?::\d\d)?\s*(?:[ap]\.?m\.?)?"
_RANGE = rf"(?i)^\s*({_TIME_OF_DAY})\s*(?:[-\u2013\u2014~/]|to|until|bis|à|a)\s*({_TIME_OF_DAY})\s*$"
# Such as `20250602T0800Z`.
_COMPACT = r"^((?:19|20)\d{6})[T ]?(\d\d)(\d\d)(\d\d)?(Z?)$"

# A spreadsheet counts days from this date. Counts within these limits are the years 1982 to 2119.
_SPREADSHEET_EPOCH = day_number(datetime.date(1899, 12, 30))
_SPREADSHEET_DAYS = (30_000, 80_000)
# Epoch times in seconds have had this many digits since 2001. Each finer unit adds three.
_EPOCH_DIGITS = 10
# Times are kept in 32 bits.
_LAST_SECOND = 2**32 - 1


def time_of_day(text: pl.Series) -> pl.Series:
    """Seconds since midnight for a column of clock times, or of a spreadsheet's fractions of a day.

    A range such as `08:00-08:30` gives its beginning.
    """
    distinct = text.unique().drop_nulls()
    if 0 < len(distinct) < len(text):
        return text.replace_strict(distinct, time_of_day(distinct), default=None, return_dtype=pl.Int64)
    fraction = text.str.replace(",", ".").cast(pl.Float64, strict=False)
    all_numbers = fraction.null_count() == text.null_count()
    if all_numbers and fraction.is_between(0, 1).all():
        return (fraction * DAY_SECONDS).round().cast(pl.Int64)
    stamps = ends_of_range(text)[0].fill_null(text).str.extract_groups(_STAMP).to_frame("stamp")
    return stamps.select(_clock_seconds(pl.col("stamp"))).to_series()


def ends_of_range(text: pl.Series) -> tuple[pl.Series, pl.Series]:
    """The two times in such as `22:00 - 02:00`, as text. They are null for a cell that is no range."""
    first, last = text.str.extract_groups(_RANGE).struct.unnest()
    return first, last


def offsets_in(zone: str, utc: pl.Series) -> pl.Series:
    """The seconds by which the zone's clock is ahead, at those seconds of UTC. It is null for a time that is none."""
    is_time = utc.is_between(0, _LAST_SECOND).fill_null(False)
    offsets = offsets_at(zone, utc.set(~is_time, 0).cast(pl.Int64).to_numpy())
    return pl.Series(offsets).set(~is_time, None)


def parts_from_datetime(query: pl.LazyFrame, key: str, column: str, zone: str | None) -> pl.LazyFrame:
    on_the_wall = pl.col(column).dt.epoch("s")
    offset = pl.lit(None, pl.Int32)
    if zone is not None:
        offset = on_the_wall.map_batches(functools.partial(offsets_in, zone), pl.Int64, is_elementwise=True)
        offset = offset.cast(pl.Int32)
        on_the_wall += offset
    return query.with_columns(
        pl.lit(None, pl.Categorical).alias(f"{key}.date"),
        on_the_wall.alias(f"{key}.seconds"),
        offset.alias(f"{key}.offset"),
    )


def parts_from_text(query: pl.LazyFrame, key: str, text: pl.Expr) -> pl.LazyFrame:
    # The text and its match are columns for a while, so that each is computed once.
    query = query.with_columns(_spelled_out(text).alias(f"{key}.text"))
    text = pl.col(f"{key}.text")
    query = query.with_columns(text.str.extract_groups(_STAMP).alias(f"{key}.stamp"))
    stamp = pl.col(f"{key}.stamp")

    number = text.str.replace(",", ".").cast(pl.Float64, strict=False)
    is_epoch = number >= 10 ** (_EPOCH_DIGITS - 1)
    is_serial = number.is_between(*_SPREADSHEET_DAYS)
    from_serial = ((number + _SPREADSHEET_EPOCH) * DAY_SECONDS).round()
    on_clock = pl.when(number.is_null()).then(_clock_seconds(stamp))
    seconds = pl.when(is_epoch).then(_epoch_seconds(number)).when(is_serial).then(from_serial).otherwise(on_clock)

    beside_clock = pl.concat_str(stamp.struct.field("date"), stamp.struct.field("year"), ignore_nulls=True)
    date = pl.when(is_epoch | is_serial).then(None).when(on_clock.is_null()).then(text).otherwise(beside_clock)

    is_utc = is_epoch | stamp.struct.field("zone").is_not_null()
    offset = pl.coalesce(_offset_seconds(stamp), pl.when(is_utc).then(0))
    return query.with_columns(
        date.cast(pl.Categorical).alias(f"{key}.date"),
        seconds.cast(pl.Int64, strict=False).alias(f"{key}.seconds"),
        offset.alias(f"{key}.offset"),
    ).drop(f"{key}.text", f"{key}.stamp")


def _spelled_out(text: pl.Expr) -> pl.Expr:
    """Trimmed, and with separators put into a compact stamp."""
    separated = text.str.strip_chars().str.replace(_COMPACT, "$1 $2:$3:${4}$5")
    # A stamp with no seconds is left with a colon too many.
    return separated.str.replace(r":(Z?)$", "$1")


def _clock_seconds(stamp: pl.Expr) -> pl.Expr:
    """Null for a time that no clock shows."""

    def number(part: str) -> pl.Expr:
        return stamp.struct.field(part).cast(pl.Int64, strict=False)

    half = stamp.struct.field("half").str.to_lowercase()
    on_twelve_hour_clock = number("hour") % 12 + 12 * (half == "p")
    hour = pl.when(half.is_null()).then(number("hour")).otherwise(on_twelve_hour_clock)
    seconds = 3600 * hour + 60 * number("minute") + number("second").fill_null(0)
    return pl.when((seconds <= DAY_SECONDS) & (number("minute") < 60)).then(seconds)


def _epoch_seconds(number: pl.Expr) -> pl.Expr:
    """Epoch times come in seconds, milliseconds, microseconds or nanoseconds, and no two of their ranges overlap."""
    thousands = ((number.log10() - (_EPOCH_DIGITS - 1)) / 3).floor()
    return (number / pl.lit(1000.0).pow(thousands)).floor()


def _offset_seconds(stamp: pl.Expr) -> pl.Expr:
    """From `+01`, `+0100` or `+01:00`."""
    hhmm = stamp.struct.field("offset").str.replace(":", "").str.pad_end(5, "0").cast(pl.Int32, strict=False)
    hours = hhmm.abs() // 100
    minutes = hhmm.abs() % 100
    return hhmm.sign() * (3600 * hours + 60 * minutes)
