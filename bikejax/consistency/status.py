"""A status against the station list and against itself."""

from __future__ import annotations

import polars as pl

from bikejax._ledger import Ledger, counted, distinct, some

# What holds at this share of the stations, and at several, is a fault of the feed and no state of the city.
_NEARLY_ALL = 0.9
_SEVERAL = 2
# Lists lag behind building work. That does not leave most stations with this many times their listed docks.
_FAR_MORE = 1.5
# Counts by type may be off by this many bikes, since a feed does not make them all at one moment.
_MISCOUNT = 1

DISABLED = pl.sum_horizontal("bikes_disabled", "docks_disabled")


def with_sound_counts(rows: pl.DataFrame, ledger: Ledger) -> pl.DataFrame:
    """For the station list joined with a status. A count that cannot be true becomes unknown."""
    # A virtual station has room for bikes and no docks, so a count of 0 does not mean that it is full.
    has_no_docks = pl.col("virtual") & (pl.col("docks") == 0)
    rows = rows.with_columns(docks=pl.when(has_no_docks).then(None).otherwise("docks"))
    working = rows.filter("in_service", "is_returning", ~pl.col("unlimited")).drop_nulls(["bikes", "docks"])

    def nearly_all(test: pl.Expr) -> bool:
        return len(working.filter(test)) >= max(_NEARLY_ALL * len(working), _SEVERAL)

    bikes = pl.col("bikes")
    is_full_by_the_list = (bikes + DISABLED >= pl.col("capacity") - _MISCOUNT).fill_null(False)
    shows_no_dock = (pl.col("docks") == 0) & ~is_full_by_the_list
    if nearly_all(shows_no_dock & (bikes == 0) & (DISABLED == 0)):
        ledger.found(
            "The status has no bikes and no free docks at nearly every station, as when a feed's source is down.",
            "Those counts were taken as unknown, so fetch it again.",
        )
        is_blank = (bikes == 0) & (pl.col("docks") == 0)
        return rows.with_columns(
            pl.when(is_blank).then(None).otherwise(role).alias(role) for role in ("bikes", "docks")
        )
    if nearly_all(pl.col("docks") == 0) and working.select(shows_no_dock.mean()).item() > 1 / 2:
        ledger.found(
            "The status has no free dock at nearly every station, though the list does not show them to be full.",
            "The feed was taken not to count its docks, and the listed capacities were used.",
        )
        return rows.with_columns(docks=pl.lit(None, pl.Float64))
    if nearly_all((pl.col("capacity") > 0) & (bikes + pl.col("docks") > _FAR_MORE * pl.col("capacity"))):
        ledger.found(
            "Bikes and free docks add up to far more than the listed capacity at nearly every station.",
            "Both were used as they are, so check that the list and the status belong together.",
        )
    return rows


def with_types_adding_up(name: str, rows: pl.DataFrame, ledger: Ledger) -> pl.DataFrame:
    """For a status or a history. The `ebikes` are unknown where the counts by type say nothing of the `bikes`."""
    bikes = pl.col("bikes")
    ebikes = pl.col("ebikes")
    by_type = pl.col("classic_bikes") + ebikes

    def stations_where(test: pl.Expr) -> list[str]:
        return distinct(rows.filter(test)["station_id"].cast(pl.String))

    if too_many := stations_where(ebikes > bikes):
        ledger.found(
            f"In {name}, {counted(len(too_many), 'stations')} have more e-bikes than bikes, so that count was "
            f"taken as unknown: {some(too_many, 8)}.",
            "The column of bikes must include the e-bikes.",
        )
    says_nothing = ((by_type == 0) & (bikes > 0)).fill_null(False)
    if untyped := stations_where(says_nothing):
        ledger.found(
            f"In {name}, {counted(len(untyped), 'stations')} have bikes, and none of any type: {some(untyped, 8)}.",
            "Their e-bikes were taken as unknown.",
        )
    if miscounted := stations_where(((by_type - bikes).abs() > _MISCOUNT) & ~says_nothing & (ebikes <= bikes)):
        ledger.found(
            f"In {name}, the counts by type do not add up to the bikes at {counted(len(miscounted), 'stations')}: "
            f"{some(miscounted, 8)}.",
            "The counts of e-bikes were believed, and all other bikes were taken for classic.",
        )
    return rows.with_columns(ebikes=pl.when(ebikes.is_between(0, bikes), ~says_nothing).then(ebikes))
