"""The operator's rules for stations: a weight on their lost trips, and whether and when a truck may stop."""

from __future__ import annotations

import numpy as np
import polars as pl
from jaxtyping import Float

from bikejax._errors import InputError
from bikejax._ledger import distinct, some
from bikejax.demand.calendar import DAY_MINUTES
from bikejax.files.tables import Table
from bikejax.inputs.cells.flags import flags
from bikejax.inputs.cells.numbers import checked
from bikejax.inputs.cells.stamps import time_of_day

_HOURS = ("stop_from", "stop_to")
RULES = ("weight", "no_stop", *_HOURS)
# A larger weight would leave the other stations' losses to rounding.
_LARGEST_WEIGHT = 1e6


def rules_of(table: Table, rows: pl.DataFrame) -> list[pl.Series]:
    """The columns `RULES`, from their text. The hours are minutes of the day, and are null for any time."""
    weight = checked(table, rows, "weight", _LARGEST_WEIGHT, "Give a factor on its lost trips, 0 or more.", blank=True)
    # A rule that is not understood still keeps trucks away, and `flags` warns of it.
    no_stop = flags(table, "no_stop", rows["no_stop"], blank=False).fill_null(True)
    return [weight.fill_null(1).alias("weight"), no_stop.alias("no_stop"), *_hours(table, rows)]


def _hours(table: Table, rows: pl.DataFrame) -> list[pl.Series]:
    first, last = (time_of_day(rows[role]) // 60 for role in _HOURS)

    def refuse(wrong: pl.Series, cure: str) -> None:
        if wrong.any():
            station, start, end = rows.filter(wrong)["station_id", *_HOURS].row(0)
            raise InputError(
                f"In {table.name}, station {station} has the hours stop_from {start or 'blank'} and stop_to "
                f"{end or 'blank'}. {cure}"
            )

    is_given = rows["stop_from"].is_not_null() | rows["stop_to"].is_not_null()
    refuse(is_given & (first.is_null() | last.is_null()), "Give both as HH:MM, or neither.")
    refuse((first == last).fill_null(False), "That is no time at all. Use no_stop, or leave both blank for any time.")
    all_day = ((first == 0) & (last == DAY_MINUTES)).fill_null(False)
    return [
        (minute % DAY_MINUTES).set(all_day, None).alias(role)
        for role, minute in zip(_HOURS, (first, last), strict=True)
    ]


def check_hours_agree(rows: pl.DataFrame) -> None:
    """Only a station's last row counts, so the hours in another would be lost."""
    with_hours = rows.drop_nulls("stop_from")
    disputed = distinct(with_hours.filter(pl.struct(_HOURS).n_unique().over("station_id") > 1)["station_id"])
    if disputed:
        raise InputError(
            f"Station {some(disputed)} is listed more than once, with overlapping or different hours. "
            "Give one stop_from and stop_to for each station."
        )


def windows(stations: pl.DataFrame, since: float) -> Float[np.ndarray, "station 2 2"]:
    """The first and last minute of each station's next two windows, counted from that minute of the day."""
    first, last = (stations[role].cast(pl.Float64).to_numpy() for role in _HOURS)
    length = (last - first) % DAY_MINUTES
    # This is the end of the first window that has not closed by then.
    closes = DAY_MINUTES - (since - last) % DAY_MINUTES
    window = np.stack([closes - length, closes], axis=-1)
    both = np.stack([window, window + DAY_MINUTES], axis=1)
    return np.where(np.isnan(both), [[-np.inf, np.inf], [np.inf, -np.inf]], both)
