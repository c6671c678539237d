"""Columns and numbers in an operator's words."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import polars as pl
from jaxtyping import Int

from bikejax._ledger import counted, some

# The rows of a table in a summary.
SHOWN_ROWS = 5
# A smaller share would be printed as 0%.
_VISIBLE_SHARE = 0.005
# A loss this small is rounding, and no share of it means anything.
_NEXT_TO_NOTHING = 1e-6

# Any other column is headed by its own name with spaces.
_HEADINGS = {
    "station_id": "Station",
    "capacity": "Docks",
    "capacity_now": "Docks now",
    "stock": "Reset to",
    "reward": "Rider to reward",
    "lowest_target": "Lowest",
    "highest_target": "Highest",
    "max_regret": "Cost of keeping it",
    "lost": "Lost trips",
    "leave": "Leave in all",
    "saving": "Saves a day",
    "low": "Good with at least",
    "high": "Good with at most",
    "turned_away": "Turned away a day",
    "ebikes": "E-bikes",
    "ebikes_now": "E-bikes now",
    "target_electric": "E-bikes at target",
    "move_electric": "Move e-bikes",
    "leave_electric": "E-bikes to leave",
    "own_target": "Alone",
    "wanted_name": "From",
    "used_name": "To",
    "sure": "The saving is",
    "fines": "Fines a day",
    "penalty_low": "Likely penalty from",
    "penalty_high": "Likely penalty to",
    "saved": "Trips saved",
    "safest_capacity": "Safest",
    "lowest_best": "Best from",
    "highest_best": "Best to",
    "regret_now": "Regret as it is",
    "chance_more": "Chance that more docks pay",
}


def heading(column: str) -> str:
    return _HEADINGS.get(column, column.replace("_", " ").capitalize())


def headed(table: pl.DataFrame, *columns: str) -> pl.DataFrame:
    """The given columns, or else all, under their headings. Those that are absent or empty are left out."""
    filled = [column for column in columns or table.columns if column in table and table[column].count()]
    return pl.DataFrame([_in_words(table[column]).alias(heading(column)) for column in filled])


def _in_words(column: pl.Series) -> pl.Series:
    if column.name not in ("move", "move_electric"):
        return column
    return pl.Series([move_text(move) if move else None for move in column], dtype=pl.String)


def top(table: pl.DataFrame, by: str | pl.Expr) -> pl.DataFrame:
    """The few rows in which `by` is largest."""
    return table.sort(by, descending=True, maintain_order=True).head(SHOWN_ROWS)


def per_day(days: Sequence[str] | None, texts: Iterable[str]) -> str:
    """One text for each kind of day, such as `weekday 12.5; weekend 7.0`. With no kinds, the only text."""
    labelled = (f"{day} {text}".strip() for day, text in zip(days or [""], texts, strict=True))
    return "; ".join(labelled)


def by_day(days: Sequence[str] | None, values: Iterable[float], spec: str = ",.1f") -> str:
    """`per_day` for numbers."""
    return per_day(days, (format(value, spec) for value in values))


def against(
    days: Sequence[str] | None,
    losses: Iterable[float],
    ours: Iterable[float],
    spec: str = ",.1f",
    who: str = "the targets",
) -> str:
    """Another plan's losses with how ours compare, such as `120.0 (the targets lose 25% fewer)`."""

    def compared(loss: float, our_loss: float) -> str:
        text = format(loss, spec)
        if loss <= _NEXT_TO_NOTHING:
            return text
        saved = 1 - our_loss / loss
        if abs(saved) < _VISIBLE_SHARE:
            return text
        direction = "fewer" if saved > 0 else "more"
        return f"{text} ({who} lose {abs(saved):.0%} {direction})"

    return per_day(days, map(compared, losses, ours))


def amounts_by_day(days: Sequence[str] | None, values: Iterable[float], unit: str, spec: str = "z,.1f") -> str:
    """For the middle of a sentence, such as `12.5 trips a day`, or `12.5 (weekday) and 7.0 (weekend) trips a day`."""
    texts = [format(value, spec) for value in values]
    if len(texts) == 1:
        return f"{texts[0]} {unit}"
    *first, last = (f"{text} ({day})" for day, text in zip(days or (), texts, strict=True))
    return f"{', '.join(first)} and {last} {unit}"


def work_line(stop_seconds: float, pick_seconds: float, drop_seconds: float) -> str:
    return f"{stop_seconds:g} s a stop, {pick_seconds:g} s to take a bike and {drop_seconds:g} s to leave it"


def types_line(switch: float, switch_penalty: float) -> str:
    return (
        f"where their type is out, {switch:.0%} of renters take the other, which counts as {switch_penalty:g} of a "
        "lost trip; losses are by an approximate rule, which predicts too few"
    )


def move_text(move: int) -> str:
    """A move in words, since a sign could mean the station's bikes or the truck's."""
    if not move:
        return "move none"
    return f"add {move}" if move > 0 else f"take {-move}"


def cell(value: Any) -> str:
    """A value as a table shows it."""
    if value is None:
        return ""
    if isinstance(value, int):
        return f"{value:,}"
    if not isinstance(value, float):
        return str(value)
    if abs(value) >= 1000:
        return f"{value:,.0f}"
    return f"{value:z.2f}"


def fleet_line(sizes: Sequence[int]) -> str:
    """From the bikes that each truck holds."""
    return f"{counted(len(sizes), 'trucks')} of {some(sorted(set(sizes)))} bikes"


def reset_line(starts_from: str) -> dict[str, str]:
    """The assumption behind every figure that is of one day on its own."""
    return {
        "Each day": (
            f"savings assume a reset every night, to {starts_from}; where days follow one another they are usually "
            "less, as bikejax simulate shows"
        )
    }


def works_text(change: Int[np.ndarray, " station"]) -> str:
    """Such as `Add 12 docks and remove 4 at 5 stations`."""
    added = change.clip(0).sum()
    removed = (-change).clip(0).sum()
    work = f"Add {counted(added, 'docks')} and remove {removed:,}"
    if not removed:
        work = f"Add {counted(added, 'docks')}"
    if not added:
        work = f"Remove {counted(removed, 'docks')}"
    return f"{work} at {counted(int(np.count_nonzero(change)), 'stations')}"
