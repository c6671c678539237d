"""Rows that are no ride, and times that are too coarse.

The rows have `start, end`, the stations `from, to`, a hashed `trip` id, the number of their `file`, and the seconds of
that file's `rounding`.
"""

from __future__ import annotations

import numpy as np
import polars as pl

from bikejax._ledger import Ledger, counted
from bikejax.io.inputs.trips.exports import CLOCK_CHANGE
from bikejax.time.days import second_of_day

# A shorter round trip is a bike that was put straight back.
_FALSE_START_SECONDS = 60

# The steps in seconds to which times may be rounded. A file is, if this share of a sample of its times are.
_ROUNDINGS = (3600, 1800, 900)
_NEARLY_ALL = 0.98
_ROUNDING_SAMPLE = 5000
# Fewer trips than this, or trips at fewer times of day, may all be on the hour by design.
_FEWEST_ROUNDED = 12
_FEWEST_TIMES_OF_DAY = 3
# Rounded times are spread over up to 2 ** 10 evenly spaced points.
_SPREAD_BITS = 10
# Multiples of the golden ratio are spread as evenly as any.
_GOLDEN_RATIO = 0.618

_SAME_TRIP = ["start", "end", "from", "to"]


def without_repeats(rows: pl.DataFrame, ledger: Ledger) -> pl.DataFrame:
    """Drops rows that repeat another: by trip id, and without ids where an earlier file has as many of the same trip.

    Equal rows with no id in one file are different riders.
    """
    if not rows["trip"].count() and rows["file"].max() == 0:
        return rows
    # Sorting hashes finds the few rows worth comparing, in far less memory than grouping all of them.
    hashes = rows.select(pl.struct(_SAME_TRIP).hash()).to_series()
    ordered = hashes.sort().to_numpy()
    repeated_hashes = ordered[1:][ordered[1:] == ordered[:-1]]
    has_twin = hashes.is_in(pl.Series(repeated_hashes).implode())
    twins = rows.filter(has_twin).with_columns(row=has_twin.arg_true())

    id_seen_before = pl.col("trip").is_not_null() & ~pl.struct(*_SAME_TRIP, "trip").is_first_distinct()
    twins = twins.filter(~id_seen_before).with_columns(nth_in_file=pl.int_range(pl.len()).over(*_SAME_TRIP, "file"))
    all_have_ids = ~pl.col("trip").has_nulls().over(_SAME_TRIP)
    kept = twins.filter(all_have_ids | pl.struct(*_SAME_TRIP, "nth_in_file").is_first_distinct())

    is_repeat = has_twin.to_numpy(writable=True)
    is_repeat[kept["row"].to_numpy()] = False
    if not is_repeat.any():
        return rows
    ledger.leave_out("rows", "the same trip again", is_repeat.sum())
    return rows.filter(~is_repeat)


def only_rides(rows: pl.DataFrame, ledger: Ledger) -> pl.DataFrame:
    """Drops false starts, and trips that end long before they start."""
    length = pl.col("end").cast(pl.Int64) - pl.col("start")
    # Most of a file's trips take no time only where its clock is too coarse to tell, or it has no real end times.
    shows_lengths = ((length == 0).mean() <= 0.5) & (pl.col("rounding").max() == 0)
    timed_files = rows.lazy().group_by("file").agg(timed=shows_lengths).filter("timed").collect()["file"]
    is_round_trip = (pl.col("from") == pl.col("to")) & (pl.col("from") >= 0)
    is_short = pl.col("file").is_in(timed_files.implode()) & (length.abs() < _FALSE_START_SECONDS)
    reasons = {
        "the trip ends over an hour before it starts": length < -CLOCK_CHANGE,
        "under a minute long, and back at the same station": is_round_trip & is_short,
    }
    applies = rows.select(**{reason: test.fill_null(False) for reason, test in reasons.items()})
    for reason in reasons:
        ledger.leave_out("rows", reason, int(applies[reason].sum()))
    dropped = applies.select(pl.any_horizontal(pl.all())).to_series()
    if dropped.any():
        rows = rows.filter(~dropped)
    backward = rows.select((length < 0).sum()).item()
    if backward:
        ledger.note(f"Kept {counted(backward, 'trips')} ending up to an hour before the start.")
    return rows


def rounding_of(rows: pl.DataFrame) -> int:
    """The seconds to which one file's times are rounded, if that is a quarter of an hour or more. Otherwise 0."""
    sample = rows.select("start", "end").gather_every(len(rows) // _ROUNDING_SAMPLE + 1).drop_nulls().to_numpy()
    if len(sample) < _FEWEST_ROUNDED or len(np.unique(second_of_day(sample))) < _FEWEST_TIMES_OF_DAY:
        return 0
    for step in _ROUNDINGS:
        if (sample % step == 0).mean() > _NEARLY_ALL:
            return step
    return 0


def with_times_spread(rows: pl.DataFrame) -> pl.DataFrame:
    """Moves each rounded time on to some point within its step."""
    return rows.with_columns(_spread("start", "from"), _spread("end", "to"))


def _spread(time: str, place: str) -> pl.Expr:
    """The events of one station and time of day fill their step evenly: the halves, the quarters, and so on."""
    nth = pl.int_range(pl.len()).over(place, second_of_day(pl.col(time)))
    # The binary digits of `nth`, mirrored about the point.
    fraction = pl.sum_horizontal((nth // 2**bit % 2) / 2 ** (bit + 1) for bit in range(_SPREAD_BITS))
    # Stations start at different points, so that those with few trips do not all favour the first half.
    fraction = (fraction + pl.col(place) * _GOLDEN_RATIO) % 1
    return pl.col(time) + (fraction * pl.col("rounding")).cast(pl.UInt32)
