"""What each station can do now. It is decided here, and every command reads it from these columns.

| Column | Meaning |
| --- | --- |
| `closed` | It is not installed, and is not planned. |
| `out_of_service` | It lends no bikes, though the system does. |
| `refuses_returns` | It lends bikes and takes none back, though the system does. |
| `unlimited` | It takes any number of returns. |
| `capacity` | The docks that a bike could use. |
| `room_now` | Its bikes and its free docks together, or null if the status does not count those. |
"""

from __future__ import annotations

import polars as pl

from bikejax._ledger import Ledger, counted, some
from bikejax.consistency.status import DISABLED

# A station with this many more bikes than docks takes any number. One more could be a count that is off for a moment.
_OVERFLOW = 2
# If more than this share of the stations have no count of bikes, that is a warning and not a note.
_MANY_UNKNOWN = 0.1
# A few stations may be slow to report that the system has closed.
_NEARLY_ALL = 0.9


def _system_is_shut(rows: pl.DataFrame) -> bool:
    """Whether nearly all stations have stopped renting, or nearly all bikes are disabled, as outside opening hours."""
    installed = rows.filter("reports", "in_service")
    not_renting = len(installed.filter(~pl.col("is_renting").fill_null(False)))
    disabled = float(installed["bikes_disabled"].sum())
    available = float(installed["bikes"].sum())
    no_station_rents = not_renting >= _NEARLY_ALL * len(installed) > 0
    no_bike_is_free = disabled >= _NEARLY_ALL * (disabled + available) > 0
    return no_station_rents or no_bike_is_free


def _as_at_opening(rows: pl.DataFrame, ledger: Ledger) -> pl.DataFrame:
    """While a system is shut, its feed may call every bike and dock disabled. They will be there when it opens."""
    bikes_are_hidden = ((pl.col("bikes") == 0) & (pl.col("bikes_disabled") > 0)).fill_null(False)
    docks_are_hidden = ((pl.col("docks") == 0) & (pl.col("docks_disabled") > 0)).fill_null(False)
    hidden = int(rows.filter(bikes_are_hidden)["bikes_disabled"].sum())
    text = (
        "The status was taken while the whole system was closed, as outside opening hours. It was planned all the same."
    )
    if hidden:
        text += f" The {counted(hidden, 'bikes')} shown as disabled were counted as bikes, though some may be broken."
    ledger.warn(text)
    return rows.with_columns(
        bikes=pl.when(bikes_are_hidden).then("bikes_disabled").otherwise("bikes"),
        bikes_disabled=pl.when(bikes_are_hidden).then(0).otherwise("bikes_disabled"),
        docks=pl.when(docks_are_hidden).then("docks_disabled").otherwise("docks"),
        docks_disabled=pl.when(docks_are_hidden).then(0).otherwise("docks_disabled"),
    )


def as_of_now(rows: pl.DataFrame, ledger: Ledger) -> pl.DataFrame:
    """Adds those columns and `bikes_now` to the rows from `with_status`."""
    system_is_shut = _system_is_shut(rows)
    if system_is_shut:
        rows = _as_at_opening(rows, ledger)
    capacity = pl.col("capacity")
    bikes = pl.col("bikes")
    docks = pl.col("docks")
    renting = pl.col("is_renting").fill_null(False)
    returning = pl.col("is_returning").fill_null(False)
    closed = (pl.col("reports") & ~pl.col("in_service").fill_null(False)).fill_null(False)
    overflowing = returning & (capacity > 0) & (bikes >= capacity + _OVERFLOW)
    unlimited = pl.col("unlimited") | overflowing.fill_null(False)

    # A station that takes no returns at this hour may report no free docks, however many it has.
    counts_docks = (returning | (docks > 0)) & ~unlimited
    omits_disabled = pl.col("bikes_disabled").is_null() | pl.col("docks_disabled").is_null()
    falls_short = (omits_disabled & counts_docks & (bikes + docks < capacity - DISABLED)).fill_null(False)
    out_of_service = (pl.col("reports") & ~renting).fill_null(False) & (not system_is_shut)
    refuses = (renting & ~pl.col("is_returning")).fill_null(False)
    system_takes_returns = refuses.sum() < _NEARLY_ALL * pl.col("reports").sum()
    refuses_returns = refuses & system_takes_returns & (not system_is_shut)
    rows = rows.with_columns(out_of_service=out_of_service, refuses_returns=refuses_returns)
    _remark_on(rows.with_columns(falls_short=falls_short, closed=closed), ledger)
    in_working_order = capacity - pl.min_horizontal(DISABLED, capacity.clip(0))
    return rows.with_columns(
        capacity=pl.when(falls_short).then(bikes + docks).otherwise(in_working_order),
        unlimited=unlimited,
        closed=closed,
        room_now=pl.when(returning).then(bikes + docks).cast(pl.Int64, strict=False),
        bikes_now=bikes.cast(pl.Int64, strict=False),
    )


def _remark_on(rows: pl.DataFrame, ledger: Ledger) -> None:
    """Says what was made of the open stations whose status is unusual."""
    open_stations = rows.filter("listed_open", ~pl.col("closed"))
    reduced = len(open_stations.filter(DISABLED > 0))
    if reduced:
        ledger.note(f"At {counted(reduced, 'stations')}, disabled docks and bikes were taken off the capacity.")
    short = open_stations.filter("falls_short")["station_id"]
    if len(short):
        ledger.note(
            f"At {counted(len(short), 'stations')}, bikes and free docks add up to less than the capacity, and the "
            f"status does not say what is disabled. Only what fits is planned: {some(short, 8)}."
        )
    not_renting = open_stations.filter("out_of_service")["station_id"]
    if len(not_renting):
        ledger.warn(
            "Stations that are not renting while the rest are, as when out of service or outside opening hours, "
            f"get no stop: {some(not_renting, 8)}."
        )
    not_returning = open_stations.filter("refuses_returns")["station_id"]
    if len(not_returning):
        ledger.warn(
            "Stations that take no returns while the rest do get no stop, and lose every return in a forecast: "
            f"{some(not_returning, 8)}."
        )
    unknown = open_stations["bikes"].null_count()
    if unknown:
        tell = ledger.warn if unknown > _MANY_UNKNOWN * len(rows) else ledger.note
        tell(f"The status has no count of bikes for {counted(unknown, 'stations')}.")
