"""What spreadsheets and joins do to a file of trips, found from patterns that riders could not make."""

from __future__ import annotations

import numpy as np
import polars as pl

from bikejax._ledger import Ledger, counted, some
from bikejax.time.clock import DAY_SECONDS
from bikejax.time.days import Days, date_of, day_number, day_of, midnight_of, second_of_day

# A file or a day is copied if this share of its distinct trips each come a multiple of the same number of times.
_NEARLY_ALL = 0.9
# With fewer distinct trips in a day, or fewer times of day in all, those may be riders in pairs or a timetable.
_FEWEST_IN_A_DAY = 10
_FEWEST_TIMES_OF_DAY = 30
# Dates were swapped if swapping them back joins up the calendar: it closes this many gaps, and at least half of all.
_GAPS_CLOSED = 3
_MONTHS = 12
# A gap is a step of more days than this. Shorter ones are weekends and quiet days.
_LONG_WEEKEND = 5


def without_copies(file: str, rows: pl.DataFrame, ledger: Ledger) -> pl.DataFrame:
    """Drops the copies where nearly every row is there twice or more, in the whole file or on some of its days.

    Some riders travel in pairs, but not all of them, to the second. Rows with a trip id are left to that.
    """
    if rows["trip"].count() or rows.is_empty():
        return rows
    trip = rows.select(pl.struct("start", "end", "from", "to").hash()).to_series()
    if len(rows) - trip.n_unique() < _FEWEST_TIMES_OF_DAY:
        return rows

    trips = pl.DataFrame({"trip": trip, "start": rows["start"]}).with_columns(day=day_of(pl.col("start")))
    distinct = trips.group_by("trip").agg(pl.col("day", "start").first(), times=pl.len())
    copies = distinct.filter(pl.col("times") > 1)["times"].mode().min()
    is_multiple = pl.col("times") % copies == 0
    in_whole_file = is_multiple.mean() >= _NEARLY_ALL
    in_its_day = ((is_multiple.mean() >= _NEARLY_ALL) & (pl.len() >= _FEWEST_IN_A_DAY)).over("day")
    copied = distinct.filter(is_multiple & (in_whole_file | in_its_day))
    if second_of_day(copied["start"]).n_unique() < _FEWEST_TIMES_OF_DAY:
        return rows

    nth = pl.int_range(pl.len()).over("trip")
    is_copy = trips.select(pl.col("trip").is_in(copied["trip"].implode()) & (nth % copies != 0)).to_series()
    days = [str(date_of(day)) for day in copied["day"].drop_nulls().unique().sort()]
    ledger.leave_out("rows", "a copy of another row", int(is_copy.sum()))
    ledger.warn(f"In {file}, nearly every row is repeated {copies!s} times on {some(days)}. The copies were left out.")
    return rows.filter(~is_copy)


def with_dates_unswapped(file: str, rows: pl.DataFrame, ledger: Ledger) -> pl.DataFrame:
    """A spreadsheet in another locale swaps day and month wherever it can, which is on days up to the 12th.

    Those days are then scattered over the year, and are missing beside the later days of their own month.
    """
    days = day_of(rows["start"]).drop_nulls().unique().sort().to_numpy().astype(int)
    swapped = np.array([_swapped(day) for day in days], int)
    has_later_days = any(date_of(day).day > _MONTHS for day in days)
    gaps_now = _gaps(days)
    gaps_closed = gaps_now - _gaps(swapped)
    if not has_later_days or gaps_closed < max(_GAPS_CLOSED, gaps_now / 2):
        return rows

    moved = [f"{date_of(day)} as {date_of(true)}" for day, true in zip(days, swapped, strict=True) if day != true]
    ledger.warn(
        f"In {file}, day and month seem to be swapped on {counted(len(moved), 'days')}, which lie scattered over the "
        f"year. They were swapped back, reading {some(moved, 3)}."
    )

    def unswapped(time: str) -> pl.Expr:
        day = day_of(pl.col(time))
        own_days = rows.select(day.drop_nulls().unique()).to_series().to_list()
        true_day = day.replace_strict(own_days, [_swapped(each) for each in own_days], return_dtype=pl.UInt32)
        return midnight_of(true_day) + second_of_day(pl.col(time))

    # An end that was worked out from a duration is off by as much as its start, and must move with it.
    start = unswapped("start")
    length = pl.col("end").cast(pl.Int64) - pl.col("start")
    end_by_length = (start + length).cast(pl.UInt32, strict=False)
    end = pl.when(length.is_between(0, DAY_SECONDS)).then(end_by_length).otherwise(unswapped("end"))
    return rows.with_columns(start=start, end=end)


def _swapped(day: int) -> int:
    date = date_of(day)
    if date.day > _MONTHS:
        return day
    return day_number(date.replace(month=date.day, day=date.month))


def _gaps(days: Days) -> int:
    """The breaks of over a long weekend between these days."""
    return int(np.count_nonzero(np.diff(np.sort(days)) > _LONG_WEEKEND))
