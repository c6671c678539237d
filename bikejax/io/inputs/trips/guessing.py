"""For a table whose headers are not understood: a guess from its values, which the user may accept."""

from __future__ import annotations

import itertools

from bikejax._errors import InputError
from bikejax._ledger import some
from bikejax.io.files.headers import roles
from bikejax.io.files.tables import Table, columns_argument
from bikejax.io.inputs.ids import Matcher
from bikejax.io.inputs.trips.column_patterns import CLOCK, DATE, STAMP, is_blank, match_column, mostly

# Two columns are taken for stations if their likeness is above this, on a scale from 0 to about 1.
_LEAST_LIKENESS = 0.2
# With a station list, the match with it decides, and the share of values in common only breaks ties.
_TIE_BREAK = 1 / 9
# A number with more decimals than any id has.
_MEASUREMENT = r"^-?\d+[.,]\d{3,}$"


def not_trips(table: Table, matcher: Matcher | None, missing: list[str], alternatives: str = "") -> InputError:
    """Why a table cannot be read as trips, with a `--columns` line to paste if its values suggest one."""
    if not any(table.headers):
        return table.not_a_table()
    guesses = _guessed(table, matcher)
    cure = f"Name the missing ones, as in --columns {missing[0]}=HEADER.{alternatives}"
    if all(role in guesses for role in missing):
        guessed_headers = {role: table.header(column) for role, column in guesses.items()}
        argument = columns_argument({**guessed_headers, **table.space.columns})
        cure = f"By their values, this may be right: --columns {argument}"
    return InputError(
        f"{table.name} has no column for {', '.join(missing)}. Its columns are {some(table.headers, 20)}. {cure}"
    )


def has_one_time(table: Table) -> bool:
    filled = [column for column in table.columns if not is_blank(table, column)]
    return sum(mostly(table, column, rf"{STAMP}|{CLOCK}|^20\d{{12}}$") for column in filled) == 1


def _guessed(table: Table, matcher: Matcher | None) -> dict[str, str]:
    """The columns of a trip by role. The start is taken to come first."""
    filled = [column for column in table.columns if table.header(column) and not is_blank(table, column)]
    clocks = [column for column in filled if mostly(table, column, CLOCK) and mostly(table, column, ":")]
    dates = [column for column in filled if mostly(table, column, DATE)]
    stamps = [column for column in filled if mostly(table, column, STAMP)]
    if stamps:
        guesses = _as_ends("time", _earlier_first(table, stamps[:2]))
    else:
        guesses = _as_ends("time", clocks) | _as_ends("date", dates)
    others = [column for column in filled if column not in stamps + clocks + dates and _could_be_station(table, column)]
    return guesses | _as_ends("station", _station_columns(table, others, matcher))


def _could_be_station(table: Table, column: str) -> bool:
    """False if its header is known to mean something else, or it holds measurements."""
    known_roles = roles(table.header(column)).keys()
    means_something_else = known_roles and not known_roles & {"start_station", "end_station", "station_id", "name"}
    return not means_something_else and not mostly(table, column, _MEASUREMENT)


def _as_ends(part: str, columns: list[str]) -> dict[str, str]:
    return dict(zip((f"start_{part}", f"end_{part}"), columns, strict=False))


def _earlier_first(table: Table, stamps: list[str]) -> list[str]:
    if len(stamps) < 2:
        return stamps
    first, second = (table.sample.select(table.text(column)).to_series() for column in stamps)
    mostly_later = (first > second).sum() > len(first) / 2
    return stamps[::-1] if mostly_later else stamps


def _station_columns(table: Table, columns: list[str], matcher: Matcher | None) -> list[str]:
    """The two columns that draw most on the same stations, as both ends of trips do. None, if no two do."""
    if len(columns) <= 2:
        return columns if len(columns) == 2 else []

    def likeness(pair: tuple[str, str]) -> float:
        here, there = (set(table.values(column)) for column in pair)
        in_common = len(here & there) / len(here | there)
        if matcher is None:
            return in_common
        in_list = min(match_column(table, column, matcher).share for column in pair)
        return in_list + _TIE_BREAK * in_common

    best = max(itertools.combinations(columns, 2), key=likeness)
    return list(best) if likeness(best) > _LEAST_LIKENESS else []
