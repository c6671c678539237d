"""The operator's rules for stations: a weight on their lost trips, and whether and when a truck may stop."""

from __future__ import annotations

import polars as pl

from bikejax._errors import InputError
from bikejax._ledger import distinct, some
from bikejax.io.files.tables import Table
from bikejax.io.inputs.cells.flags import flags
from bikejax.io.inputs.cells.numbers import checked
from bikejax.io.inputs.cells.stamps import time_of_day
from bikejax.time.clock import DAY_MINUTES, minute_of_day

HOURS = ("stop_from", "stop_to")
RULES = ("weight", "no_stop", *HOURS)
# A larger weight would leave the other stations' losses to rounding.
_LARGEST_WEIGHT = 1e6


def rules_of(table: Table, rows: pl.DataFrame) -> list[pl.Series]:
    """The columns `RULES`, from their text. The hours are minutes of the day, and are null for any time."""
    weight = checked(table, rows, "weight", _LARGEST_WEIGHT, "Give a factor on its lost trips, 0 or more.", blank=True)
    # A rule that is not understood still keeps trucks away, and `flags` warns of it.
    no_stop = flags(table, "no_stop", rows["no_stop"], blank=False).fill_null(True)
    return [weight.fill_null(1).alias("weight"), no_stop.alias("no_stop"), *_hours(table, rows)]


def _hours(table: Table, rows: pl.DataFrame) -> list[pl.Series]:
    first, last = (time_of_day(rows[role]) // 60 for role in HOURS)

    def refuse(wrong: pl.Series, cure: str) -> None:
        if wrong.any():
            station, start, end = rows.filter(wrong)["station_id", *HOURS].row(0)
            raise InputError(
                f"In {table.name}, station {station} has the hours stop_from {start or 'blank'} and stop_to "
                f"{end or 'blank'}. {cure}"
            )

    is_given = rows["stop_from"].is_not_null() | rows["stop_to"].is_not_null()
    refuse(is_given & (first.is_null() | last.is_null()), "Give both as HH:MM, or neither.")
    refuse((first == last).fill_null(False), "That is no time at all. Use no_stop, or leave both blank for any time.")
    all_day = ((first == 0) & (last == DAY_MINUTES)).fill_null(False)
    return [
        minute_of_day(minute).set(all_day, None).alias(role) for role, minute in zip(HOURS, (first, last), strict=True)
    ]


def check_hours_agree(rows: pl.DataFrame) -> None:
    """Only a station's last row counts, so the hours in another would be lost."""
    with_hours = rows.drop_nulls("stop_from")
    disputed = distinct(with_hours.filter(pl.struct(HOURS).n_unique().over("station_id") > 1)["station_id"])
    if disputed:
        raise InputError(
            f"Station {some(disputed)} is listed more than once, with overlapping or different hours. "
            "Give one stop_from and stop_to for each station."
        )
